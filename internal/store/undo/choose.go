package undo

import (
	"fmt"
	"iter"
	"slices"

	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn"
)

func (p *planner) note(count int, one, many string) {
	if count == 1 {
		many = one
	}
	if count > 0 {
		p.plan.Notes = append(p.plan.Notes, fmt.Sprint(count, " ", many))
	}
}

// chooseTransactions returns the steps to reverse, oldest first.
func (p *planner) chooseTransactions(r Request) (chosen []*record, _ error) {
	settings := map[vlsn.VLSN]bool{}
	for step, err := range p.stepsOf(r) {
		var rec *record
		var otherSettings bool
		if err == nil {
			rec, otherSettings, err = p.choose(step)
		}
		if err != nil {
			return nil, err
		} else if rec != nil {
			chosen = append(chosen, rec)
		}
		if otherSettings {
			settings[step.At.VLSN] = true
		} else {
			// Settings that have come with changes of entries have only followed those, and will follow them back.
			delete(settings, step.At.VLSN)
		}
	}
	p.note(len(settings), "change of settings stays; `repnode history` shows the old value", "changes of settings stay; `repnode history` shows the old values")
	return chosen, nil
}

func (p *planner) stepsOf(r Request) iter.Seq2[*layout.Step, error] {
	if r.Filter != nil {
		return p.history.Chosen(p.ctx, *r.Filter)
	}
	return func(yield func(*layout.Step, error) bool) {
		for _, at := range slices.Compact(slices.Sorted(slices.Values(r.Transactions))) {
			if err := p.history.Reaches(max(at, 1) - 1); err != nil {
				yield(nil, err)
				return
			}
			for step, err := range p.history.Oldest(p.ctx, at-1, at) {
				if !yield(step, err) {
					return
				}
			}
		}
	}
}

// choose returns the record of a step, or nil if there is nothing to reverse. It must be given the steps
// in order. otherSettings reports a change of any settings but the access rules.
func (p *planner) choose(step *layout.Step) (_ *record, otherSettings bool, _ error) {
	if p.first == (layout.StepID{}) {
		p.first = layout.StepID{VLSN: step.At.VLSN}
	}
	switch step.Op {
	case layout.StepSettings:
		change, err := accessChangeOf(step)
		if err != nil || change.before == change.after {
			return nil, true, err
		}
		return &record{Step: step, chosen: true, access: change}, change.others, nil
	case layout.StepForget:
		return nil, false, nil
	}
	t, err := p.trail(step.UUID)
	if err != nil {
		return nil, false, err
	}
	rec := t.find(step.At)
	if rec == nil {
		return nil, false, history.Unlisted(step.At)
	} else if rec.idle() {
		return nil, false, nil
	}
	rec.chosen, rec.wanted = true, rec.differences
	return rec, false, nil
}

// withoutUndone returns the chosen steps that are still in effect, newest first. So a second run of
// an undo does what the first has left: also if it chooses the first's own changes, which then cancel out.
func (p *planner) withoutUndone(chosen []*record) (left []*record) {
	for _, t := range p.trails {
		t.pair()
	}
	var rules []*record
	undone := 0
	for _, rec := range slices.Backward(chosen) {
		switch top := len(left) - 1; {
		case rec.Op == layout.StepSettings:
			rules = append(rules, rec)
		case rec.cancelled:
			undone++
		case top >= 0 && left[top].Undoes == rec.At && !left[top].Partly:
			left[top].cancels, rec.cancelled, left = true, true, left[:top]
			undone++
		default:
			left = append(left, rec)
		}
	}
	p.note(undone, "change has been undone already", "changes have been undone already")
	left = append(left, rules...)
	slices.SortFunc(left, func(a, b *record) int { return b.At.Compare(a.At) })
	return left
}
