package search

import (
	"cmp"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

const (
	// The budgets of index keys that planning may read.
	firstBudget = 64
	leastBudget = 4096
	mostBudget  = 1 << 18
	// A scope is walked if it has at most leastWalk entries, or a share of all that is smaller than one in walkShare.
	leastWalk = 256
	walkShare = 32
)

// plan races the filter's indexes against the scope, under a growing budget, and
// takes whichever is first to turn out small. That needs no statistics, and
// wastes at most a constant factor. If neither is, it scans.
func (r *run) plan(from place) ([]layout.ID, order, error) {
	whole := r.Scope == directory.ScopeSub && r.base.Parent == tree.Root
	// A resumed search must keep to the order of IDs.
	mayWalk := !whole && from.order == unstarted
	// Candidates beyond this are so dense that a scan does about as well.
	limit := min(max(int(r.LastID/16), leastBudget), mostBudget)
	candidates := finder{r.reader, from.id + 1, &r.held}.leadTo(r.matcher)
	for budget := firstBudget; candidates != nil; budget = min(8*budget, limit) {
		ids, found, err := candidates.gather(budget)
		if err = cmp.Or(err, r.ctx.Err()); err != nil {
			return nil, byIndex, err
		}
		rival := budget / 8
		if found == few {
			rival = len(ids) / 2
		}
		if mayWalk && rival > handful {
			if small, err := r.scopeWithin(rival); small || err != nil {
				return nil, byName, err
			}
		}
		if found == few {
			return ids, byIndex, nil
		}
		if found == unindexed || budget == limit {
			break
		}
	}
	if !mayWalk {
		return nil, byScan, nil
	}
	// A scan looks at the entries outside the scope too, which must not take the search past its limit.
	if r.oneOfMany || r.limit > 0 && r.LastID > layout.ID(r.limit) {
		return nil, byName, nil
	}
	if small, err := r.scopeWithin(max(int(r.LastID/walkShare), leastWalk)); small || err != nil {
		return nil, byName, err
	}
	return nil, byScan, nil
}

// scopeWithin reports whether at most so many entries lie below the base.
func (r *run) scopeWithin(most int) (bool, error) {
	// The children alone are much cheaper to count, and mostly settle it.
	children := 0
	err := r.KV.Visit(layout.Children(r.base.ID), func(_, _ string) bool {
		children++
		return children <= most
	})
	if err != nil || children > most || r.Scope == directory.ScopeOne {
		return children <= most, err
	}
	for _, err := range r.Walk(r.base.ID, true, nil) {
		if most--; err != nil || most < 0 {
			return false, err
		}
	}
	return true, nil
}
