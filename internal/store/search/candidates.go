package search

import (
	"cmp"
	"math"
	"slices"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
)

// outcome is what came of following a lead.
type outcome uint8

const (
	// few means that the IDs found include every entry that can match.
	few outcome = iota
	// many means that the budget ran out.
	many
	// unindexed means that no budget would help.
	unindexed
)

// lead is a way to the candidates of a filter. A nil lead is none.
type lead interface {
	// guess may be far off, and costs about a look-up for each term.
	guess() (estimate, error)
	// gather returns sorted, distinct IDs, unless it has to read more than budget. The caller must not change them.
	gather(budget int) ([]layout.ID, outcome, error)
}

// estimate is how many IDs a lead has, and what gathering them costs in index keys.
type estimate struct{ count, cost int }

const (
	// handful is how many candidates are examined sooner than narrowed down. It is the size of a sample too.
	handful = 16
	// lookUpCost is about how many consecutive index keys can be read in the time of one look-up.
	lookUpCost = 32
	// unknownCount is the estimate of a lead that has not been looked at. Sums of them must not overflow.
	unknownCount = math.MaxInt / (1 << 16)
)

// spanLead has the owners of the keys in a span. It reads each key once, however often it is asked.
type spanLead struct {
	finder
	unread kv.Span
	// byID is set if the keys are in the order of their owners.
	byID bool
	ids  []layout.ID
	// keys counts those that have been read.
	keys   int
	sorted bool
}

// read goes on until it has seen more than so many keys, or all. Once the search holds too many IDs, it reads only a handful.
func (l *spanLead) read(keys int) error {
	if keys = min(keys, max(l.keys+maxHeld-*l.held, handful)); l.unread == (kv.Span{}) || l.keys > keys {
		return nil
	}
	*l.held -= l.keys
	defer func() { *l.held += l.keys }()
	span := l.unread
	l.unread = kv.Span{}
	var damage error
	err := l.KV.Visit(span, func(key, _ string) bool {
		var id layout.ID
		if id, damage = layout.Owner(kv.Pair{Key: key}); id >= l.first {
			l.ids = append(l.ids, id)
		}
		if l.keys++; l.keys > keys {
			l.unread = span.After(key)
		}
		return l.keys <= keys && damage == nil
	})
	return cmp.Or(err, damage)
}

// guess takes the rest of a term to be as dense as its start.
func (l *spanLead) guess() (estimate, error) {
	err := l.read(handful)
	count := l.keys
	if n := len(l.ids); l.byID && l.unread != (kv.Span{}) && n > 0 && l.LastID > l.ids[n-1] {
		count += int(float64(l.LastID-l.ids[n-1]) * float64(n-1) / float64(l.ids[n-1]-l.ids[0]+1))
	}
	return estimate{count, count}, err
}

func (l *spanLead) gather(budget int) ([]layout.ID, outcome, error) {
	if err := l.read(budget); err != nil || l.unread != (kv.Span{}) {
		return nil, many, err
	}
	if !l.sorted {
		l.ids, l.sorted = distinct(l.ids), true
	}
	return l.ids, few, nil
}

func distinct(ids []layout.ID) []layout.ID {
	slices.Sort(ids)
	return slices.Compact(ids)
}

// union has the IDs of all its leads, and so with none it has no IDs.
type union []lead

// anyOf returns the lead to what any of the leads has.
func anyOf(leads ...lead) lead {
	switch {
	case slices.Contains(leads, nil):
		return nil
	case len(leads) == 1:
		return leads[0]
	}
	return union(leads)
}

func (u union) guess() (sum estimate, _ error) {
	for _, l := range u {
		e, err := l.guess()
		if sum = (estimate{sum.count + e.count, sum.cost + e.cost}); err != nil {
			return sum, err
		}
	}
	return sum, nil
}

func (u union) gather(budget int) (all []layout.ID, _ outcome, _ error) {
	for _, l := range u {
		ids, found, err := l.gather(budget - len(all))
		if err != nil || found != few {
			return nil, found, err
		}
		if all = append(all, ids...); len(all) > budget {
			return nil, many, nil
		}
	}
	return distinct(all), few, nil
}

// intersection has at least the IDs that all its leads share. It starts from the rarest,
// and reads others for as long as that is cheaper than to examine what they would rule out.
type intersection struct {
	leads []guessed
	// ranked is set once the leads have their estimates, and the rarest is first.
	ranked bool
}

type guessed struct {
	lead
	estimate
}

// allOf returns the lead to what all the leads have. The likeliest to be rare should come first.
func allOf(leads ...lead) lead {
	switch leads = slices.DeleteFunc(leads, func(l lead) bool { return l == nil }); len(leads) {
	case 0:
		return nil
	case 1:
		return leads[0]
	}
	x := &intersection{leads: make([]guessed, len(leads))}
	for i, l := range leads {
		x.leads[i].lead = l
	}
	return x
}

func (x *intersection) rank() (err error) {
	if x.ranked {
		return nil
	}
	rare := false
	for i := range x.leads {
		// After a rare lead the others are not worth a look, unless that one fails.
		if l := &x.leads[i]; rare {
			l.estimate = estimate{unknownCount, unknownCount}
		} else if l.estimate, err = l.guess(); err != nil {
			return err
		} else {
			rare = l.count <= handful
		}
	}
	slices.SortStableFunc(x.leads, func(a, b guessed) int { return cmp.Compare(a.count, b.count) })
	x.ranked = true
	return nil
}

func (x *intersection) guess() (estimate, error) {
	err := x.rank()
	return x.leads[0].estimate, err
}

func (x *intersection) gather(budget int) ([]layout.ID, outcome, error) {
	if err := x.rank(); err != nil {
		return nil, many, err
	}
	best := unindexed
	for i, l := range x.leads {
		share := budget
		if best == many && l.count > budget && l.count != unknownCount {
			share /= 8 // It gets a chance, since a term's IDs may lie close together.
		}
		ids, found, err := l.gather(share)
		if err != nil {
			return nil, many, err
		}
		if found == few {
			ids, err = x.narrow(ids, i)
			return ids, few, err
		}
		best = min(best, found)
	}
	return nil, best, nil
}

// narrow keeps those IDs of one lead that the others have too.
func (x *intersection) narrow(ids []layout.ID, source int) ([]layout.ID, error) {
	for i, l := range x.leads {
		worth := len(ids) * lookUpCost / 2
		if i == source || len(ids) <= handful || l.cost > worth {
			continue
		}
		others, found, err := l.gather(worth)
		if err != nil {
			return nil, err
		}
		if found != few {
			continue
		}
		before := len(ids)
		// If a rarer lead rules out next to nothing, the IDs are probably the matches.
		if ids = shared(ids, others); len(ids) > before-before/8 {
			break
		}
	}
	return ids, nil
}

// shared returns, in a new list, the IDs that two sorted lists have in common.
func shared(a, b []layout.ID) (both []layout.ID) {
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0] < b[0]:
			a = a[1:]
		case a[0] > b[0]:
			b = b[1:]
		default:
			both, a, b = append(both, a[0]), a[1:], b[1:]
		}
	}
	return both
}

// lateLead is a lead that takes reading to find, and so is found only if it is needed.
type lateLead struct {
	find  func() (lead, error)
	found lead
}

func (l *lateLead) resolve() (err error) {
	if l.find != nil {
		l.found, err = l.find()
		l.find = nil
	}
	return err
}

func (l *lateLead) guess() (estimate, error) {
	if err := l.resolve(); err != nil || l.found == nil {
		return estimate{unknownCount, unknownCount}, err
	}
	return l.found.guess()
}

func (l *lateLead) gather(budget int) ([]layout.ID, outcome, error) {
	if err := l.resolve(); err != nil || l.found == nil {
		return nil, unindexed, err
	}
	return l.found.gather(budget)
}

// knownIDs is a lead whose IDs are at hand, sorted and distinct.
type knownIDs []layout.ID

func (k knownIDs) guess() (estimate, error) { return estimate{count: len(k)}, nil }

func (k knownIDs) gather(budget int) ([]layout.ID, outcome, error) {
	if len(k) > budget {
		return nil, many, nil
	}
	return k, few, nil
}
