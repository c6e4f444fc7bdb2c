package layout

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Blocks is the space in which the values of spilled attributes stand a second time, side by side and in order.
const Blocks Space = 'b'

const (
	// BlockValues is how many consecutive Orders share a block.
	BlockValues = 128
	// maxInBlock is the length of the longest value that a block holds itself.
	maxInBlock = 255
	// SlotHead is the size of a slot before its text.
	SlotHead = 2
	// MaxSlotBytes bounds the size of a slot.
	MaxSlotBytes = SlotHead + maxInBlock
	// MaxBlockBytes bounds the size of a block.
	MaxBlockBytes = BlockValues * MaxSlotBytes
	// elsewhere marks the slot of a longer value.
	elsewhere = 0x80
)

// BlocksBuild stands in a Build for the blocks, in place of an index.
const BlocksBuild Index = 0

// BlocksOf is the span of all blocks of a spilled attribute, and their Tally.
func BlocksOf(id ID, attribute string) kv.Span {
	return kv.Prefix(TallyKey(id, attribute))
}

// TallyKey is the key of a spilled attribute's Tally, and the start of the keys of its blocks.
func TallyKey(id ID, attribute string) string { return numberKey(Blocks, uint64(id), attribute+"\x00") }

// BlockKey is the key of the block for the value with an Order.
func BlockKey(id ID, attribute string, order uint64) string {
	var buf [96]byte
	b := append(append(appendNumber(append(buf[:0], byte(Blocks)), uint64(id)), attribute...), 0)
	return string(appendNumber(b, order/BlockValues))
}

// LongValue is the length from which a Tally does not count a value's bytes.
const LongValue = 128

// Tally sums up the blocks of an attribute.
type Tally struct {
	// Short is the size of the slots that hold a value below LongValue, and Long the number of the others.
	Short, Long int
}

// Add counts a block, or with a sign of -1 takes it out.
func (t *Tally) Add(block string, sign int) {
	for slot, rest, ok := NextSlot(block); ok; slot, rest, ok = NextSlot(rest) {
		if slot.Elsewhere || len(slot.Text) >= LongValue {
			t.Long += sign
		} else {
			t.Short += sign * (SlotHead + len(slot.Text))
		}
	}
}

// Encode returns the stored form, which is "" for no blocks.
func (t Tally) Encode() string {
	if t == (Tally{}) {
		return ""
	}
	return string(binary.AppendUvarint(binary.AppendUvarint(nil, uint64(t.Short)), uint64(t.Long)))
}

// DecodeTally reverses Encode.
func DecodeTally(value string) (Tally, error) {
	if value == "" {
		return Tally{}, nil
	}
	d := decoder{rest: value}
	t := Tally{int(d.uvarint()), int(d.uvarint())}
	return t, d.end("tally of blocks")
}

// Slot is one value in a block.
type Slot struct {
	// Place is the value's Order within its block.
	Place byte
	// Text is the value or, if Elsewhere is set, what its ValueKey has beyond the start of ValuesOf.
	Text      string
	Elsewhere bool
}

// SlotOf returns the slot of the value under a ValueKey.
func SlotOf(key string, v Value) Slot {
	place := byte(v.Order % BlockValues)
	if len(v.Text) > maxInBlock {
		return Slot{place, key[len(key)-valueHashSize:], true}
	}
	return Slot{place, v.Text, false}
}

// Append adds the slot to a block whose slots all have lower places.
func (s Slot) Append(block []byte) []byte {
	if s.Elsewhere {
		s.Place |= elsewhere
	}
	return append(append(block, s.Place, byte(len(s.Text))), s.Text...)
}

// ErrBlock is the damage of a block that ends within a slot.
var ErrBlock = fmt.Errorf("%w: malformed block of values", pebbledb.ErrDamaged)

// NextSlot splits the first slot off a block. Unless ok is set, the block is at its end or damaged.
func NextSlot(block string) (s Slot, rest string, ok bool) {
	if len(block) < SlotHead || len(block) < SlotHead+int(block[1]) {
		return s, block, false
	}
	end := SlotHead + int(block[1])
	return Slot{block[0] &^ elsewhere, block[SlotHead:end], block[0] >= elsewhere}, block[end:], true
}

// CutSlot returns the slots of a block before a place, and those after it.
func CutSlot(block string, place byte) (before, after string) {
	for after = block; ; {
		slot, rest, ok := NextSlot(after)
		switch before = block[:len(block)-len(after)]; {
		case !ok || slot.Place > place:
			return before, after
		case slot.Place == place:
			return before, rest
		}
		after = rest
	}
}

// LeadShortSlots overwrites with lead the places of the first slots, as long as they
// hold a value themselves that is shorter than LongValue. It returns their size and number.
func LeadShortSlots(block []byte, lead byte) (size, slots int) {
	for size+SlotHead <= len(block) && block[size] < elsewhere && block[size+1] < LongValue {
		end := size + SlotHead + int(block[size+1])
		if end > len(block) {
			break
		}
		block[size], size, slots = lead, end, slots+1
	}
	return size, slots
}

// Clone returns a copy that shares no memory.
func (s Slot) Clone() Slot { return Slot{s.Place, strings.Clone(s.Text), s.Elsewhere} }
