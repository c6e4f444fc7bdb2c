package search

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/catalog"
)

// MissingIndex returns an index that would narrow down the candidates of a filter, if none of those at hand does.
func (s Source) MissingIndex(f filter.Filter) (_ catalog.Index, found bool) {
	m, err := match.Compile(f, s.Catalog.Schema)
	if err != nil {
		return catalog.Index{}, false
	}
	missing, _ := s.missing(m)
	return missing, missing.Attribute != ""
}

// missing also reports whether the filter is narrowed down as it is. The classes alone rarely do that.
func (s Source) missing(m *match.Matcher) (wanted catalog.Index, served bool) {
	switch {
	case m.Kind == filter.And || m.Kind == filter.Or:
		served = m.Kind == filter.Or
		for _, child := range m.Children {
			index, childServed := s.missing(child)
			if childServed && m.Kind == filter.And {
				return catalog.Index{}, true
			}
			wanted, served = cmp.Or(wanted, index), served && childServed
		}
		return wanted, served
	case m.Item == nil || m.Item.Attribute.Type == nil:
		return wanted, m.Kind != filter.Not && m.Item == nil
	}
	for _, t := range m.Item.Attribute.Type.Subtypes() {
		kind := s.Catalog.KindOf(schema.Description{Type: t})
		inner := m.Item.Kind == filter.Substrings && len(m.Item.Keys[0]) == 0
		switch {
		case kind.Name == catalog.ObjectClass || m.Item.Kind == filter.Present && kind.Ordered != 0 || !m.Item.Indexes(t):
			return wanted, false
		case catalog.Derived(kind.Name) || kind.Name == catalog.EntryUUID || kind.Name == catalog.EntryCSN:
		case slices.Contains(account.Bookkeeping, s.Catalog.AccountName(kind.Name)):
			return wanted, false
		case kind.Ordered == 0 || inner && kind.Grams == 0:
			return catalog.Index{Attribute: kind.Name, Substrings: inner}, false
		}
	}
	return wanted, true
}
