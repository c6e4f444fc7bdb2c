package history

import (
	"context"
	"errors"
	"slices"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// Journal writes the steps of one transaction.
type Journal struct {
	batch *kv.Batch
	state *layout.History
	txn   *pb.LoggedTransaction
	next  layout.StepID
}

// NewJournal returns the journal of a record. It updates state.
func NewJournal(batch *kv.Batch, state *layout.History, at vlsn.VLSN, txn *pb.LoggedTransaction) Journal {
	return Journal{batch, state, txn, layout.StepID{VLSN: at}}
}

// Keep starts the history with this transaction, or erases it, unless it is on or off already.
func (j *Journal) Keep(on bool) {
	switch {
	case on == j.state.Kept():
	case on:
		*j.state = layout.History{After: j.next.VLSN - 1, Time: layout.Micros(j.txn.Origin.GetUnixMicros())}
	default:
		*j.state = layout.History{}
		for _, space := range layout.HistorySpaces {
			j.batch.DeleteSpan(space.Span())
		}
	}
}

// AppendChange is Append for the transaction's change with an index.
func (j *Journal) AppendChange(step *layout.Step, index int) {
	if all := j.txn.Origin.GetUndone(); index < len(all) {
		step.Undoes, step.Partly = layout.StepID{VLSN: vlsn.VLSN(all[index].Vlsn), Number: all[index].Step}, all[index].Partly
	}
	j.Append(step)
}

// Append completes a step with what the transaction says, and stores it.
func (j *Journal) Append(step *layout.Step) {
	step.At, step.Time, step.Origin = j.next, layout.Micros(j.txn.Origin.GetUnixMicros()), j.txn.Origin.GetText()
	if j.next.Number++; step.Author == "" {
		step.Author = j.txn.Author
	}
	j.set(layout.StepKey(step.At), step.Encode())
	step.IndexPairs(j.set)
}

func (j *Journal) set(key, value string) {
	j.state.Bytes += int64(len(key) + len(value))
	j.batch.Set(key, value)
}

// keysOf emits the keys of a decoded step, and returns the bytes that it takes.
func keysOf(step *layout.Step, emit func(key string)) int64 {
	bytes := step.Stored
	count := func(key, value string) {
		bytes += len(key) + len(value)
		emit(key)
	}
	count(layout.StepKey(step.At), "")
	step.IndexPairs(count)
	return int64(bytes)
}

func (j *Journal) remove(step *layout.Step) { j.state.Bytes -= keysOf(step, j.batch.Delete) }

// Erase makes the transaction's erasure. r must show all that came before the transaction.
func (j *Journal) Erase(r kv.Reader) error {
	erasure := j.txn.Erasure
	if erasure == nil || !j.state.Kept() {
		return nil
	}
	if through := vlsn.VLSN(erasure.Through); through > j.state.After {
		for step, err := range steps(context.Background(), kv.Walk(r, layout.StepsBetween(j.state.After, through)), layout.DecodeStep) {
			if err != nil {
				return err
			}
			j.remove(step)
			j.state.Time = step.Time
		}
		j.state.After = through
	}
	gone := map[layout.StepID]bool{}
	for _, u := range erasure.Uuids {
		if len(u) != len(layout.UUID{}) {
			return errors.New("it forgets a malformed UUID")
		}
		if err := j.forget(r, layout.UUID(u), gone); err != nil {
			return err
		}
	}
	return nil
}

// forget puts one step for each ID that an entry has had in the place of its steps.
func (j *Journal) forget(r kv.Reader, u layout.UUID, gone map[layout.StepID]bool) error {
	var ids []layout.ID
	for step, err := range steps(context.Background(), kv.Walk(r, layout.StepsOf(u, layout.StepID{VLSN: j.state.After + 1})), listedIn(r)) {
		if err != nil {
			return err
		}
		if ids = append(ids, step.ID); !gone[step.At] {
			gone[step.At] = true
			j.remove(step)
		}
	}
	for _, id := range slices.Compact(ids) {
		j.Append(&layout.Step{Op: layout.StepForget, ID: id, UUID: u})
	}
	for pair, err := range kv.Walk(r, layout.ConflictsOf(u)) {
		if err != nil {
			return err
		}
		j.batch.Delete(pair.Key)
	}
	return nil
}

// stepsPerErasure is about how many steps one record takes out.
const stepsPerErasure = 8192

// Surplus returns the next record up to which the history must go, so that it holds no more than
// so many bytes and nothing older than the settings allow. It is 0 if nothing must. more reports that it is not the last.
func (r Reader) Surplus(ctx context.Context, now layout.Micros, limit int64) (through vlsn.VLSN, more bool, _ error) {
	if !r.Head.History.Kept() {
		return 0, false, nil
	}
	left, deadline, seen := r.Head.History.Bytes, now-layout.Micros(r.Catalog.KeepHistory().Microseconds()), 0
	for step, err := range r.Oldest(ctx, r.Head.History.After, r.Head.Position.VLSN) {
		switch seen++; {
		case err != nil:
			return 0, false, err
		case left > limit || step.Time < deadline:
			through = step.At.VLSN
		case step.Time <= now:
			return through, false, nil
		}
		// A step from the future has no age, and goes with the first after it that is too old.
		if seen >= stepsPerErasure && through != 0 {
			return through, true, nil
		}
		left -= keysOf(step, func(string) {})
	}
	return through, false, nil
}
