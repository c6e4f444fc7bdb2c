package undo

import (
	"maps"
	"slices"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn"
)

// runGap is the longest pause of a client that deletes a subtree entry by entry.
const runGap = time.Minute

// chooseDeletes returns the steps that an undelete reverses, oldest first.
func (p *planner) chooseDeletes(r Request) (chosen []*record, _ error) {
	top, err := p.history.LastDeleted(p.ctx, r.Undelete)
	if err != nil {
		return nil, err
	}
	deletes, err := p.deletedWith(top.Deleted)
	if err != nil {
		return nil, err
	}
	p.top = top.Deleted.At
	byTransaction := map[vlsn.VLSN][]*layout.Step{}
	for _, step := range deletes {
		byTransaction[step.At.VLSN] = append(byTransaction[step.At.VLSN], step)
	}
	for _, at := range slices.Sorted(maps.Keys(byTransaction)) {
		more, err := p.chooseAround(at, byTransaction[at])
		if chosen = append(chosen, more...); err != nil {
			return nil, err
		}
	}
	return chosen, nil
}

// deletedWith returns a delete, and those below its entry that belong to it: the same transaction has made them,
// or, unless that has deleted a subtree, the same client just before. Whoever had left earlier stays deleted.
func (p *planner) deletedWith(top *layout.Step) ([]*layout.Step, error) {
	all := []*layout.Step{top}
	for i := 0; i < len(all); i++ {
		below, err := p.history.DeletedBelow(p.ctx, all[i].UUID)
		for _, h := range below {
			all = append(all, h.Deleted)
		}
		if err == nil {
			err = p.checkMemory(len(all) * recordSize)
		}
		if err != nil {
			return nil, err
		}
	}
	slices.SortFunc(all, func(a, b *layout.Step) int { return b.At.Compare(a.At) })
	taken, byUUID, asSubtree := []*layout.Step{top}, map[layout.UUID]*layout.Step{top.UUID: top}, map[layout.UUID]bool{}
	for _, step := range all[1:] {
		parent := byUUID[step.Was.ParentUUID]
		switch soon := taken[len(taken)-1].Time.Time().Sub(step.Time.Time()) <= runGap; {
		case parent == nil:
			continue
		case parent.At.VLSN == step.At.VLSN:
			asSubtree[parent.UUID] = true
		case asSubtree[parent.UUID] || step.Author != top.Author || step.Origin != top.Origin || !soon:
			continue
		}
		taken, byUUID[step.UUID] = append(taken, step), step
	}
	p.note(len(all)-len(taken), "entry below it was deleted separately, and stays deleted; `repnode history --base` lists it",
		"entries below it were deleted separately, and stay deleted; `repnode history --base` lists them")
	return taken, nil
}

// chooseAround chooses some deletes of one transaction, and whatever else that has removed for naming their entries.
func (p *planner) chooseAround(at vlsn.VLSN, deletes []*layout.Step) (chosen []*record, _ error) {
	wanted, named := map[layout.StepID]bool{}, map[part]bool{}
	for _, step := range deletes {
		wanted[step.At], named[p.named(catalog.Member, step.DN)] = true, true
		for _, d := range history.Differences(step) {
			for i := 0; d.Name == catalog.UID && i < len(d.Removed); i++ {
				named[p.named(catalog.MemberUID, d.Removed[i])] = true
			}
		}
	}
	delete(named, part{})
	others := false
	for step, err := range p.history.Oldest(p.ctx, at-1, at) {
		if err != nil {
			return nil, err
		}
		memberships, all := p.membershipsIn(step, named)
		if step.Op != layout.StepSettings && !wanted[step.At] && len(memberships) == 0 {
			others = true
			continue
		}
		rec, _, err := p.choose(step)
		if err != nil {
			return nil, err
		} else if rec == nil {
			continue
		}
		if chosen = append(chosen, rec); step.Op == layout.StepModify {
			rec.wanted, rec.partly = memberships, !all
		}
	}
	// The rules may have changed for the sake of those others too.
	return slices.DeleteFunc(chosen, func(r *record) bool { return others && r.Op == layout.StepSettings }), nil
}

// named returns the DN or the uid that a value stands for, or the zero part.
func (p *planner) named(attribute, value string) part {
	c := p.history.Catalog
	switch kind, err := c.SharedKind(attribute); {
	case err != nil:
	case kind.Type.Name() == catalog.MemberUID:
		return valuePart(c, catalog.UID, value)
	case names.HeldBy(kind.Type):
		dn, _ := kind.CutUID(value)
		return valuePart(c, catalog.Member, dn)
	}
	return part{}
}

// membershipsIn returns the removals of a modify that name some entries, and whether it has done nothing else.
func (p *planner) membershipsIn(step *layout.Step, named map[part]bool) (found []history.Difference, all bool) {
	if step.Op != layout.StepModify {
		return nil, false
	}
	all = true
	for _, d := range history.Differences(step) {
		removed := slices.DeleteFunc(slices.Clone(d.Removed), func(value string) bool { return !named[p.named(d.Name, value)] })
		if all = all && len(removed) == len(d.Removed) && len(d.Added) == 0; len(removed) > 0 {
			found = append(found, history.Difference{Name: d.Name, Removed: removed})
		}
	}
	return found, all
}

// checkRestored refuses an undelete whose own entry does not come back.
func (p *planner) checkRestored() error {
	for _, clash := range p.plan.Clashes {
		if clash.Step.At == p.top {
			return &directory.Error{Code: directory.ErrUnwilling, DN: clash.Step.DN, Message: "it cannot come back: " + clash.Reason}
		}
	}
	return nil
}
