package tree

import (
	"cmp"
	"fmt"
	"slices"
	"sync"

	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// ValueRuns reads a spilled attribute from its blocks, in order and in bounded memory.
//
// Values of under 128 bytes come in runs, in which each is a lead byte, a byte with its length,
// and its text. That is how BER frames them too, so a server need not touch them one by one.
type ValueRuns struct {
	tree      Tree
	id        layout.ID
	attribute layout.Attribute
}

// Runs returns the values of a spilled attribute. The tree must have its blocks.
func (t Tree) Runs(id layout.ID, a layout.Attribute) *ValueRuns { return &ValueRuns{t, id, a} }

// chunkBytes is how much of the blocks one visit takes.
const chunkBytes = 128 << 10

var chunks = sync.Pool{New: func() any { return new([chunkBytes]byte) }}

// eachChunk shows take the blocks, and calls between after each visit.
func (v *ValueRuns) eachChunk(take func(block string), between func() error) error {
	all := layout.BlocksOf(v.id, v.attribute.Name)
	for span, more := all.After(all.Start), true; more; {
		size := 0
		more = false
		err := v.tree.KV.Visit(span, func(key, block string) bool {
			take(block)
			if size += len(block); size+layout.MaxBlockBytes > chunkBytes {
				span, more = span.After(key), true
			}
			return !more
		})
		if err == nil {
			err = between()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Measure returns the bytes of all runs, and tells long the length of each other value.
func (v *ValueRuns) Measure(long func(length int)) (runs int, _ error) {
	tally, err := readTally(v.tree.KV.Get, layout.TallyKey(v.id, v.attribute.Name))
	if err != nil || tally.Long == 0 {
		return tally.Short, err
	}
	var hashes []string
	err = v.eachChunk(func(block string) {
		for slot, rest, ok := layout.NextSlot(block); ok; slot, rest, ok = layout.NextSlot(rest) {
			switch {
			case slot.Elsewhere:
				hashes = append(hashes, slot.Clone().Text)
			case len(slot.Text) >= layout.LongValue:
				long(len(slot.Text))
			}
		}
	}, func() error {
		for ; len(hashes) > 0; hashes = hashes[1:] {
			value, err := v.elsewhere(hashes[0])
			if err != nil {
				return err
			}
			long(len(value))
		}
		return nil
	})
	return tally.Short, err
}

// Each hands the runs to short, where they hold only during the call, and each other value to long.
func (v *ValueRuns) Each(lead byte, short func(run []byte) error, long func(value string) error) error {
	room := chunks.Get().(*[chunkBytes]byte)
	defer chunks.Put(room)
	chunk, count := room[:0], 0
	err := v.eachChunk(func(block string) { chunk = append(chunk, block...) }, func() error {
		rest := chunk
		for chunk = room[:0]; len(rest) > 0; count++ {
			size, slots := layout.LeadShortSlots(rest, lead)
			if size > 0 {
				if err := short(rest[:size]); err != nil {
					return err
				}
			}
			if count, rest = count+slots, rest[size:]; len(rest) == 0 {
				break
			}
			slot, _, ok := layout.NextSlot(string(rest[:min(len(rest), layout.MaxSlotBytes)]))
			if !ok {
				return layout.ErrBlock
			}
			rest = rest[layout.SlotHead+len(slot.Text):]
			var err error
			if slot.Elsewhere {
				slot.Text, err = v.elsewhere(slot.Text)
			}
			if err == nil {
				err = long(slot.Text)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	return cmp.Or(err, checkCount(v.id, v.attribute, count))
}

func (v *ValueRuns) elsewhere(hash string) (string, error) {
	value, found, err := v.tree.spilledValue(layout.ValuesOf(v.id, v.attribute.Name).Start + hash)
	if !found && err == nil {
		err = fmt.Errorf("%w: entry %d lacks a long value of %s", pebbledb.ErrDamaged, v.id, v.attribute.Name)
	}
	return value.Text, err
}

// all returns the values. Those of a run share one allocation.
func (v *ValueRuns) all() (values []string, _ error) {
	values = slices.Grow(values, int(min(v.attribute.Spilled, MaxEntryValues)))
	err := v.Each(0, func(run []byte) error {
		for slot, rest, ok := layout.NextSlot(string(run)); ok; slot, rest, ok = layout.NextSlot(rest) {
			values = append(values, slot.Text)
		}
		return nil
	}, func(value string) error {
		values = append(values, value)
		return nil
	})
	return values, err
}
