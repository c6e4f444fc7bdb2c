package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Consistency says how fresh a read must be. The zero value takes what the member
// has, and needs no master.
type Consistency struct {
	// Linearizable sees every write that a majority acknowledged before the read began.
	Linearizable bool
	// After sees the token's transaction.
	After host.Token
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
	err := s.Await(ctx, c.After)
	for i := 0; i < len(moments) && err == nil; i++ {
		err = s.Await(ctx, moments[i].Token)
	}
	if err != nil {
		return nil, err
	}
	if lag, known := s.Lag(); c.Linearizable || (c.MaxLag > 0 && (!known || lag > c.MaxLag)) {
		if err := s.Refresh(ctx); err != nil {
			return nil, err
		}
	}
	return s.settled(ctx)
}

// settled returns a view that has the group's settings. A new member has none until
// its first records arrive.
func (s *Service) settled(ctx context.Context) (*store.View, error) {
	if err := s.CatchUp(ctx, core.Founding); err != nil {
		return nil, err
	}
	for {
		if err := cmp.Or(s.AwaitRepair(ctx), s.Stopped()); err != nil {
			return nil, err
		}
		current := s.store()
		if view, err := current.View(); err == nil || current == s.store() {
			return view, s.ReadError(err)
		}
	}
}

// ReadError says what a failed read of a view means to the caller. Damage starts a repair.
func (s *Service) ReadError(err error) error {
	switch {
	case errors.Is(err, pebbledb.ErrDamaged):
		s.node.Damaged(err)
		return fmt.Errorf("%w (%s)", ErrInterrupted, err.Error())
	case errors.Is(err, node.ErrRepairing):
		return fmt.Errorf("%w: %w", host.ErrBehind, err)
	case !errors.Is(err, store.ErrClosed):
		return err
	}
	if cause := s.node.Repairing(); cause != nil {
		return fmt.Errorf("%w (%w)", ErrInterrupted, cause)
	}
	return ErrInterrupted
}
