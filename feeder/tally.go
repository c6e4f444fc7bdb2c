package feeder

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Tally counts the acknowledgements of one term, the master's own among them.
type Tally struct {
	termStart vlsn.VLSN
	acks      map[stream.MemberID]stream.Ack
}

// NewTally starts counting for the term whose first record is at termStart.
func NewTally(termStart vlsn.VLSN) *Tally {
	return &Tally{termStart: termStart, acks: map[stream.MemberID]stream.Ack{}}
}

// Record notes a member's latest acknowledgement.
func (t *Tally) Record(member stream.MemberID, ack stream.Ack) { t.acks[member] = ack }

// Forget drops a member's acknowledgements, as each new syncup must.
func (t *Tally) Forget(member stream.MemberID) { delete(t.acks, member) }

// Count is what the voters have acknowledged between them.
type Count struct {
	// Durable is the highest record of this term that a majority has synced, or 0.
	Durable vlsn.VLSN
	// All is the highest record that every voter has synced.
	All vlsn.VLSN
	// Round is the latest round that a majority has echoed.
	Round stream.Round
}

// Count weighs the acknowledgements of the given voters.
func (t *Tally) Count(voters []stream.MemberID) Count {
	acks := make([]stream.Ack, 0, 9)
	for _, voter := range voters {
		acks = append(acks, t.acks[voter])
	}
	// In ascending order, a majority has reached at least what this one has.
	middle := (len(acks) - 1) / 2
	slices.SortFunc(acks, func(a, b stream.Ack) int { return cmp.Compare(a.Synced, b.Synced) })
	count := Count{All: acks[0].Synced}
	// An older term's record on a majority can still lose an election, and be rolled back.
	if acks[middle].Synced >= t.termStart {
		count.Durable = acks[middle].Synced
	}
	slices.SortFunc(acks, func(a, b stream.Ack) int { return cmp.Compare(a.Round, b.Round) })
	count.Round = acks[middle].Round
	return count
}
