package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/vlsn"
)

// freshEvery is how often a member confirms with the master that it is up to date.
const freshEvery = 3 * time.Second

// repairPatience is how long a read waits for a repair. A short one then goes unnoticed,
// and a long one sends clients to another member.
const repairPatience = 2 * time.Second

// AwaitRepair waits a little for a repair that is under way.
func (h *Host) AwaitRepair(ctx context.Context) error {
	for waited := time.Duration(0); h.node.Repairing() != nil && h.node.Err() == nil; waited += retryPause {
		if cause := h.node.Repairing(); cause != nil && (waited >= repairPatience || ctx.Err() != nil) {
			return fmt.Errorf("%w: %w", ErrBehind, cause)
		}
		time.Sleep(retryPause)
	}
	return nil
}

// CatchUp waits until a reader finds a record in the store.
func (h *Host) CatchUp(ctx context.Context, v vlsn.VLSN) error {
	if h.node.Witness() {
		return errWitness
	}
	return h.catchUp(ctx, v)
}

func (h *Host) catchUp(ctx context.Context, v vlsn.VLSN) error {
	if err := h.node.WaitApplied(ctx, v); err == nil {
		return nil
	} else if stopped := h.Stopped(); stopped != nil {
		return stopped
	}
	return fmt.Errorf("%w: it has applied up to VLSN %d (%w)", ErrBehind, h.node.Applied(), ctx.Err())
}

// Lag returns a bound on how stale this member's store is, or false if it has not
// been confirmed by a master since it started. It rests on this process's clock alone.
func (h *Host) Lag() (time.Duration, bool) {
	if at := h.freshAt.Load(); at != nil {
		return time.Since(*at), true
	}
	return 0, false
}

// Confirm proves that this member is master, and returns a VLSN that covers every
// write acknowledged so far.
func (h *Host) Confirm(ctx context.Context) (vlsn.VLSN, error) {
	role, _ := h.node.Role()
	if role.Mastership == nil {
		return 0, node.ErrNotMaster
	}
	return role.Mastership.Confirm(ctx)
}

// Refresh catches up with everything that was acknowledged before the call.
func (h *Host) Refresh(ctx context.Context) error {
	began := time.Now()
	var v vlsn.VLSN
	err := h.OnMaster(ctx, func(mastership *node.Mastership) (err error) {
		v, err = mastership.Confirm(ctx)
		return err
	}, func(ctx context.Context, master Remote) (err error) {
		v, err = master.Confirm(ctx)
		return err
	})
	if Repeatable(err) && h.Stopped() == nil {
		return fmt.Errorf("%w: no master could confirm it (%w)", ErrBehind, ctx.Err())
	} else if err != nil {
		return cmp.Or(h.Stopped(), err)
	}
	if err := h.catchUp(ctx, v); err != nil {
		return err
	}
	if at := h.freshAt.Load(); at == nil || at.Before(began) {
		h.freshAt.CompareAndSwap(at, &began)
	}
	return nil
}

// keepFresh lets reads within a maximum lag, and readiness checks, answer at once.
func (h *Host) keepFresh() {
	for {
		ctx, cancel := context.WithTimeout(context.Background(), 2*freshEvery)
		pause := freshEvery
		if h.Refresh(ctx) != nil {
			pause = retryPause
		}
		cancel()
		select {
		case <-time.After(pause):
		case <-h.node.Done():
			return
		}
	}
}

// ReadApplied returns applied records from a VLSN on, waiting for the first. It reads the log at the caller's pace.
func (h *Host) ReadApplied(ctx context.Context, from vlsn.VLSN) ([]vlsn.Record, error) {
	records, err := h.node.ReadApplied(ctx, from)
	switch {
	case err == nil:
		return records, nil
	case errors.Is(err, vlsn.ErrOutOfRange):
		return nil, ErrTrimmed
	}
	return nil, cmp.Or(h.Stopped(), err)
}
