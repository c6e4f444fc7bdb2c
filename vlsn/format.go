package vlsn

import (
	"encoding/binary"
	"fmt"

	"github.com/repnode/repnode/vlsn/pebbledb"
)

// The log's keys. VLSNs in keys are big-endian, so records sort in order.
//
//	b         the base, encoded as a record without payload
//	d         the durable VLSN, as last stored without an append
//	l         the label
//	m <vlsn>  a copy of a membership record's payload, which outlives trimming
//	r <vlsn>  a record
//	v         the term, then the ID voted for
const (
	prefixMembership = 'm'
	prefixRecord     = 'r'
)

var (
	keyBase    = []byte("b")
	keyDurable = []byte("d")
	keyLabel   = []byte("l")
	keyVote    = []byte("v")
)

func key(prefix byte, v VLSN) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 9), prefix), uint64(v))
}

func keyVLSN(key []byte) (VLSN, error) {
	if len(key) != 9 {
		return 0, fmt.Errorf("%w: log key %x", pebbledb.ErrDamaged, key)
	}
	return VLSN(binary.BigEndian.Uint64(key[1:])), nil
}

// stored is a record as the disk holds it.
type stored struct {
	Record
	// end is the size of all records up to this one, which lets trimming bisect.
	end uint64
	// durable rides in each record because a key of its own, rewritten with every
	// append, would make all of pebble's tables overlap.
	durable VLSN
}

const storedHeader = 8 + 8 + 1 + 16 + 8 + 8

func (s stored) append(to []byte) []byte {
	to = binary.BigEndian.AppendUint64(to, uint64(s.VLSN))
	to = binary.BigEndian.AppendUint64(to, uint64(s.Term))
	to = append(to, byte(s.Kind))
	to = append(to, s.Fingerprint[:]...)
	to = binary.BigEndian.AppendUint64(to, s.end)
	to = binary.BigEndian.AppendUint64(to, uint64(s.durable))
	return append(to, s.Payload...)
}

// decodeStored returns a record whose payload points into value.
func decodeStored(value []byte) (stored, error) {
	if len(value) < storedHeader {
		return stored{}, fmt.Errorf("%w: a log record of %d bytes", pebbledb.ErrDamaged, len(value))
	}
	return stored{
		Record: Record{
			Position: Position{
				VLSN:        VLSN(binary.BigEndian.Uint64(value)),
				Term:        Term(binary.BigEndian.Uint64(value[8:])),
				Fingerprint: Fingerprint(value[17:33]),
			},
			Kind:    Kind(value[16]),
			Payload: value[storedHeader:],
		},
		end:     binary.BigEndian.Uint64(value[33:]),
		durable: VLSN(binary.BigEndian.Uint64(value[41:])),
	}, nil
}
