package undo

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/judge"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/search"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// trial is one attempt to reverse a transaction. What one of its steps needs may only show at an
// earlier one: a membership comes back before its member does. So it is repeated until it learns nothing new.
type trial struct {
	*planner
	tree.Tree
	writes *kv.Layer
	// failed holds the steps that are left out, and references what the values that name entries have become.
	failed     map[*record]Clash
	references map[reference]string

	actions []Action
	clashes []Clash
	claims  []claim
	// restored lists the references that it has brought back, as they were spelled.
	restored []reference
	// done holds the steps that it has reversed, with the parts of those that it has not reversed wholly.
	done map[*record]map[part]bool
}

type claim struct {
	search.Claim
	by *record
}

// reverse adds to the plan the reversal of one transaction's steps, which come newest first.
func (p *planner) reverse(steps []*record) error {
	failed, references := map[*record]Clash{}, map[reference]string{}
	for p.holders = map[nameAt]holding{}; ; {
		t := &trial{planner: p, Tree: p.tip, writes: kv.NewLayer(p.layer), failed: failed, references: references, done: map[*record]map[part]bool{}}
		t.KV, t.Cache = t.writes, new(tree.Cache)
		failures := len(failed)
		err := t.run(steps)
		if err == nil {
			references, err = t.followRestored(layout.StepID{VLSN: steps[0].At.VLSN})
		}
		if err != nil {
			return err
		}
		if len(failed) == failures && maps.Equal(references, t.references) {
			return t.accept(steps)
		}
	}
}

func (t *trial) run(steps []*record) error {
	for _, r := range steps {
		if _, failed := t.failed[r]; failed {
			continue
		}
		err := t.invert(r)
		if obstacle, is := errors.AsType[inTheWay](err); is {
			t.failed[r], err = Clash{Step: r.Step, Reason: obstacle.reason, Later: obstacle.later}, nil
		} else if refusal, is := errors.AsType[*directory.Error](err); is {
			t.failed[r], err = Clash{Step: r.Step, Reason: refusal.Message}, nil
		}
		if err = cmp.Or(err, t.checkMemory(t.writes.Memory())); err != nil {
			return err
		}
	}
	for _, c := range t.claims {
		_, rival, err := search.Source{Tree: t.Tree}.Rival(c.Claim)
		if err != nil {
			return err
		} else if rival != nil {
			t.failed[c.by] = Clash{Step: c.by.Step, Reason: fmt.Sprintf("%s must be unique, and %s has that value now", c.Attribute, rival.DN)}
		}
	}
	return t.keepAccess(steps[0])
}

// inTheWay says why a step cannot be reversed. later may be nil.
type inTheWay struct {
	reason string
	later  *layout.Step
}

func (e inTheWay) Error() string { return e.reason }

// try has the judge make one action, which is part of the reversal of r.
func (t *trial) try(r *record, a Action) error {
	reversal, changes := &pb.Reversal{}, []directory.Change{a.Change}
	if a.Op == 0 {
		reversal, changes = &pb.Reversal{Access: &a.Access}, nil
	}
	edited, claims, err := judge.Try(t.Tree, &t.memo, reversal, changes...)
	if err != nil {
		return err
	}
	t.memo.Sizes.Follow(edited)
	t.writes.Absorb(edited.Writes, 0)
	t.Catalog, t.LastID, t.Cache = edited.Catalog, edited.NewestID, edited.Cache
	for _, c := range claims {
		t.claims = append(t.claims, claim{c, r})
	}
	a.Reverses, a.Access = r.At.VLSN, t.Catalog.Access()
	t.actions = append(t.actions, a)
	return nil
}

func (t *trial) accept(steps []*record) error {
	t.layer.Absorb(t.writes, 0)
	t.tip.Catalog, t.tip.LastID = t.Catalog, t.LastID
	for _, r := range steps {
		if clash, failed := t.failed[r]; failed {
			t.clashes = append(t.clashes, clash)
		} else if r.Op == layout.StepSettings {
			t.accessReversed[r.At.VLSN] = true
		} else {
			r.parts = t.done[r]
			r.reversed = r.parts == nil
		}
	}
	slices.SortStableFunc(t.clashes, func(a, b Clash) int { return b.Step.At.Compare(a.Step.At) })
	t.plan.Actions, t.plan.Clashes = append(t.plan.Actions, t.actions...), append(t.plan.Clashes, t.clashes...)
	for _, ref := range t.restored {
		if value, changed := t.references[ref]; changed && value == "" {
			t.dropped++
		}
	}
	for _, a := range t.actions {
		if e, node, err := t.history.ByUUID(a.uuid); err != nil {
			return err
		} else if node != nil {
			t.plan.versions[a.uuid] = e.CSN
		}
	}
	return nil
}
