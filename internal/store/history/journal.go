package history

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// Journal writes the steps of one batch of records.
type Journal struct {
	batch *kv.Batch
	state *layout.History
	block layout.StepBlock
	// txn is the transaction under way, and next the place of its next step.
	txn  *pb.LoggedTransaction
	next layout.StepID
}

// NewJournal returns a journal that updates state. It must be flushed before the batch is committed.
func NewJournal(batch *kv.Batch, state *layout.History) Journal {
	return Journal{batch: batch, state: state}
}

// Begin starts the transaction of a record.
func (j *Journal) Begin(at vlsn.VLSN, txn *pb.LoggedTransaction) {
	j.txn, j.next = txn, layout.StepID{VLSN: at}
}

// Next returns the place that the next step gets.
func (j *Journal) Next() layout.StepID { return j.next }

// Flush puts the steps so far into the batch.
func (j *Journal) Flush() {
	if block := j.block.Take(); block.Value != "" {
		j.batch.Set(block.Key, block.Value)
	}
}

// Keep starts the history with this transaction, or erases it, unless it is on or off already.
func (j *Journal) Keep(on bool) {
	switch {
	case on == j.state.Kept():
	case on:
		*j.state = layout.History{After: j.next.VLSN - 1, Time: layout.Micros(j.txn.Origin.GetUnixMicros())}
	default:
		*j.state, j.block = layout.History{}, layout.StepBlock{}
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
	stored := layout.StoredStep{At: step.At, Encoded: step.Encode()}
	if j.block.Add(stored); j.block.Full() {
		j.Flush()
	}
	step.Stored = len(stored.Encoded)
	j.state.Bytes += sizeOf(step, j.batch.Set)
}

// sizeOf returns the bytes that a stored step counts for, and emits the pairs of its indexes.
func sizeOf(step *layout.Step, emit func(key, value string)) int64 {
	bytes := step.Stored
	step.IndexPairs(func(key, value string) {
		bytes += len(key) + len(value)
		emit(key, value)
	})
	return int64(bytes)
}

// Erase makes the transaction's erasure. r must show all that came before the transaction.
func (j *Journal) Erase(r kv.Reader) error {
	switch erasure := j.txn.Erasure; {
	case erasure == nil || !j.state.Kept():
		return nil
	case len(erasure.Uuids) > 0:
		return j.forget(r, erasure.Uuids)
	default:
		return j.trim(r, vlsn.VLSN(erasure.Through))
	}
}

func (j *Journal) trim(r kv.Reader, through vlsn.VLSN) error {
	for pair, err := range kv.Walk(r, layout.StepsFrom(layout.StepID{VLSN: j.state.After + 1})) {
		var block []layout.StoredStep
		if err == nil {
			block, err = layout.DecodeStepBlock(pair.Value)
		}
		if err != nil {
			return err
		} else if len(block) == 0 || block[0].At.VLSN > through {
			break
		}
		if j.state.Time, err = j.rewrite(pair.Key, block, func(at layout.StepID) bool { return at.VLSN <= through }); err != nil {
			return err
		}
	}
	j.state.After = max(j.state.After, through)
	return nil
}

// rewrite stores a block again without some of its steps, and returns the time of the last of those.
func (j *Journal) rewrite(key string, block []layout.StoredStep, unwanted func(layout.StepID) bool) (last layout.Micros, _ error) {
	var rest layout.StepBlock
	for _, stored := range block {
		if !unwanted(stored.At) {
			rest.Add(stored)
			continue
		}
		step, err := stored.Decode()
		if err != nil {
			return 0, err
		}
		j.state.Bytes -= sizeOf(step, func(key, _ string) { j.batch.Delete(key) })
		last = step.Time
	}
	j.batch.Delete(key)
	if kept := rest.Take(); kept.Value != "" {
		j.batch.Set(kept.Key, kept.Value)
	}
	return last, nil
}

// forget erases the steps of some entries, under every UUID that a link has given them.
func (j *Journal) forget(r kv.Reader, given [][]byte) error {
	var uuids []layout.UUID
	for _, u := range given {
		if len(u) != len(layout.UUID{}) {
			return errors.New("it forgets a malformed UUID")
		}
		uuids = append(uuids, layout.UUID(u))
	}
	gone, done := map[layout.StepID]bool{}, map[layout.UUID]bool{}
	for ; len(uuids) > 0; uuids = uuids[1:] {
		if u := uuids[0]; !done[u] {
			aliases, err := j.forgetOne(r, u, gone)
			if done[u], uuids = true, append(uuids, aliases...); err != nil {
				return err
			}
		}
	}
	for places := slices.SortedFunc(maps.Keys(gone), layout.StepID.Compare); len(places) > 0; {
		key, block, err := blockOf(r, places[0])
		if err == nil {
			_, err = j.rewrite(key, block, func(at layout.StepID) bool { return gone[at] })
		}
		if err != nil {
			return err
		}
		for len(places) > 0 && indexOf(block, places[0]) >= 0 {
			places = places[1:]
		}
	}
	return nil
}

// forgetOne adds the steps of a UUID to gone, and puts one for each ID that it has had in their place. It returns the entry's other UUIDs.
func (j *Journal) forgetOne(r kv.Reader, u layout.UUID, gone map[layout.StepID]bool) (aliases []layout.UUID, _ error) {
	id := layout.Root
	for step, err := range stepsOf(context.Background(), tree.Tree{KV: r}, u, layout.StepID{VLSN: j.state.After + 1}) {
		if err != nil {
			return nil, err
		}
		if gone[step.At] = true; step.ID != id {
			id = step.ID
			j.Append(&layout.Step{Op: layout.StepForget, ID: id, UUID: u})
		}
		if step.Swaps() {
			aliases = append(aliases, step.UUID, step.Was.UUID)
		}
	}
	for pair, err := range kv.Walk(r, layout.ConflictsOf(u)) {
		if err != nil {
			return nil, err
		}
		j.batch.Delete(pair.Key)
	}
	return aliases, nil
}
