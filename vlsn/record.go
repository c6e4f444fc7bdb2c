// Package vlsn is the replicated log: its positions, its records, and their
// storage on pebble.
//
// Every record carries a fingerprint that chains it to the record before, so
// two logs with equal fingerprints at one VLSN hold the same history up to it.
// Start at Record, then Log.
package vlsn

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
)

// VLSN is a record's place in the log. The first record has VLSN 1.
type VLSN uint64

// Term numbers the reigns of masters. No term has two.
type Term uint64

// Fingerprint identifies a record together with all the history before it.
type Fingerprint [16]byte

// String returns the fingerprint in hexadecimal.
func (f Fingerprint) String() string { return hex.EncodeToString(f[:]) }

// Position names one point of one history.
type Position struct {
	VLSN        VLSN
	Term        Term
	Fingerprint Fingerprint
}

// Origin is the position of a group's empty log.
func Origin(group [16]byte) Position { return Position{Fingerprint: group} }

// Range is the stretch of positions that a log can still compare. Base is the
// last record that it dropped, or 0: its position is known, its content is gone.
type Range struct {
	Base, Last VLSN
}

// Kind says what a record's payload holds.
type Kind uint8

// The kinds of record. Their numbers are part of the stored format.
const (
	Transaction Kind = 1
	TermStart   Kind = 2
	Membership  Kind = 3
)

// String returns the kind's name, as log dumps print it.
func (k Kind) String() string {
	switch k {
	case Transaction:
		return "transaction"
	case TermStart:
		return "term-start"
	case Membership:
		return "membership"
	}
	return fmt.Sprintf("kind-%d", uint8(k))
}

// MaxPayload is the size of the largest payload that a log takes: a transaction
// of 64 MiB, with room for what the master adds to it.
const MaxPayload = 96 << 20

// Record is one whole transaction, or one event of the group itself.
// Its payload is shared between readers and must not be changed.
type Record struct {
	Position
	Kind    Kind
	Payload []byte
}

// Next returns the record that follows p.
func (p Position) Next(term Term, kind Kind, payload []byte) Record {
	var head [33]byte
	copy(head[:], p.Fingerprint[:])
	binary.BigEndian.PutUint64(head[16:], uint64(p.VLSN+1))
	binary.BigEndian.PutUint64(head[24:], uint64(term))
	head[32] = byte(kind)
	hash := sha256.New()
	hash.Write(head[:])
	hash.Write(payload)
	var sum [sha256.Size]byte
	return Record{
		Position: Position{VLSN: p.VLSN + 1, Term: term, Fingerprint: Fingerprint(hash.Sum(sum[:0]))},
		Kind:     kind,
		Payload:  payload,
	}
}

// Follows returns an error unless r is a well-formed successor of prev.
func (r Record) Follows(prev Position) error {
	switch {
	case r.VLSN != prev.VLSN+1:
		return fmt.Errorf("record %d comes after record %d", r.VLSN, prev.VLSN)
	case r.Term < prev.Term:
		return fmt.Errorf("record %d has term %d, after term %d", r.VLSN, r.Term, prev.Term)
	case r.Kind < Transaction || r.Kind > Membership:
		return fmt.Errorf("record %d is of unknown %v", r.VLSN, r.Kind)
	case len(r.Payload) > MaxPayload:
		return fmt.Errorf("record %d has %d bytes, over the limit of %d", r.VLSN, len(r.Payload), MaxPayload)
	case prev.Next(r.Term, r.Kind, r.Payload).Fingerprint != r.Fingerprint:
		return fmt.Errorf("record %d does not match its fingerprint", r.VLSN)
	}
	return nil
}

// recordOverhead stands for a record's key and header, so that limits in bytes
// also bound a run of empty records.
const recordOverhead = 48

// Size is what the record counts for in every limit that is given in bytes.
func (r Record) Size() int { return len(r.Payload) + recordOverhead }
