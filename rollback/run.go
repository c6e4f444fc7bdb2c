package rollback

import (
	"errors"
	"fmt"
	"iter"

	"github.com/repnode/repnode/vlsn"
)

// ErrDurableDiverged stops a replica whose durable records are not its master's.
var ErrDurableDiverged = errors.New("this node holds durable records that the master lacks")

// Log is what a rollback needs of the replica's log.
type Log interface {
	Last() vlsn.Position
	Durable() vlsn.VLSN
	Read(from, to vlsn.VLSN, maxBytes int) ([]vlsn.Record, error)
	Truncate(to vlsn.VLSN) error
}

// Loss is a run of transactions that are about to leave the log.
type Loss struct {
	// Last is where the log ended. It identifies the loss: saving one twice keeps one copy.
	Last vlsn.Position
	// Certain is false when there was no matchpoint, so the group may have kept some.
	Certain      bool
	Transactions iter.Seq2[vlsn.Record, error]
}

// Saver keeps lost transactions. When Save returns nil they survive a power cut.
type Saver interface {
	Save(Loss) error
}

// Run reaches the verdict on a search's result and carries it out, short of the
// restore. It returns the verdict and the number of transactions saved.
func Run(log Log, saver Saver, matched bool, diverged vlsn.VLSN) (Verdict, int, error) {
	last := log.Last()
	tail := Tail{Matched: matched, Diverged: diverged, Durable: log.Durable(), Last: last.VLSN}
	from := tail.Durable + 1
	if matched {
		from = max(from, diverged)
	}
	lost := Transactions(log, from, last.VLSN)
	for _, err := range lost {
		if err != nil {
			return 0, 0, err
		}
		tail.Transactions++
	}
	verdict := Verify(tail)
	if verdict == Refuse {
		return verdict, 0, fmt.Errorf("%w: the logs differ from VLSN %d, and %d is durable here; "+
			"check which side is right, then replace this folder's content with `repnode restore`", ErrDurableDiverged, diverged, tail.Durable)
	}
	// Save first: a crash after the truncation would leave no copy of them.
	if tail.Transactions > 0 {
		if err := saver.Save(Loss{Last: last, Certain: matched, Transactions: lost}); err != nil {
			return verdict, 0, fmt.Errorf("save the transactions to roll back: %w", err)
		}
	}
	if verdict == Truncate || verdict == SaveAndTruncate {
		return verdict, tail.Transactions, log.Truncate(diverged - 1)
	}
	return verdict, tail.Transactions, nil
}

// Transactions yields the transactions among the records from one VLSN to another.
func Transactions(log Log, from, to vlsn.VLSN) iter.Seq2[vlsn.Record, error] {
	const readBytes = 1 << 20
	return func(yield func(vlsn.Record, error) bool) {
		for next := from; next <= to; {
			records, err := log.Read(next, to, readBytes)
			if err != nil {
				yield(vlsn.Record{}, err)
				return
			}
			for _, record := range records {
				if record.Kind == vlsn.Transaction && !yield(record, nil) {
					return
				}
			}
			next += vlsn.VLSN(len(records))
		}
	}
}
