// Package replica is the replica's side of one stream: it searches for the
// matchpoint, rolls back, appends what the master sends, and acknowledges.
//
// It acknowledges only what its log has synced, and appends only records that
// continue its fingerprint chain. It owns no goroutine and reads no clock: the
// caller feeds it messages and sends what it returns. Start at New.
package replica

import (
	"fmt"

	"github.com/repnode/repnode/rollback"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/syncup"
	"github.com/repnode/repnode/vlsn"
)

// Log is what a replica needs of its log.
type Log interface {
	stream.View
	rollback.Log
	Append(...vlsn.Record)
	Synced() vlsn.VLSN
	SetDurable(vlsn.VLSN)
}

// Syncup describes a finished handshake.
type Syncup struct {
	syncup.Result
	Verdict rollback.Verdict
	// RolledBack counts the transactions that were saved as lost.
	RolledBack int
	// Exchange holds the questions and answers in order. A local search has none.
	Exchange []stream.Message
}

// Effects is what the caller must do after a step.
type Effects struct {
	// Send is the next message for the feeder, if any.
	Send stream.Message
	// Syncup is set by the step that finishes the handshake.
	Syncup *Syncup
	// Restore is set when the stream is over and a network restore must follow.
	Restore *stream.RestoreResponse
}

type phase uint8

const (
	searching phase = iota
	streaming
	awaitingRestore
)

// Replica is the replica's end of one stream, to the master of one term.
type Replica struct {
	log   Log
	saver rollback.Saver
	term  vlsn.Term

	phase    phase
	search   *syncup.Search
	exchange []stream.Message
	round    stream.Round
	acked    stream.Ack
	// owed says that the feeder needs a sign of life, even if there is no news.
	owed bool
}

// New starts a syncup, and returns the messages that open the stream.
func New(log Log, saver rollback.Saver, hello stream.Hello) (*Replica, []stream.Message) {
	r := &Replica{log: log, saver: saver, term: hello.Term, search: syncup.NewSearch(log)}
	if hello.Local {
		return r, []stream.Message{hello}
	}
	request, _ := r.search.Next()
	r.exchange = append(r.exchange, request)
	return r, []stream.Message{hello, request}
}

// Step takes a message from the feeder. After an error the stream must end; one
// that wraps stream.ErrProtocol or vlsn.ErrOutOfRange ends nothing else.
func (r *Replica) Step(m stream.Message) (Effects, error) {
	switch m := m.(type) {
	case stream.Batch:
		if r.phase == streaming {
			return Effects{}, r.append(m)
		}
	case stream.Partial:
		if r.phase == streaming {
			r.owed = true
			return Effects{}, nil
		}
	case stream.RestoreResponse:
		if r.phase == awaitingRestore {
			return Effects{Restore: &m}, nil
		}
	case stream.LocalView:
		if r.phase == searching {
			result, err := syncup.LocalMatchpoint(r.log, m.View)
			if err != nil {
				return Effects{}, fmt.Errorf("%w: local search: %w", stream.ErrProtocol, err)
			}
			return r.conclude(result)
		}
	default:
		if r.phase == searching {
			return r.probe(m)
		}
	}
	return Effects{}, fmt.Errorf("%w: unexpected %T from the feeder", stream.ErrProtocol, m)
}

func (r *Replica) probe(answer stream.Message) (Effects, error) {
	if err := r.search.Step(answer); err != nil {
		return Effects{}, err
	}
	r.exchange = append(r.exchange, answer)
	if request, more := r.search.Next(); more {
		r.exchange = append(r.exchange, request)
		return Effects{Send: request}, nil
	}
	return r.conclude(r.search.Result())
}

func (r *Replica) conclude(result syncup.Result) (Effects, error) {
	verdict, lost, err := rollback.Run(r.log, r.saver, result.Found, result.Diverged)
	if err != nil {
		return Effects{}, err
	}
	effects := Effects{Syncup: &Syncup{Result: result, Verdict: verdict, RolledBack: lost, Exchange: r.exchange}}
	if result.Found {
		r.phase, effects.Send = streaming, stream.StartStream{From: result.Matchpoint + 1}
	} else {
		r.phase, effects.Send = awaitingRestore, stream.RestoreRequest{}
	}
	return effects, nil
}

func (r *Replica) append(batch stream.Batch) error {
	last := r.log.Last()
	for _, record := range batch.Records {
		if err := record.Follows(last); err != nil {
			return fmt.Errorf("%w: %w", stream.ErrProtocol, err)
		}
		if record.Term > r.term {
			return fmt.Errorf("%w: record %d has term %d, on a stream of term %d", stream.ErrProtocol, record.VLSN, record.Term, r.term)
		}
		last = record.Position
	}
	r.log.Append(batch.Records...)
	r.log.SetDurable(min(batch.Durable, last.VLSN))
	r.round = max(r.round, batch.Round)
	return nil
}

// Ack returns the acknowledgement to send, if the feeder has yet to hear it.
func (r *Replica) Ack() (stream.Ack, bool) {
	ack := stream.Ack{Synced: r.log.Synced(), Round: r.round}
	if r.phase != streaming || (ack == r.acked && !r.owed) {
		return stream.Ack{}, false
	}
	r.acked, r.owed = ack, false
	return ack, true
}
