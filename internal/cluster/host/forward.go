package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/vlsn"
)

// retryPause is how long to wait before asking the same master again.
const retryPause = 20 * time.Millisecond

// OnMaster runs local if this member is master, and otherwise remote on the member
// that is, waiting out elections. It repeats whatever may not have taken effect, so
// both must be safe to repeat. Its own errors are ErrNoMaster, ErrStopped and, if an
// attempt may have taken effect, ErrUnknownOutcome.
func (h *Host) OnMaster(ctx context.Context, local func(*node.Mastership) error, remote func(context.Context, Remote) error) error {
	for inDoubt := Doubt(false); ; {
		role, changed := h.node.Role()
		err := node.ErrNotMaster
		if role.Mastership != nil {
			err = local(role.Mastership)
		} else if role.Master.Known() && !role.IsMaster {
			err = h.forward(ctx, role, changed, remote)
		}
		if inDoubt = inDoubt.After(err); !Repeatable(err) {
			if inDoubt {
				return fmt.Errorf("%w (%s)", ErrUnknownOutcome, err.Error())
			}
			return err
		}
		select {
		case <-changed:
		case <-time.After(retryPause):
		case <-h.node.Done():
		case <-ctx.Done():
		}
		cause := h.Stopped()
		switch {
		case cause == nil && ctx.Err() == nil:
		case bool(inDoubt):
			return fmt.Errorf("%w (%w)", ErrUnknownOutcome, cmp.Or(cause, ctx.Err()))
		case cause != nil:
			return cause
		default:
			return fmt.Errorf("%w (%w)", ErrNoMaster, ctx.Err())
		}
	}
}

// forward calls the master, and gives up as soon as a later term has begun: a master
// that was cut off might never answer.
func (h *Host) forward(ctx context.Context, role node.Role, changed <-chan struct{}, remote func(context.Context, Remote) error) error {
	ctx, cancel := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel()
	watcher.Go(func() {
		defer cancel()
		for now := role; now.Term == role.Term; now, changed = h.node.Role() {
			select {
			case <-changed:
			case <-h.node.Done():
				return
			case <-ctx.Done():
				return
			}
		}
	})
	return remote(ctx, h.Remote(role.Master.Address))
}

// Repeatable reports whether a call that failed with err is worth repeating, perhaps on another member.
func Repeatable(err error) bool {
	passing := []error{ErrUnknownOutcome, node.ErrNotMaster, ErrNoMaster, ErrStopped, ErrNotSent, ErrBehind}
	return slices.ContainsFunc(passing, func(kind error) bool { return errors.Is(err, kind) })
}

// Doubt says that one of the attempts at a call may have taken effect.
type Doubt bool

// After returns the doubt that is left after one more attempt. Only the master's verdict
// ends it, since only the master has looked for the effects of the earlier ones.
func (d Doubt) After(err error) Doubt {
	if err == nil || errors.Is(err, membership.ErrRefused) {
		return false
	}
	return d || Doubt(errors.Is(err, ErrUnknownOutcome))
}

// DoubtSince returns what to tell the master with the attempt that follows one which ended with err: nil if no attempt
// may have taken effect, and otherwise a VLSN that was applied before the first, or 0 if the caller knows none.
func DoubtSince(was *vlsn.VLSN, err error, applied vlsn.VLSN) *vlsn.VLSN {
	if was == nil && errors.Is(err, ErrUnknownOutcome) {
		return new(applied)
	}
	return was
}

// AwaitOwnWrite lets the caller read on this member what a majority has acknowledged.
func (h *Host) AwaitOwnWrite(ctx context.Context, v vlsn.VLSN, ack node.Ack) {
	if ack == node.AckMajority || ack == node.AckAll {
		_ = h.node.WaitApplied(ctx, v) // The write is durable whatever happens here, so a failure to catch up is not its failure.
	}
}

// Pause waits before another attempt, and reports whether ctx allows one.
func Pause(ctx context.Context) bool {
	select {
	case <-time.After(retryPause):
		return true
	case <-ctx.Done():
		return false
	}
}
