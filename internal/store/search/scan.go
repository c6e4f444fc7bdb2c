package search

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// One visit of a scan ends after it has tested so many items, or has kept so many entries or so much.
// The first keeps fewer, since the search may want only a page.
const (
	testsPerVisit = 4096
	firstKept     = 8
	keptPerVisit  = 256
	bytesPerVisit = 256 << 10
)

// sifted is an entry that has passed the sieve.
type sifted struct {
	id     layout.ID
	stored string
	// rejected counts the entries before it that have not.
	rejected int
}

// scan examines the entries in order of ID, but only counts those that the filter rules out as they are stored.
func (r *run) scan(after layout.ID) error {
	r.order = byScan
	s := r.sieveOf(r.matcher)
	seenPerVisit := max(testsPerVisit/s.size(), 1)
	span := kv.Span{Start: layout.EntryKey(after + 1), End: layout.Entries.Span().End}
	var kept []sifted
	for most, more := firstKept, true; more; most = min(4*most, keptPerVisit) {
		var seen, rejected, bytes int
		var damage error
		kept, more = kept[:0], false
		if err := r.KV.Visit(span, func(key, stored string) bool {
			if seen++; s.passes(stored) {
				var id layout.ID
				id, damage = layout.Owner(kv.Pair{Key: key})
				kept, rejected, bytes = append(kept, sifted{id, strings.Clone(stored), rejected}), 0, bytes+len(stored)
			} else {
				rejected++
			}
			if more = seen == seenPerVisit || len(kept) == most || bytes >= bytesPerVisit; more {
				span = span.After(key)
			}
			return !more && damage == nil
		}); err != nil {
			return err
		} else if damage != nil {
			return damage
		}
		for _, k := range kept {
			e, err := tree.DecodeSome(k.id, k.stored, &r.decoded, nil)
			if r.examined += k.rejected; err == nil {
				err = r.examine(e)
			}
			if err != nil {
				return err
			}
		}
		if err := r.countExamined(rejected); err != nil {
			return err
		}
	}
	return nil
}

// sieve rules out stored entries for which a filter cannot be true, whoever asks: hiding
// an attribute never makes an item true. A nil sieve passes all.
type sieve struct {
	// parts must all pass, or with any set one of them, unless there is an item.
	parts []*sieve
	any   bool

	item    *match.Item
	catalog *catalog.Catalog
}

func (r *run) sieveOf(m *match.Matcher) *sieve {
	switch {
	case m.Kind == filter.And || m.Kind == filter.Or:
		s := &sieve{any: m.Kind == filter.Or}
		for _, child := range m.Children {
			s.parts = append(s.parts, r.sieveOf(child))
		}
		return s
	case m.Item == nil || !r.onlyStored(m.Item):
		return nil
	}
	return &sieve{item: m.Item, catalog: r.Catalog}
}

// onlyStored reports whether the values that an entry stores are all that can make an item true.
func (r *reader) onlyStored(item *match.Item) bool {
	t := item.Attribute.Type
	if t == nil || t.Operational() || item.InDN() || item.InChain != "" {
		return false
	}
	selected := func(kind *catalog.Kind) bool { return item.Selects(kind.Description) }
	return !slices.ContainsFunc(r.Catalog.Computed(), selected) && (!r.dynamic || !r.Catalog.Schema.Attribute(catalog.Member).Is(t))
}

// size counts the sieve and all its parts.
func (s *sieve) size() int {
	size := 1
	for i := 0; s != nil && i < len(s.parts); i++ {
		size += s.parts[i].size()
	}
	return size
}

func (s *sieve) passes(stored string) bool {
	if s == nil {
		return true
	}
	if s.item != nil {
		return s.passesItem(stored)
	}
	for _, part := range s.parts {
		if part.passes(stored) == s.any {
			return s.any
		}
	}
	return !s.any
}

func (s *sieve) passesItem(stored string) bool {
	entry := layout.Skim(stored)
	for {
		name, spilled := entry.Attribute()
		if name == "" {
			return entry.Malformed()
		}
		// An unknown name is for the examination to report.
		kind, err := s.catalog.SharedKind(name)
		if err == nil && !s.item.Selects(kind.Description) {
			continue
		}
		if err != nil || spilled {
			return true
		}
		for value, found := entry.Value(); found; value, found = entry.Value() {
			if s.item.Matches(value) {
				return true
			}
		}
	}
}
