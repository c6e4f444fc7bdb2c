// Package feeder is the master's side of replication: it answers a replica's
// syncup, says what to stream next, and counts acknowledgements.
//
// Nothing here does I/O of its own or reads a clock. A Feeder serves one stream;
// a Tally turns all streams' acknowledgements into the durable VLSN.
package feeder

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/syncup"
	"github.com/repnode/repnode/vlsn"
)

// errClosed is what a local view returns once its stream has ended.
var errClosed = errors.New("the feeder's stream has ended")

// Feeder is the master's end of one replica's stream.
type Feeder struct {
	log       stream.View
	responder *syncup.Responder
	closed    atomic.Bool

	streaming bool
	sent      vlsn.VLSN
	durable   vlsn.VLSN
	round     stream.Round
	acked     stream.Ack
	window    window
}

// New returns a feeder that awaits the replica's search.
func New(log stream.View) *Feeder {
	return &Feeder{log: log, responder: syncup.NewResponder(log)}
}

// Step takes a message from the replica and returns the reply, if there is one.
// A RestoreRequest is the caller's to answer, since it concerns the whole group.
func (f *Feeder) Step(now time.Duration, m stream.Message) (stream.Message, error) {
	switch m := m.(type) {
	case stream.EntryRequest:
		if !f.streaming {
			return f.responder.Answer(m)
		}
	case stream.StartStream:
		if !f.streaming && m.From > 0 && m.From-1 <= f.log.Range().Last {
			f.streaming, f.sent = true, m.From-1
			return nil, nil
		}
	case stream.Ack:
		if f.streaming && m.Synced <= f.sent && m.Round <= f.round && m.Synced >= f.acked.Synced && m.Round >= f.acked.Round {
			f.acked = m
			f.window.acknowledged(now, m.Synced)
			return nil, nil
		}
	}
	return nil, fmt.Errorf("%w: unexpected %T from a replica", stream.ErrProtocol, m)
}

// Streaming reports whether the syncup has ended in StartStream.
func (f *Feeder) Streaming() bool { return f.streaming }

// Acked returns the replica's latest acknowledgement on this stream.
func (f *Feeder) Acked() stream.Ack { return f.acked }

// Due reports whether it is time to tell the replica of any of these, and the first
// record that it lacks. Records may wait for the acknowledgement of earlier ones.
func (f *Feeder) Due(last, durable vlsn.VLSN, round stream.Round) (next vlsn.VLSN, due bool) {
	return f.sent + 1, f.streaming && (f.sent < last && f.window.open() || f.durable < durable || f.round < round)
}

// Batch returns the message that carries the next records, which may be none.
func (f *Feeder) Batch(now time.Duration, records []vlsn.Record, durable vlsn.VLSN, round stream.Round) stream.Batch {
	if len(records) > 0 && records[0].VLSN != f.sent+1 {
		panic(fmt.Sprintf("feeder: sending %d after %d", records[0].VLSN, f.sent))
	}
	f.sent += vlsn.VLSN(len(records))
	f.durable, f.round = durable, round
	f.window.sent(now, records)
	return stream.Batch{Records: records, Durable: durable, Round: round}
}

// Close ends the stream. The master must call it before its log can be rolled back.
func (f *Feeder) Close() { f.closed.Store(true) }

// View returns the log for a replica in the same process to search, from any goroutine.
func (f *Feeder) View() stream.View { return localView{f} }

type localView struct{ feeder *Feeder }

func (v localView) Range() vlsn.Range { return v.feeder.log.Range() }

func (v localView) At(at vlsn.VLSN) (vlsn.Position, error) {
	if v.feeder.closed.Load() {
		return vlsn.Position{}, errClosed
	}
	position, err := v.feeder.log.At(at)
	// Check again after the read: a replica must never roll back to match a log
	// that is no longer a master's.
	if v.feeder.closed.Load() {
		return vlsn.Position{}, errClosed
	}
	return position, err
}
