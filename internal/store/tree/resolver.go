package tree

import (
	"strings"

	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
)

// Resolver finds the entries that the stored values of an attribute name. While they
// share their parent, as most members of a group do, it normalises only their first RDNs.
type Resolver struct {
	Tree
	Kind *catalog.Kind

	// parent is the entry that the last value has named after its first RDN, and above is that text.
	parent layout.ID
	above  string
}

// Resolve returns the ID of the entry that a value names, or layout.Root.
func (r *Resolver) Resolve(value string) (layout.ID, error) {
	// In a stored DN every comma ends an RDN.
	rdn, above, _ := strings.Cut(value, ",")
	if _, uid := r.Kind.CutUID(rdn); r.parent != layout.Root && above == r.above && uid == "" {
		if name, unfit := r.Kind.Normal(rdn); unfit == nil {
			return r.Child(r.parent, name)
		}
	}
	normal, err := r.Kind.Normal(value)
	if err != nil {
		return layout.Root, err
	}
	id, parent, err := r.Locate(catalog.Name{Path: r.Catalog.Path(normal)})
	if id != layout.Root {
		r.parent, r.above = parent.ID, above
	}
	return id, err
}
