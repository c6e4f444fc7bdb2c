package history

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Oldest yields the steps of the records after one, up to and including another.
func (r Reader) Oldest(ctx context.Context, after, through vlsn.VLSN) iter.Seq2[*layout.Step, error] {
	return unpack(ctx, kv.Walk(r.KV, layout.StepsFrom(layout.StepID{VLSN: after + 1})), slices.All, func(at vlsn.VLSN) (wanted, ended bool) {
		return at > after, at > through
	})
}

// Newest yields the steps of all records after one, in reverse.
func (r Reader) Newest(ctx context.Context, after vlsn.VLSN) iter.Seq2[*layout.Step, error] {
	return unpack(ctx, kv.WalkBack(r.Back, layout.StepsFrom(layout.StepID{VLSN: after + 1})), slices.Backward, func(at vlsn.VLSN) (wanted, ended bool) {
		return true, at <= after
	})
}

// unpack yields those steps of some blocks that choose wants, each block in an order.
func unpack(ctx context.Context, blocks iter.Seq2[kv.Pair, error], order func([]layout.StoredStep) iter.Seq2[int, layout.StoredStep],
	choose func(vlsn.VLSN) (wanted, ended bool)) iter.Seq2[*layout.Step, error] {
	return func(yield func(*layout.Step, error) bool) {
		for block, err := range blocks {
			var all []layout.StoredStep
			if err = cmp.Or(err, ctx.Err()); err == nil {
				all, err = layout.DecodeStepBlock(block.Value)
			}
			if err != nil {
				yield(nil, err)
				return
			}
			for _, stored := range order(all) {
				if wanted, ended := choose(stored.At.VLSN); ended {
					return
				} else if !wanted {
					continue
				}
				if step, err := stored.Decode(); !yield(step, err) || err != nil {
					return
				}
			}
		}
	}
}

// Of yields the steps of one entry in order, from first on.
func (r Reader) Of(ctx context.Context, u layout.UUID, first layout.StepID) iter.Seq2[*layout.Step, error] {
	return stepsOf(ctx, r.Tree, u, r.kept(first))
}

// kept returns a place, or the beginning of the history if that is later.
func (r Reader) kept(at layout.StepID) layout.StepID {
	if begins := r.Head.History.After + 1; at.VLSN < begins {
		return layout.StepID{VLSN: begins}
	}
	return at
}

// stepsOf is Of for a first step that is not before the history begins.
func stepsOf(ctx context.Context, t tree.Tree, u layout.UUID, first layout.StepID) iter.Seq2[*layout.Step, error] {
	return func(yield func(*layout.Step, error) bool) {
		if places, err := placesOf(ctx, t, u, first); err != nil {
			yield(nil, err)
		} else {
			fetch(ctx, t.KV, given(places))(yield)
		}
	}
}

// placesOf lists in order the places of an entry's steps: those that have keys, and the chains that end at them or at the entry.
func placesOf(ctx context.Context, t tree.Tree, u layout.UUID, first layout.StepID) (places []layout.StepID, _ error) {
	var ends []layout.StepID
	for step, err := range fetch(ctx, t.KV, listed(kv.Walk(t.KV, layout.StepsOf(u, first)))) {
		if err != nil {
			return nil, err
		}
		if places = append(places, step.At); step.Op == layout.StepForget {
			first = step.At // The entry may still name a step that this has erased.
		} else if step.Was.UUID == u {
			ends = append(ends, step.Was.LastStep)
		}
	}
	if id, err := t.WithUUID(u); err != nil {
		return nil, err
	} else if id != layout.Root {
		e, err := t.LoadSome(id, new(layout.Entry), func(string) bool { return false })
		if err != nil {
			return nil, err
		}
		ends = append(ends, e.LastStep)
	}
	var block []layout.StoredStep
	for _, at := range ends {
		for at.Compare(first) >= 0 {
			step, err := stepAt(t.KV, &block, at)
			if err = cmp.Or(err, ctx.Err()); err != nil {
				return nil, err
			} else if !step.Chained() {
				break
			}
			places, at = append(places, at), step.Was.LastStep
		}
	}
	slices.SortFunc(places, layout.StepID.Compare)
	return places, nil
}

func given(places []layout.StepID) iter.Seq2[layout.StepID, error] {
	return func(yield func(layout.StepID, error) bool) {
		slices.Values(places)(func(at layout.StepID) bool { return yield(at, nil) })
	}
}

// listed yields the places that the pairs of an index list.
func listed(pairs iter.Seq2[kv.Pair, error]) iter.Seq2[layout.StepID, error] {
	return func(yield func(layout.StepID, error) bool) {
		for pair, err := range pairs {
			var at layout.StepID
			if err == nil {
				at, err = layout.KeyStep(pair.Key)
			}
			if !yield(at, err) || err != nil {
				return
			}
		}
	}
}

// fetch yields the steps at some places.
func fetch(ctx context.Context, r kv.Reader, places iter.Seq2[layout.StepID, error]) iter.Seq2[*layout.Step, error] {
	return func(yield func(*layout.Step, error) bool) {
		var block []layout.StoredStep
		for at, err := range places {
			var step *layout.Step
			if err = cmp.Or(err, ctx.Err()); err == nil {
				step, err = stepAt(r, &block, at)
			}
			if !yield(step, err) || err != nil {
				return
			}
		}
	}
}

// stepAt returns a step, from the block that the last call has left if that has it.
func stepAt(r kv.Reader, block *[]layout.StoredStep, at layout.StepID) (_ *layout.Step, err error) {
	if indexOf(*block, at) < 0 {
		if _, *block, err = blockOf(r, at); err != nil {
			return nil, err
		}
	}
	return (*block)[indexOf(*block, at)].Decode()
}

func indexOf(block []layout.StoredStep, at layout.StepID) int {
	return slices.IndexFunc(block, func(s layout.StoredStep) bool { return s.At == at })
}

// blockOf returns the block that holds a step, and its key.
func blockOf(r kv.Reader, at layout.StepID) (key string, block []layout.StoredStep, _ error) {
	pair, found, err := kv.First(r, layout.StepsFrom(at))
	if found {
		block, err = layout.DecodeStepBlock(pair.Value)
	}
	if err == nil && indexOf(block, at) < 0 {
		err = Unlisted(at)
	}
	return pair.Key, block, err
}

// Unlisted is the damage of a step that only one of the history and its index has.
func Unlisted(at layout.StepID) error {
	return fmt.Errorf("%w: the history and its index disagree about step %d of record %d", pebbledb.ErrDamaged, at.Number, at.VLSN)
}
