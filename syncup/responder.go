package syncup

import (
	"errors"
	"fmt"

	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Responder is the feeder's side of a syncup.
type Responder struct {
	own   stream.View
	asked bool
}

// NewResponder answers from the master's log, which includes the records that it
// has sent but not yet synced.
func NewResponder(own stream.View) *Responder { return &Responder{own: own} }

// Answer replies to one of the replica's questions.
func (r *Responder) Answer(request stream.EntryRequest) (stream.Message, error) {
	first := !r.asked
	r.asked = true
	for {
		bounds := r.own.Range()
		if request.VLSN > bounds.Last && !first {
			return nil, fmt.Errorf("%w: EntryRequest %d is above the log's end at %d", stream.ErrProtocol, request.VLSN, bounds.Last)
		}
		position, err := r.own.At(min(max(request.VLSN, bounds.Base), bounds.Last))
		switch {
		case errors.Is(err, vlsn.ErrOutOfRange) && r.own.Range() != bounds:
			// A trim that began before this syncup has just finished.
		case err != nil:
			return nil, err
		case request.VLSN < bounds.Base:
			return stream.EntryNotFound{Base: position}, nil
		case request.VLSN > bounds.Last:
			return stream.AlternateMatchpoint{Position: position}, nil
		default:
			return stream.Entry{Position: position}, nil
		}
	}
}

// LocalMatchpoint runs the whole search straight on the feeder's log. Its result
// equals the wire's.
func LocalMatchpoint(replica, feeder stream.View) (Result, error) {
	search, responder := NewSearch(replica), NewResponder(feeder)
	for request, more := search.Next(); more; request, more = search.Next() {
		answer, err := responder.Answer(request)
		if err == nil {
			err = search.Step(answer)
		}
		if err != nil {
			return Result{}, err
		}
	}
	return search.Result(), nil
}
