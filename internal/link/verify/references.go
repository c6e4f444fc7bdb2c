package verify

import (
	"errors"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
)

// weighReferences recognises two copies of one version whose references have been updated on one side only.
func (s *sighting) weighReferences(view *store.View, theirs, ours directory.Entry) {
	c := view.Catalog()
	isReference := func(a directory.Attribute) bool {
		return slices.ContainsFunc(c.References(), func(k catalog.Kind) bool { return strings.EqualFold(k.Name, a.Name) })
	}
	rest := func(e directory.Entry) *directory.Entry {
		return &directory.Entry{DN: e.DN, Attributes: slices.DeleteFunc(slices.Clone(e.Attributes), isReference)}
	}
	stamp := func(e directory.Entry) directory.CSN {
		at, _ := csn.Parse(e.Value(catalog.EntryCSN)) // Without one, it is no repair.
		return at
	}
	if other := Compare(c, rest(theirs), rest(ours)); other != nil && !other.Warning || csn.Original(stamp(ours)) != csn.Original(stamp(theirs)) {
		return
	}
	// anyNames reports whether any reference that only e has names an entry that exists or, if wanted is false, one that does not.
	anyNames := func(e, other directory.Entry, wanted bool) bool {
		return slices.ContainsFunc(e.Attributes, func(a directory.Attribute) bool {
			return isReference(a) && slices.ContainsFunc(surplus(c, a.Name, a.Values, other.Values(a.Name)), func(dn string) bool {
				_, err := view.Get(dn, "1.1")
				return !errors.Is(err, directory.ErrInvalidDN) && (err == nil) == wanted
			})
		})
	}
	s.mendable = stamp(ours) == stamp(theirs) || anyNames(ours, theirs, false) || anyNames(theirs, ours, true)
	if !s.mendable {
		s.finding.Warning, s.finding.Text = true, "only the provider still has references to entries that do not exist: "+s.finding.Text
	}
}
