package search

import (
	"cmp"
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

// finder finds the leads to the candidates of a filter among the IDs from first on.
type finder struct {
	*reader
	first layout.ID
	// held counts the IDs that its leads have collected.
	held *int
}

// maxHeld keeps a filter's memory from growing with its number of items.
const maxHeld = 4 * mostBudget

func (f finder) leadTo(m *match.Matcher) lead {
	switch {
	case m.Kind == filter.And:
		children := slices.Clone(m.Children)
		slices.SortStableFunc(children, func(a, b *match.Matcher) int { return cmp.Compare(breadth(a), breadth(b)) })
		return allOf(f.leadsTo(children)...)
	case m.Kind == filter.Or:
		return anyOf(f.leadsTo(m.Children)...)
	case m.Kind == filter.Not:
		return nil
	case m.Item == nil:
		return knownIDs{}
	}
	return f.item(m.Item)
}

func (f finder) leadsTo(matchers []*match.Matcher) []lead {
	leads := make([]lead, len(matchers))
	for i, m := range matchers {
		leads[i] = f.leadTo(m)
	}
	return leads
}

// breadth guesses how many entries a filter matches, to look at the narrow ones first.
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

func (f finder) span(span kv.Span) lead { return &spanLead{finder: f, unread: span} }

func (f finder) term(index layout.Index, term string) lead {
	return &spanLead{finder: f, unread: index.Equal(term, f.first), byID: true}
}

// found is the lead to the IDs that find returns, in any order.
func (f finder) found(find func() ([]layout.ID, error)) lead {
	return &lateLead{find: func() (lead, error) {
		if *f.held > maxHeld {
			return nil, nil
		}
		ids, err := find()
		*f.held += len(ids)
		return f.known(ids), err
	}}
}

func (f finder) known(ids []layout.ID) knownIDs {
	return distinct(slices.DeleteFunc(ids, func(id layout.ID) bool { return id < f.first }))
}

func one(id layout.ID, err error) ([]layout.ID, error) { return []layout.ID{id}, err }

// item needs an index for the item's type and for each of its subtypes.
func (f finder) item(item *match.Item) lead {
	if item.Attribute.Type == nil {
		return nil
	}
	leads := make([]lead, 0, 4)
	for _, t := range item.Attribute.Type.Subtypes() {
		var l lead
		kind := f.Catalog.KindOf(schema.Description{Type: t})
		switch group, chained := f.groupIn(item, &kind); {
		case group != "":
			l = f.members(group, chained)
		case item.InChain != "" && listsMembers(&kind):
			l = f.found(func() ([]layout.ID, error) { return idsOf(f.chain(item)) })
		case item.Indexes(t):
			l = f.lookUp(item, &kind)
		}
		if leads = append(leads, l); f.dynamic && kind.Name == catalog.Member {
			leads = append(leads, f.found(f.dynamicGroupIDs))
		}
	}
	return anyOf(leads...)
}

func (f finder) ready(index layout.Index) bool { return index != 0 && !f.Head.Building(index) }

// lookUp returns the lead to the candidates of one type.
func (f finder) lookUp(item *match.Item, kind *catalog.Kind) lead {
	equal := item.Kind == filter.Equal
	switch {
	case kind.Name == catalog.EntryUUID && equal:
		return f.withUUID(item.Keys[0])
	case kind.Name == catalog.EntryCSN && item.Keys != nil:
		return f.withCSN(item)
	case kind.Name == catalog.EntryDN && equal:
		return f.found(func() ([]layout.ID, error) { return one(f.Named(string(item.Keys[0]))) })
	case slices.Contains(account.Bookkeeping, f.Catalog.AccountName(kind.Name)):
		return nil // Logins show in it, and have no index keys.
	case !f.ready(kind.Ordered), kind.Name == catalog.ObjectClass && !equal:
		return nil
	case kind.Name == catalog.ObjectClass:
		index := kind.Ordered
		return &lateLead{find: func() (lead, error) { return f.classes(index, item.Keys) }}
	}
	switch item.Kind {
	case filter.Equal:
		if len(item.Keys) == 1 {
			return f.term(kind.Ordered, string(item.Keys[0]))
		}
		var terms union
		for _, key := range item.Keys {
			terms = append(terms, f.term(kind.Ordered, string(key)))
		}
		return terms
	case filter.GreaterOrEqual:
		return f.span(kind.Ordered.AtLeast(string(item.Keys[0])))
	case filter.LessOrEqual:
		return f.span(kind.Ordered.AtMost(string(item.Keys[0])))
	case filter.Substrings:
		return f.substrings(item.Keys, kind)
	}
	return f.span(kind.Ordered.All())
}

// These bound how many terms of one piece, and of one pattern, are looked at.
const (
	gramsPerPiece = 8
	maxGrams      = 16
)

// substrings goes by the pattern's prefix and its grams, or else by the whole index.
func (f finder) substrings(pieces [][]byte, kind *catalog.Kind) lead {
	prefix := f.span(kind.Ordered.StartingWith(string(pieces[0])))
	var grams []lead
	for i := 0; i < len(pieces) && f.ready(kind.Grams); i++ {
		for _, gram := range spreadGrams(pieces[i], min(gramsPerPiece, maxGrams-len(grams))) {
			grams = append(grams, f.term(kind.Grams, gram))
		}
	}
	if len(grams) == 0 {
		return prefix
	}
	// A long value has the empty term in place of its grams.
	byGrams := anyOf(allOf(grams...), f.term(kind.Grams, ""))
	if len(pieces[0]) == 0 {
		return byGrams
	}
	return allOf(prefix, byGrams)
}

// spreadGrams returns at most so many distinct grams from all over a text. Those
// at its end come first, since words that differ often start alike.
func spreadGrams(text []byte, most int) (grams []string) {
	last := len(text) - layout.GramSize
	most = min(most, last+1)
	for i := range max(most, 0) {
		at := last - i*last/max(most-1, 1)
		if gram := string(text[at : at+layout.GramSize]); !slices.Contains(grams, gram) {
			grams = append(grams, gram)
		}
	}
	return grams
}

// maxClassSets bounds the combinations of classes that are worth going through.
const maxClassSets = 4096

// classes skips from one set of classes to the next, and takes those that hold a wanted one.
func (f finder) classes(index layout.Index, oids [][]byte) (lead, error) {
	var leads []lead
	rest := index.All()
	for range maxClassSets {
		pair, found, err := kv.First(f.KV, rest)
		if err != nil || !found {
			return anyOf(leads...), err
		}
		classes, same, err := layout.SplitIndexKey(pair.Key)
		if err != nil {
			return nil, err
		}
		listed := strings.Fields(classes)
		switch rest.Start = same.End; {
		case len(classes) > layout.MaxTerm:
			// A term that was cut may have lost the wanted class.
			leads = append(leads, f.span(same))
		case slices.ContainsFunc(oids, func(oid []byte) bool { return slices.Contains(listed, string(oid)) }):
			leads = append(leads, f.term(index, classes))
		}
	}
	return nil, nil
}

func (f finder) withUUID(normal []byte) lead {
	if len(normal) != len(layout.UUID{}) {
		return nil
	}
	return f.found(func() ([]layout.ID, error) { return one(f.WithUUID(layout.UUID(normal))) })
}

func (f finder) withCSN(item *match.Item) lead {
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
	return f.span(span)
}
