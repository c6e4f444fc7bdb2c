package tree

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

func checkCount(id layout.ID, a layout.Attribute, found int) error {
	if uint64(found) != a.Spilled {
		return fmt.Errorf("%w: entry %d has %d values of %s, and not %d", pebbledb.ErrDamaged, id, found, a.Name, a.Spilled)
	}
	return nil
}

// slotEdit fills or empties the slot of the value with an order.
type slotEdit struct {
	order   uint64
	slot    layout.Slot
	removes bool
}

// blocksAfter emits the blocks that edits change, and their tally. What has become empty is "".
func blocksAfter(id layout.ID, attribute string, edits []slotEdit, read func(key string) (string, bool, error), emit func(key, block string)) error {
	if len(edits) == 0 {
		return nil
	}
	tallyKey := layout.TallyKey(id, attribute)
	tally, err := readTally(read, tallyKey)
	if err != nil {
		return err
	}
	slices.SortFunc(edits, func(a, b slotEdit) int { return cmp.Compare(a.order, b.order) })
	var next []byte
	for len(edits) > 0 {
		key, number := layout.BlockKey(id, attribute, edits[0].order), edits[0].order/layout.BlockValues
		stored, _, err := read(key)
		if err != nil {
			return err
		}
		tally.Add(stored, -1)
		for next = next[:0]; len(edits) > 0 && edits[0].order/layout.BlockValues == number; edits = edits[1:] {
			var before string
			before, stored = layout.CutSlot(stored, byte(edits[0].order%layout.BlockValues))
			if next = append(next, before...); !edits[0].removes {
				next = edits[0].slot.Append(next)
			}
		}
		block := string(next) + stored
		tally.Add(block, 1)
		emit(key, block)
	}
	emit(tallyKey, tally.Encode())
	return nil
}

func readTally(read func(key string) (string, bool, error), key string) (layout.Tally, error) {
	stored, _, err := read(key)
	if err != nil {
		return layout.Tally{}, err
	}
	return layout.DecodeTally(stored)
}

// BlocksOf emits the blocks that the spilled values of e call for.
func (t Tree) BlocksOf(e Entry, emit func(key, block string)) error {
	for _, a := range e.Attributes {
		if a.Spilled == 0 {
			continue
		}
		var edits []slotEdit
		for pair, err := range kv.Walk(t.KV, layout.ValuesOf(e.ID, a.Name)) {
			var value layout.Value
			if err == nil {
				value, err = layout.DecodeValue(pair.Value)
			}
			if err != nil {
				return err
			}
			edits = append(edits, slotEdit{order: value.Order, slot: layout.SlotOf(pair.Key, value).Clone()})
		}
		if err := blocksAfter(e.ID, a.Name, edits, func(string) (string, bool, error) { return "", false, nil }, emit); err != nil {
			return err
		}
	}
	return nil
}

// noteSlot keeps an edit for writeBlocks, so that each block is written once.
func (ed *Editor) noteSlot(edit slotEdit) {
	if ed.KeepsBlocks {
		ed.slotEdits = append(ed.slotEdits, edit)
	}
}

// writeBlocks makes the edits that have been noted, all for one attribute.
func (ed *Editor) writeBlocks(id layout.ID, attribute string) error {
	edits := ed.slotEdits
	ed.slotEdits = nil
	return blocksAfter(id, attribute, edits, ed.KV.Get, func(key, block string) {
		if block == "" {
			ed.Writes.Delete(key)
		} else {
			ed.Writes.Set(key, block)
		}
	})
}

func (ed *Editor) dropBlocks(id layout.ID, attribute string) error {
	if !ed.KeepsBlocks {
		return nil
	}
	for pair, err := range kv.Walk(ed.KV, layout.BlocksOf(id, attribute)) {
		if err != nil {
			return err
		}
		ed.Writes.Delete(strings.Clone(pair.Key))
	}
	return nil
}
