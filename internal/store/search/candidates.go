package search

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
)

// outcome is what came of asking the indexes.
type outcome uint8

const (
	// few means that the IDs found include every entry that can match.
	few outcome = iota
	// many means that the budget ran out.
	many
	// unindexed means that no budget would help.
	unindexed
)

// finder finds the candidates of a filter among the IDs from first on.
type finder struct {
	*reader
	first layout.ID
}

// candidates returns sorted, distinct IDs, having kept at most budget of them.
func (f finder) candidates(m *match.Matcher, budget int) ([]layout.ID, outcome, error) {
	set := idSet{finder: f, budget: budget}
	found, err := set.add(m)
	if err != nil || found != few {
		return nil, found, err
	}
	slices.Sort(set.ids)
	return slices.Compact(set.ids), few, nil
}

// idSet collects IDs until its budget of keys is spent.
type idSet struct {
	finder
	ids    []layout.ID
	budget int
}

// way is one way to add the candidates of some part of a filter.
type way func() (outcome, error)

func (s *idSet) add(m *match.Matcher) (outcome, error) {
	switch {
	case m.Kind == filter.And:
		children := slices.Clone(m.Children)
		slices.SortStableFunc(children, func(a, b *match.Matcher) int { return cmp.Compare(breadth(a), breadth(b)) })
		return s.firstOf(s.ways(children))
	case m.Kind == filter.Or:
		return s.allOf(s.ways(m.Children))
	case m.Kind == filter.Not:
		return unindexed, nil
	case m.Item == nil:
		return few, nil
	}
	return s.addItem(m.Item)
}

func (s *idSet) ways(children []*match.Matcher) []way {
	ways := make([]way, len(children))
	for i, child := range children {
		ways[i] = func() (outcome, error) { return s.add(child) }
	}
	return ways
}

// firstOf takes the first way that fits the budget. Each must find all matches by itself.
func (s *idSet) firstOf(ways []way) (outcome, error) {
	best, size, budget := unindexed, len(s.ids), s.budget
	for _, try := range ways {
		found, err := try()
		if err != nil || found == few {
			return found, err
		}
		best, s.ids, s.budget = min(best, found), s.ids[:size], budget
	}
	return best, nil
}

// allOf takes every way.
func (s *idSet) allOf(ways []way) (outcome, error) {
	for _, take := range ways {
		if found, err := take(); err != nil || found != few {
			return found, err
		}
	}
	return few, nil
}

// breadth guesses how many entries a filter matches, to try the narrow ones first.
func breadth(m *match.Matcher) int {
	if m.Item == nil || m.Item.Attribute.Type == nil {
		return 1
	}
	switch name := m.Item.Attribute.Type.Name(); {
	case name == catalog.ObjectClass:
		return 5
	case m.Item.Kind == filter.Present:
		return 4
	case name == catalog.MemberOf:
		return 3
	case m.Item.Kind != filter.Equal:
		return 2
	}
	return 0
}

// span is the way that adds the owners of all keys in a span.
func (s *idSet) span(span kv.Span) way {
	return func() (outcome, error) {
		for pair, err := range kv.Walk(s.KV, span) {
			if err != nil {
				return many, err
			}
			id, err := layout.Owner(pair)
			if err != nil || !s.keep(id) {
				return many, err
			}
		}
		return few, nil
	}
}

// keep adds id, and reports whether the budget allowed it.
func (s *idSet) keep(id layout.ID) bool {
	if id >= s.first {
		s.ids = append(s.ids, id)
	}
	s.budget--
	return s.budget >= 0
}
