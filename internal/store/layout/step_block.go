package layout

import (
	"github.com/klauspost/compress/s2"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/vlsn"
)

// StoredStep is a step that has not been decoded.
type StoredStep struct {
	At      StepID
	Encoded string
}

// StepBlock collects steps in order, to be stored under one key. With a key for each, and
// uncompressed, they would fill the memtable half as fast again as the changes themselves.
type StepBlock struct {
	raw  []byte
	last StepID
}

// stepBlockBytes is about how much a block holds, all of which reading one step decompresses.
const stepBlockBytes = 8 << 10

// Add appends a step.
func (b *StepBlock) Add(s StoredStep) {
	b.raw = appendString(appendUvarints(b.raw, uint64(s.At.VLSN-b.last.VLSN), s.At.Number), s.Encoded)
	b.last = s.At
}

// Full reports whether the block should be stored.
func (b *StepBlock) Full() bool { return len(b.raw) >= stepBlockBytes }

// Take empties the block, and returns its pair. The value is "" if it was empty.
func (b *StepBlock) Take() (p kv.Pair) {
	if len(b.raw) > 0 {
		p = kv.Pair{Key: StepKey(b.last), Value: string(s2.EncodeSnappy(nil, b.raw))}
	}
	b.raw, b.last = b.raw[:0], StepID{}
	return p
}

// DecodeStepBlock returns the steps in the value of a block. They share their memory.
func DecodeStepBlock(value string) (steps []StoredStep, _ error) {
	// Snappy cannot shrink anything further, so a damaged length causes no huge allocation.
	const mostGain = 32
	var d decoder
	compressed := []byte(value)
	if size, err := s2.DecodedLen(compressed); err != nil || size > mostGain*len(value) {
		d.fail()
	} else if raw, err := s2.Decode(nil, compressed); err != nil {
		d.fail()
	} else {
		d.rest = string(raw)
	}
	for at := (StepID{}); d.rest != ""; {
		at = StepID{at.VLSN + vlsn.VLSN(d.uvarint()), d.uvarint()}
		steps = append(steps, StoredStep{at, d.string()})
	}
	return steps, d.check("block of the history")
}
