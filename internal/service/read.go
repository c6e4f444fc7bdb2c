package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// freshEvery is how often a member confirms with the master that it is up to date.
const freshEvery = 3 * time.Second

// repairPatience is how long a read waits for a repair. A short one then goes unnoticed,
// and a long one sends clients to another member.
const repairPatience = 2 * time.Second

// Consistency says how fresh a read must be. The zero value takes what the member
// has, and needs no master.
type Consistency struct {
	// Linearizable sees every write that a majority acknowledged before the read began.
	Linearizable bool
	// After sees the token's transaction.
	After Token
	// MaxLag sees every such write that is older than this.
	MaxLag time.Duration
	// At, unless it is zero, shows the directory as it was then.
	At Moment
	// Patience, unless it is 0, bounds the wait for freshness, and not the work of going back to At.
	Patience time.Duration
}

// patiently is context.WithTimeout, unless the patience is 0.
func patiently(ctx context.Context, patience time.Duration) (context.Context, context.CancelFunc) {
	if patience == 0 {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, patience)
}

// View returns the directory at one VLSN, once it is fresh enough. The caller must close it.
func (s *Service) View(ctx context.Context, c Consistency) (*store.View, error) {
	if !c.At.IsZero() {
		return s.rewind(ctx, c)
	}
	return s.present(ctx, c)
}

// present is View without regard to At, once the member has the tokens among some moments too.
func (s *Service) present(ctx context.Context, c Consistency, moments ...Moment) (*store.View, error) {
	ctx, cancel := patiently(ctx, c.Patience)
	defer cancel()
	err := s.await(ctx, c.After)
	for i := 0; i < len(moments) && err == nil; i++ {
		err = s.await(ctx, moments[i].Token)
	}
	if err != nil {
		return nil, err
	}
	if lag, known := s.Lag(); c.Linearizable || (c.MaxLag > 0 && (!known || lag > c.MaxLag)) {
		if err := s.refresh(ctx); err != nil {
			return nil, err
		}
	}
	return s.settled(ctx)
}

// settled returns a view that has the group's settings. A new member has none until
// its first records arrive.
func (s *Service) settled(ctx context.Context) (*store.View, error) {
	if err := s.catchUp(ctx, core.Founding); err != nil {
		return nil, err
	}
	for {
		if err := cmp.Or(s.awaitRepair(ctx), s.stopped()); err != nil {
			return nil, err
		}
		current := s.store()
		if view, err := current.View(); err == nil || current == s.store() {
			return view, s.ReadError(err)
		}
	}
}

func (s *Service) awaitRepair(ctx context.Context) error {
	for waited := time.Duration(0); s.node.Repairing() != nil && s.node.Err() == nil; waited += retryPause {
		if cause := s.node.Repairing(); cause != nil && (waited >= repairPatience || ctx.Err() != nil) {
			return fmt.Errorf("%w: %w", ErrBehind, cause)
		}
		time.Sleep(retryPause)
	}
	return nil
}

func (s *Service) catchUp(ctx context.Context, v vlsn.VLSN) error {
	if err := s.node.WaitApplied(ctx, v); err == nil {
		return nil
	} else if stopped := s.stopped(); stopped != nil {
		return stopped
	}
	return fmt.Errorf("%w: it has applied up to VLSN %d (%w)", ErrBehind, s.node.Applied(), ctx.Err())
}

// ReadError says what a failed read of a view means to the caller. Damage starts a repair.
func (s *Service) ReadError(err error) error {
	switch {
	case errors.Is(err, pebbledb.ErrDamaged):
		s.node.Damaged(err)
		return fmt.Errorf("%w (%s)", ErrInterrupted, err.Error())
	case errors.Is(err, node.ErrRepairing):
		return fmt.Errorf("%w: %w", ErrBehind, err)
	case !errors.Is(err, store.ErrClosed):
		return err
	}
	if cause := s.node.Repairing(); cause != nil {
		return fmt.Errorf("%w (%w)", ErrInterrupted, cause)
	}
	return ErrInterrupted
}

// Lag returns a bound on how stale this member's store is, or false if it has not
// been confirmed by a master since it started. It rests on this process's clock alone.
func (s *Service) Lag() (time.Duration, bool) {
	if at := s.freshAt.Load(); at != nil {
		return time.Since(*at), true
	}
	return 0, false
}

// Confirm proves that this member is master, and returns a VLSN that covers every
// write acknowledged so far.
func (s *Service) Confirm(ctx context.Context) (vlsn.VLSN, error) {
	role, _ := s.node.Role()
	if role.Mastership == nil {
		return 0, node.ErrNotMaster
	}
	return role.Mastership.Confirm(ctx)
}

// refresh catches up with everything that was acknowledged before the call.
func (s *Service) refresh(ctx context.Context) error {
	began := time.Now()
	var v vlsn.VLSN
	err := s.onMaster(ctx, func(mastership *node.Mastership) (err error) {
		v, err = mastership.Confirm(ctx)
		return err
	}, func(ctx context.Context, master Peer) (err error) {
		v, err = master.Confirm(ctx)
		return err
	})
	if Repeatable(err) && s.stopped() == nil {
		return fmt.Errorf("%w: no master could confirm it (%w)", ErrBehind, ctx.Err())
	} else if err != nil {
		return cmp.Or(s.stopped(), err)
	}
	if err := s.catchUp(ctx, v); err != nil {
		return err
	}
	if at := s.freshAt.Load(); at == nil || at.Before(began) {
		s.freshAt.CompareAndSwap(at, &began)
	}
	return nil
}

// keepFresh lets reads within a maximum lag, and readiness checks, answer at once.
func (s *Service) keepFresh() {
	for {
		s.writer.shed()
		ctx, cancel := context.WithTimeout(context.Background(), 2*freshEvery)
		pause := freshEvery
		if s.refresh(ctx) != nil {
			pause = retryPause
		}
		cancel()
		select {
		case <-time.After(pause):
		case <-s.node.Done():
			return
		}
	}
}
