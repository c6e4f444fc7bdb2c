package search

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// wanted is a list of attributes to return.
type wanted struct {
	// user, stored and derived each stand for a whole group; the last two are the operational attributes.
	user, stored, derived bool
	named                 []schema.Description
	// computed lists those of the catalog's that are wanted.
	computed []*catalog.Kind
	// deferring is set to leave the values of large attributes unread.
	deferring bool
	// choices remembers what became of the attribute at the first places in the last entry, since most entries are alike.
	choices []choice
}

type choice struct {
	kind   *catalog.Kind
	wanted bool
}

// leastDeferred is the number of values from which reading them twice is better than holding them.
const leastDeferred = 1024

// wanted reads a list as RFC 4511 does: unknown names, "1.1" among them, select nothing.
// "+" stands for the derived attributes too only if withDerived is set.
func (s Source) wanted(names []string, withDerived bool) wanted {
	w := wanted{user: len(names) == 0}
	for _, name := range names {
		switch name {
		case "*":
			w.user = true
		case "+":
			w.stored, w.derived = true, withDerived
		case "1.1":
		default:
			if d, err := s.Catalog.Schema.Select(name); err == nil {
				w.named = append(w.named, d)
			}
		}
	}
	for _, kind := range s.Catalog.Computed() {
		if w.has(kind) {
			w.computed = append(w.computed, kind)
		}
	}
	return w
}

// choose returns the kind of the attribute at a place in an entry, or nil if it is not wanted.
func (w *wanted) choose(c *catalog.Catalog, place int, name string) (*catalog.Kind, error) {
	last := new(choice)
	if place < len(w.choices) {
		last = &w.choices[place]
	}
	if last.kind == nil || last.kind.Name != name {
		kind, err := c.SharedKind(name)
		if err != nil {
			return nil, err
		}
		*last = choice{kind, w.has(kind)}
	}
	if !last.wanted {
		return nil, nil
	}
	return last.kind, nil
}

func (w *wanted) has(kind *catalog.Kind) bool {
	group := w.user
	if kind.Type.Operational() {
		if group = w.stored; catalog.Derived(kind.Name) {
			group = w.derived
		}
	}
	if group {
		return true
	}
	for _, d := range w.named {
		if d.Includes(kind.Description) {
			return true
		}
	}
	return false
}

// render returns the user attributes in their stored order, then the operational ones by name.
func (s *subject) render(w *wanted) (directory.Entry, error) {
	stored, err := s.attributes(w.stored || slices.ContainsFunc(w.named, func(d schema.Description) bool { return d.Type.Operational() }))
	if err != nil {
		return directory.Entry{}, err
	}
	if s.isDynamic() && s.entry.Find(catalog.Member) < 0 {
		stored = append(slices.Clip(stored), layout.Attribute{Name: catalog.Member})
	}
	var shown shownAttributes
	if shown.room = len(w.named); w.user {
		shown.room += len(stored)
	}
	for i := range stored {
		kind, err := w.choose(s.Catalog, i, stored[i].Name)
		switch a := &stored[i]; {
		case kind == nil || !s.sees(kind.Description):
		case w.deferring && a.Spilled >= leastDeferred && !kind.Type.Operational() && !s.isDynamic():
			s.deferValues(shown.users, *a)
			shown.add(a.Name, kind, nil)
		default:
			var values []string
			if values, err = s.valuesOf(*a); len(values) > 0 {
				shown.add(a.Name, kind, values)
			}
		}
		if err != nil {
			return directory.Entry{}, err
		}
	}
	for _, kind := range w.computed {
		if s.sees(kind.Description) {
			values, err := s.compute(kind.Name)
			if err != nil {
				return directory.Entry{}, err
			} else if len(values) > 0 {
				shown.add(kind.Name, kind, values)
			}
		}
	}
	slices.SortFunc(shown.list[shown.users:], func(a, b directory.Attribute) int { return strings.Compare(a.Name, b.Name) })
	return directory.Entry{DN: s.node.DN, Attributes: shown.list}, s.failure
}

func (s *subject) deferValues(place int, a layout.Attribute) {
	if s.deferred == nil {
		s.deferred = make([]*tree.ValueRuns, len(s.entry.Attributes))
	}
	s.deferred[place] = s.Runs(s.entry.ID, a)
}

// shownAttributes collects the attributes of a result, those of users first.
type shownAttributes struct {
	list        []directory.Attribute
	users, room int
}

func (s *shownAttributes) add(name string, kind *catalog.Kind, values []string) {
	if s.list == nil {
		s.list = make([]directory.Attribute, 0, s.room)
	}
	if s.list = append(s.list, directory.Attribute{Name: name, Values: values}); !kind.Type.Operational() {
		last := len(s.list) - 1
		s.list[s.users], s.list[last] = s.list[last], s.list[s.users]
		s.users++
	}
}
