// Package rollback decides what happens to the records that a replica holds
// beyond its matchpoint, and carries that out.
//
// It never removes a durable record, and never removes a transaction before a
// copy of it is safe on disk. Start at Verify.
package rollback

import "github.com/repnode/repnode/vlsn"

// Tail describes the end of a replica's log after a matchpoint search.
type Tail struct {
	// Matched says that a matchpoint was found; it is the record before Diverged.
	Matched bool
	// Diverged is the lowest VLSN known not to be the master's, or Last+1.
	Diverged      vlsn.VLSN
	Durable, Last vlsn.VLSN
	// Transactions counts those among the records that would go.
	Transactions int
}

// Verdict is what must happen to a Tail.
type Verdict uint8

// The verdicts.
const (
	// Stream: nothing diverged.
	Stream Verdict = iota + 1
	// Truncate: the diverged records hold no transaction.
	Truncate
	// SaveAndTruncate: save the diverged transactions, then remove them.
	SaveAndTruncate
	// SaveAndRestore: save what may have been lost, then copy a peer.
	SaveAndRestore
	// Refuse: a durable record diverged, which only an operator or a damaged disk can cause.
	Refuse
)

// Verify decides what must happen to the records beyond the matchpoint.
func Verify(tail Tail) Verdict {
	switch {
	case tail.Diverged <= tail.Durable:
		return Refuse
	case !tail.Matched:
		return SaveAndRestore
	case tail.Diverged > tail.Last:
		return Stream
	case tail.Transactions == 0:
		return Truncate
	}
	return SaveAndTruncate
}
