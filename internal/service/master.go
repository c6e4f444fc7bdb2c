package service

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// indexPatience is how long a write waits for an index that its judgement needs.
const indexPatience = 5 * time.Second

// writer judges and orders a master's transactions, one at a time.
type writer struct {
	now func() time.Time

	mu       sync.Mutex
	sequence *host.Sequence
	planner  *store.Planner
	// configured, unless it is nil, is closed when the next change of settings is accepted.
	configured chan struct{}
}

// verdict is what became of one transaction on the master.
type verdict struct {
	// at is the transaction's record, unless it was refused.
	at      vlsn.Position
	refusal error
	// basis is the newest record that a refusal may rest on.
	basis vlsn.VLSN
	// belowLevel is set if the refusal is for the cluster's level.
	belowLevel bool
}

func (s *Service) writeAsMaster(ctx context.Context, mastership *node.Mastership, batch Batch) ([]Outcome, error) {
	outcomes := make([]Outcome, 0, len(batch.Transactions))
	var written, basis vlsn.VLSN
	var refused bool
	var reached int
	inRun := len(batch.Transactions) > 1
	endRun := func() {
		if inRun {
			mastership.EndRun()
		}
	}
	failed := func(err error) ([]Outcome, error) {
		endRun()
		if written > 0 {
			return nil, fmt.Errorf("%w: %s", host.ErrUnknownOutcome, err.Error())
		}
		if errors.Is(err, ErrInterrupted) {
			// This node's store has failed it, and the next master's will not.
			return nil, node.ErrNotMaster
		}
		return nil, err
	}
	for i, t := range batch.Transactions {
		request := s.store().Prepare(store.Request{
			ID: t.ID, Author: batch.Author, Changes: t.Changes, Import: batch.Import, Relax: t.Relax,
			Config: t.Config, Vetted: t.Vetted, Resets: t.Resets, Logins: t.Logins, Origin: batch.Origin, Reversal: t.Reversal,
		})
		if len(t.Forget) > 0 {
			request.Erasure = &pb.LoggedErasure{Uuids: t.Forget}
		}
		if err := mastership.Admit(ctx); err != nil {
			return failed(err)
		}
		if i == 0 && batch.KeepGoing {
			reached = s.writer.reached(s, mastership, batch.Transactions)
		}
		turn := turn{passedOver: i < reached, inDoubtSince: batch.InDoubtSince, inRun: inRun}
		v, err := s.writer.order(s, mastership, request, turn)
		if v.belowLevel {
			request.TimeByCSN = true
			v, err = s.writer.order(s, mastership, request, turn)
		}
		for began := time.Now(); errors.Is(v.refusal, errIndexing) && time.Since(began) < indexPatience && host.Pause(ctx); {
			endRun()
			v, err = s.writer.order(s, mastership, request, turn)
		}
		if err != nil {
			return failed(err)
		}
		if v.refusal == nil {
			written = max(written, v.at.VLSN)
			outcomes = append(outcomes, Outcome{Token: s.Token(v.at)})
			continue
		}
		refused, basis = true, max(basis, v.basis)
		if outcomes = append(outcomes, Outcome{Err: v.refusal}); !batch.KeepGoing {
			break
		}
	}
	endRun()
	if err := mastership.Wait(ctx, written, batch.Ack); err != nil {
		return nil, host.ErrUnknownOutcome
	}
	if refused {
		if err := confirmRefusal(ctx, mastership, basis, batch); err != nil {
			return failed(err)
		}
	}
	return outcomes, nil
}

// confirmRefusal holds a refusal back until what it rests on cannot be rolled back
// and, for those who wait for a majority or are in doubt, until this node has proved to be
// master: a deposed one would refuse on the strength of an old directory.
func confirmRefusal(ctx context.Context, mastership *node.Mastership, basis vlsn.VLSN, batch Batch) error {
	if mastership.Wait(ctx, basis, node.AckMajority) != nil {
		return node.ErrNotMaster
	}
	if (batch.Ack == node.AckNone || batch.Ack == node.AckLocal) && batch.InDoubtSince == nil {
		return nil
	}
	_, err := mastership.Confirm(ctx)
	return err
}

// serve makes the planner that of the given mastership, and reports whether that still
// lasts. After it the store takes records that the overlay knows nothing of.
func (w *writer) serve(s *Service, mastership *node.Mastership) bool {
	if mastership.Over() {
		return false
	}
	if !w.sequence.Serves(mastership) {
		w.sequence, w.planner = s.NewSequence(mastership), s.store().NewPlanner(w.now)
	}
	return true
}

// reached returns the index of the last transaction that an earlier attempt at the
// batch applied, or 0. That attempt refused those before it that have no receipt.
func (w *writer) reached(s *Service, mastership *node.Mastership, batch []Transaction) (last int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.serve(s, mastership) {
		for i, t := range batch {
			if at, _ := w.sequence.Find(t.ID, nil); at.VLSN > 0 {
				last = i
			}
		}
	}
	return last
}

// turn is a request's place in its batch.
type turn struct {
	// passedOver is set if an earlier attempt refused it. It stays refused: taking it now would change the order.
	passedOver   bool
	inDoubtSince *vlsn.VLSN
	// inRun is set if the batch has several, which then share their syncs.
	inRun bool
}

// order judges a request and appends it, unless an earlier attempt has.
func (w *writer) order(s *Service, mastership *node.Mastership, request store.Request, t turn) (verdict, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.serve(s, mastership) {
		return verdict{}, node.ErrNotMaster
	}
	if at, err := w.sequence.Find(request.ID, t.inDoubtSince); errors.Is(err, host.ErrForgotten) {
		return verdict{refusal: err}, nil // It is an outcome, and not the call's error, which would be tried again.
	} else if err != nil || at.VLSN > 0 {
		return verdict{at: at}, err
	}
	plan, err := w.planner.Plan(request)
	switch _, refusal := errors.AsType[*directory.Error](err); {
	case refusal:
		return verdict{refusal: err, basis: w.sequence.Last()}, nil
	case !w.serve(s, mastership):
		return verdict{}, node.ErrNotMaster
	case errors.Is(err, store.ErrIndexing):
		return verdict{refusal: errIndexing}, nil
	case err != nil:
		return verdict{}, s.ReadError(err)
	case t.passedOver:
		return verdict{refusal: errRefusedBefore, basis: w.sequence.Last()}, nil
	}
	if len(plan.Payload()) > vlsn.MaxPayload {
		return verdict{refusal: errTooLarge}, nil
	}
	if err := s.checkRoomForHistory(plan); err != nil {
		return verdict{refusal: err, basis: w.sequence.Last()}, nil
	}
	log := mastership.Append
	if t.inRun {
		log = mastership.AppendInRun
	}
	at, err := log(stream.Level(plan.Level()), plan.Payload())
	switch {
	case errors.Is(err, node.ErrDiskFull) || errors.Is(err, node.ErrWitnessFull):
		return verdict{refusal: directory.ErrUnavailable.Errorf("%v", err), basis: w.sequence.Last()}, nil
	case errors.Is(err, node.ErrLevel):
		return verdict{refusal: directory.ErrUnwilling.Errorf("%v", err), basis: w.sequence.Last(), belowLevel: true}, nil
	case err != nil:
		return verdict{}, err
	}
	w.planner.Accept(plan, at.VLSN)
	w.sequence.Accept(request.ID, at.VLSN)
	if request.Config != nil && w.configured != nil {
		close(w.configured)
		w.configured = nil
	}
	return verdict{at: at}, nil
}

var (
	errRefusedBefore = &directory.Error{Code: directory.ErrUnwilling, Message: "refused when first tried, before the changes that follow it were applied"}
	errIndexing      = &directory.Error{Code: directory.ErrBusy, Message: store.ErrIndexing.Error() + "; `repnode index list` shows how far it is"}
	errTooLarge      = &directory.Error{Code: directory.ErrLimitExceeded, Message: "the transaction's record would exceed the limit of 96 MiB"}
)

// shed drops the overlay of a mastership that has ended.
func (w *writer) shed() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.sequence != nil && w.sequence.Ended() {
		w.sequence, w.planner = nil, nil
	}
}
