package search

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
)

// addItem needs an index for the item's type and for each of its subtypes.
func (s *idSet) addItem(item *match.Item) (outcome, error) {
	if item.Attribute.Type == nil {
		return unindexed, nil
	}
	var ways []way
	for _, t := range item.Attribute.Type.Subtypes() {
		var w way
		kind := s.Catalog.KindOf(schema.Description{Type: t})
		switch group, chained := s.groupIn(item, kind); {
		case group != "":
			w = func() (outcome, error) { return s.addMembers(group, chained) }
		case item.InChain != "" && listsMembers(kind):
			w = func() (outcome, error) { return s.addGroups(s.chain(item)) }
		case item.Indexes(t):
			w = s.lookUp(item, kind)
		}
		if s.dynamic && kind.Name == catalog.Member {
			ways = append(ways, s.addDynamicGroups)
		}
		if w == nil {
			return unindexed, nil
		}
		ways = append(ways, w)
	}
	return s.allOf(ways)
}

func (s *idSet) ready(index layout.Index) bool {
	return index != 0 && !slices.ContainsFunc(s.Head.Builds, func(b layout.Build) bool { return b.Index == index })
}

// lookUp returns the way to the candidates of one type, or nil.
func (s *idSet) lookUp(item *match.Item, kind catalog.Kind) way {
	equal := item.Kind == filter.Equal
	switch {
	case kind.Name == catalog.EntryUUID && equal:
		return s.withUUID(item.Keys[0])
	case kind.Name == catalog.EntryCSN && item.Keys != nil:
		return s.withCSN(item)
	case kind.Name == catalog.EntryDN && equal:
		return func() (outcome, error) { return s.addNamed(string(item.Keys[0])) }
	case slices.Contains(account.Bookkeeping, s.Catalog.AccountName(kind.Name)):
		return nil // Logins show in it, and have no index keys.
	case !s.ready(kind.Ordered), kind.Name == catalog.ObjectClass && !equal:
		return nil
	case kind.Name == catalog.ObjectClass:
		return func() (outcome, error) { return s.addClasses(kind.Ordered, item.Keys) }
	}
	switch item.Kind {
	case filter.Equal:
		ways := make([]way, len(item.Keys))
		for i, key := range item.Keys {
			ways[i] = s.span(kind.Ordered.Equal(string(key), s.first))
		}
		return func() (outcome, error) { return s.allOf(ways) }
	case filter.GreaterOrEqual:
		return s.span(kind.Ordered.AtLeast(string(item.Keys[0])))
	case filter.LessOrEqual:
		return s.span(kind.Ordered.AtMost(string(item.Keys[0])))
	case filter.Substrings:
		return s.substrings(item.Keys, kind)
	}
	return s.span(kind.Ordered.All())
}

// maxGrams bounds how many terms of one pattern are tried.
const maxGrams = 16

// substrings goes by any one gram of the pattern, or else by its prefix, which may be empty.
func (s *idSet) substrings(pieces [][]byte, kind catalog.Kind) way {
	var ways []way
	if s.ready(kind.Grams) {
		long := s.span(kind.Grams.Equal("", s.first))
		for _, piece := range pieces {
			grams := catalog.Grams(string(piece[:min(len(piece), layout.MaxGramValue)]))
			for _, gram := range grams[:min(len(grams), maxGrams-len(ways))] {
				both := []way{s.span(kind.Grams.Equal(gram, s.first)), long}
				ways = append(ways, func() (outcome, error) { return s.allOf(both) })
			}
		}
	}
	if len(pieces[0]) > 0 || len(ways) == 0 {
		ways = slices.Insert(ways, 0, s.span(kind.Ordered.StartingWith(string(pieces[0]))))
	}
	return func() (outcome, error) { return s.firstOf(ways) }
}

// addClasses skips from one set of classes to the next, and reads those that hold a wanted one.
func (s *idSet) addClasses(index layout.Index, oids [][]byte) (outcome, error) {
	for rest := index.All(); ; {
		pair, found, err := kv.First(s.KV, rest)
		if err != nil || !found {
			return few, err
		}
		classes, same, err := layout.SplitIndexKey(pair.Key)
		if s.budget--; err != nil || s.budget < 0 {
			return many, err
		}
		rest.Start = same.End
		// A term that was cut may have lost the wanted class.
		if len(classes) <= layout.MaxTerm {
			listed := strings.Fields(classes)
			if !slices.ContainsFunc(oids, func(oid []byte) bool { return slices.Contains(listed, string(oid)) }) {
				continue
			}
			same = index.Equal(classes, s.first)
		}
		if found, err := s.span(same)(); err != nil || found != few {
			return found, err
		}
	}
}

func (s *idSet) withUUID(normal []byte) way {
	if len(normal) != len(layout.UUID{}) {
		return nil
	}
	return func() (outcome, error) { return s.addOne(s.WithUUID(layout.UUID(normal))) }
}

func (s *idSet) withCSN(item *match.Item) way {
	csn, malformed := directory.ParseCSN(string(item.Keys[0]))
	if malformed != nil {
		return nil
	}
	span, same := layout.CSNs.Span(), layout.ChangedAt(layout.PackCSN(csn))
	if item.Kind != filter.LessOrEqual {
		span.Start = same.Start
	}
	if item.Kind != filter.GreaterOrEqual {
		span.End = same.End
	}
	return s.span(span)
}

func (s *idSet) addNamed(normalDN string) (outcome, error) { return s.addOne(s.Named(normalDN)) }

func (s *idSet) addOne(id layout.ID, err error) (outcome, error) {
	if err != nil || !s.keep(id) {
		return many, err
	}
	return few, nil
}
