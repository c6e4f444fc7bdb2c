package undo

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/layout"
)

// record is a step, with what the planner knows of it.
type record struct {
	*layout.Step
	differences []history.Difference
	access      accessChange

	// chosen is set if it is to be reversed: in the wanted differences, which are all unless partly is set.
	chosen, partly bool
	wanted         []history.Difference
	// cancelled is set if an earlier undo has reversed it, and cancels if it is that reversal.
	cancelled, cancels bool
	// reversed is set once the plan has reversed it. Otherwise it may have done so in some parts.
	reversed bool
	parts    map[part]bool
}

// idle reports whether the step has changed nothing but its entry's CSN.
func (r *record) idle() bool {
	return (r.Op == layout.StepModify && !r.Swaps() || r.Op == layout.StepRename && r.NewDN == r.DN) && len(r.differences) == 0
}

func (r *record) changesPlace() bool { return r.Op != layout.StepModify && r.NewDN != r.DN }

// standsAgainst reports whether the step, which is later than another, still has a part changed.
func (r *record) standsAgainst(earlier *record, p part) bool {
	undoesSame := r.Undoes.VLSN == earlier.At.VLSN
	return !r.cancelled && !r.reversed && !r.parts[p] && !undoesSame && (!r.cancels || r.Undoes.VLSN < earlier.At.VLSN)
}

// part is something that a step can change of an entry: a value by its normal form, an attribute as a whole, or one of those below.
type part struct {
	attribute, normal string
	whole             bool
}

var (
	anything  = part{normal: "anything"}
	existence = part{normal: "existence"}
	place     = part{normal: "place"}
)

// trail holds the steps of one entry, from the planner's first on.
type trail struct {
	catalog *catalog.Catalog
	records []*record
	// The touches of the entry as a whole, and those of its attributes and values, are each listed when first needed.
	touches, valueTouches map[part]*touches
}

// touches lists in order the steps that have changed one part.
type touches struct {
	list []touch
	// standing is how many of them may still stand. The plan goes back in time, so the others never will again.
	standing int
}

type touch struct {
	*record
	removes bool
}

// recordSize is about what a record takes besides its values.
const recordSize = 1 << 10

func (p *planner) trail(u layout.UUID) (*trail, error) {
	if t := p.trails[u]; t != nil {
		return t, nil
	}
	t := &trail{catalog: p.history.Catalog}
	for step, err := range p.history.Of(p.ctx, u, p.first) {
		if err != nil {
			return nil, err
		}
		t.records = append(t.records, &record{Step: step, differences: history.Differences(step)})
		p.loaded += recordSize
		for _, edit := range step.Edits {
			for _, value := range slices.Concat(edit.Removed, edit.Added) {
				p.loaded += len(value.Text) + 64
			}
		}
		if step.Op != layout.StepDelete {
			step.Edits = nil // The differences say all that is needed.
		}
		if err := p.checkMemory(0); err != nil {
			return nil, err
		}
	}
	p.trails[u] = t
	return t, nil
}

// from returns the records from a place in the history on.
func (t *trail) from(at layout.StepID) []*record {
	i, _ := slices.BinarySearchFunc(t.records, at, func(r *record, at layout.StepID) int { return r.At.Compare(at) })
	return t.records[i:]
}

func (t *trail) find(at layout.StepID) *record {
	if rest := t.from(at); len(rest) > 0 && rest[0].At == at {
		return rest[0]
	}
	return nil
}

// pair cancels each step that an undo has reversed, unless that undo is cancelled itself, or is about to be reversed.
func (t *trail) pair() {
	for _, r := range slices.Backward(t.records) {
		if target := t.find(r.Undoes); target != nil && !r.Partly && !r.cancelled && !r.chosen {
			r.cancels, target.cancelled = true, true
		}
	}
}

// valuePart returns the part that a value is. One that the schema no longer knows counts by its spelling.
func valuePart(c *catalog.Catalog, attribute, value string) part {
	if kind, err := c.SharedKind(attribute); err == nil {
		if normal, err := kind.Normal(value); err == nil {
			value = normal
		}
	}
	return part{attribute: attribute, normal: value}
}

func (t *trail) touchesOf(p part) *touches {
	index, partsOf := &t.touches, wholeTouches
	if p.attribute != "" {
		index, partsOf = &t.valueTouches, t.valueTouchesOf
	}
	if *index == nil {
		*index = map[part]*touches{}
		for _, r := range t.records {
			partsOf(r, func(p part, removes bool) {
				all := cmp.Or((*index)[p], new(touches))
				(*index)[p], all.list, all.standing = all, append(all.list, touch{r, removes}), all.standing+1
			})
		}
	}
	return cmp.Or((*index)[p], new(touches))
}

func wholeTouches(r *record, touched func(p part, removes bool)) {
	if !r.idle() {
		touched(anything, false)
	}
	if lives := r.Op != layout.StepModify && r.Op != layout.StepRename || r.Swaps(); lives {
		touched(existence, r.Op == layout.StepDelete)
	}
	if r.changesPlace() {
		touched(place, r.Moves())
	}
}

func (t *trail) valueTouchesOf(r *record, touched func(p part, removes bool)) {
	for _, d := range r.differences {
		touched(part{attribute: d.Name, whole: true}, false)
		for i, value := range slices.Concat(d.Removed, d.Added) {
			touched(valuePart(t.catalog, d.Name, value), i < len(d.Removed))
		}
	}
}

// endsWith reports whether no later transaction than that of r has changed the entry.
func (t *trail) endsWith(r *record) bool { return t.records[len(t.records)-1].At.VLSN == r.At.VLSN }

// obstacle returns a step of a later transaction than r's that has changed a part and still stands, or nil.
func (t *trail) obstacle(r *record, p part) *layout.Step {
	if t.endsWith(r) {
		return nil
	}
	for all := t.touchesOf(p); all.standing > 0 && all.list[all.standing-1].At.VLSN > r.At.VLSN; all.standing-- {
		if later := all.list[all.standing-1]; later.standsAgainst(r, p) {
			return later.Step
		}
	}
	return nil
}

// next returns the first step from a place in the history on that has changed a part, and whether there is one.
func (t *trail) next(p part, from layout.StepID) (touch, bool) {
	// Most trails are one step, which is not worth an index.
	if rest := t.from(from); len(rest) == 0 {
		return touch{}, false
	} else if p == place && rest[0].changesPlace() {
		return touch{rest[0], rest[0].Moves()}, true
	}
	list := t.touchesOf(p).list
	i, _ := slices.BinarySearchFunc(list, from, func(t touch, at layout.StepID) int { return t.At.Compare(at) })
	if i == len(list) {
		return touch{}, false
	}
	return list[i], true
}

// had reports whether the entry had a value just before a place in the history, given that it has had it since.
func (t *trail) had(attribute, value string, at layout.StepID) bool {
	if birth, found := t.next(existence, at); found && !birth.removes {
		return false
	}
	change, changed := t.next(valuePart(t.catalog, attribute, value), at)
	return !changed || change.removes
}
