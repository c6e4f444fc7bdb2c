package search

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
)

// wanted is a list of attributes to return.
type wanted struct {
	// user, stored and derived each stand for a whole group; the last two are the operational attributes.
	user, stored, derived bool
	named                 []schema.Description
}

// wanted reads a list as RFC 4511 does: unknown names, "1.1" among them, select nothing.
func (s Source) wanted(names []string) wanted {
	w := wanted{user: len(names) == 0}
	for _, name := range names {
		switch name {
		case "*":
			w.user = true
		case "+":
			w.stored, w.derived = true, true
		case "1.1":
		default:
			if d, err := s.Catalog.Schema.Select(name); err == nil {
				w.named = append(w.named, d)
			}
		}
	}
	return w
}

func (w wanted) has(kind catalog.Kind) bool {
	group := w.user
	if catalog.Derived(kind.Name) {
		group = w.derived
	} else if kind.Type.Operational() {
		group = w.stored
	}
	return group || slices.ContainsFunc(w.named, func(d schema.Description) bool { return d.Includes(kind.Description) })
}

// render returns the user attributes in their stored order, then the operational ones by name.
func (s *subject) render(w wanted) (directory.Entry, error) {
	var user, operational []directory.Attribute
	if w.user {
		user = make([]directory.Attribute, 0, len(s.entry.Attributes))
	}
	add := func(name string, read func() ([]string, error)) error {
		kind, err := s.Catalog.Kind(name)
		if err != nil || !w.has(kind) || !s.sees(kind.Description) {
			return err
		}
		values, err := read()
		switch {
		case len(values) == 0:
		case kind.Type.Operational():
			operational = append(operational, directory.Attribute{Name: name, Values: values})
		default:
			user = append(user, directory.Attribute{Name: name, Values: values})
		}
		return err
	}
	stored, err := s.attributes(w.stored || slices.ContainsFunc(w.named, func(d schema.Description) bool { return d.Type.Operational() }))
	if err != nil {
		return directory.Entry{}, err
	}
	if s.isDynamic() && s.entry.Find(catalog.Member) < 0 {
		stored = append(slices.Clip(stored), layout.Attribute{Name: catalog.Member})
	}
	for _, a := range stored {
		if err := add(a.Name, func() ([]string, error) { return s.valuesOf(a) }); err != nil {
			return directory.Entry{}, err
		}
	}
	if w.stored || len(w.named) > 0 {
		for _, name := range computed {
			if err := add(name, func() ([]string, error) { return s.compute(name) }); err != nil {
				return directory.Entry{}, err
			}
		}
	}
	slices.SortFunc(operational, func(a, b directory.Attribute) int { return strings.Compare(a.Name, b.Name) })
	return directory.Entry{DN: s.node.DN, Attributes: append(user, operational...)}, s.failure
}
