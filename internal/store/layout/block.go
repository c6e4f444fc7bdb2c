package layout

import (
	"strings"

	"github.com/repnode/repnode/internal/store/kv"
)

// Blocks is the space in which the values of spilled attributes stand a second time, side by side and in order.
const Blocks Space = 'b'

const (
	// BlockValues is how many consecutive Orders share a block.
	BlockValues = 64
	// maxInBlock is the length of the longest value that a block holds itself.
	maxInBlock = 255
	// MaxBlockBytes bounds the size of a block.
	MaxBlockBytes = BlockValues * (2 + maxInBlock)
	// elsewhere marks the slot of a longer value.
	elsewhere = 0x80
)

// BlocksBuild stands in a Build for the blocks, in place of an index.
const BlocksBuild Index = 0

// BlocksOf is the span of all blocks of a spilled attribute.
func BlocksOf(id ID, attribute string) kv.Span {
	return kv.Prefix(numberKey(Blocks, uint64(id), attribute+"\x00"))
}

// BlockKey is the key of the block for the value with an Order.
func BlockKey(id ID, attribute string, order uint64) string {
	var buf [96]byte
	b := append(append(appendNumber(append(buf[:0], byte(Blocks)), uint64(id)), attribute...), 0)
	return string(appendNumber(b, order/BlockValues))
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

// Block is what is left to read of a block.
type Block string

// Next takes the first slot. Unless ok is set, the block is at its end or damaged: see Check.
func (b *Block) Next() (s Slot, ok bool) {
	rest := string(*b)
	if len(rest) < 2 || len(rest) < 2+int(rest[1]) {
		return s, false
	}
	end := 2 + int(rest[1])
	*b = Block(rest[end:])
	return Slot{rest[0] &^ elsewhere, rest[2:end], rest[0] >= elsewhere}, true
}

// Check returns an error if anything is left after the last slot.
func (b Block) Check() error { return (&decoder{rest: string(b)}).end("block of values") }

// Clone returns a copy that shares no memory.
func (b Block) Clone() Block { return Block(strings.Clone(string(b))) }

// Clone returns a copy that shares no memory.
func (s Slot) Clone() Slot { return Slot{s.Place, strings.Clone(s.Text), s.Elsewhere} }
