package service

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
)

// retryPause is how long to wait before asking the same master again.
const retryPause = 20 * time.Millisecond

// onMaster runs local if this member is master, and otherwise remote on the member
// that is, waiting out elections. It repeats whatever may not have taken effect, so
// both must be safe to repeat. Its own errors are ErrNoMaster, ErrStopped and, if an
// attempt may have taken effect, ErrUnknownOutcome.
func (s *Service) onMaster(ctx context.Context, local func(*node.Mastership) error, remote func(context.Context, Peer) error) error {
	for inDoubt := Doubt(false); ; {
		role, changed := s.node.Role()
		err := node.ErrNotMaster
		if role.Mastership != nil {
			err = local(role.Mastership)
		} else if role.Master.Known() && !role.IsMaster {
			err = s.forward(ctx, role, changed, remote)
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
		case <-s.node.Done():
		case <-ctx.Done():
		}
		cause := s.stopped()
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
func (s *Service) forward(ctx context.Context, role node.Role, changed <-chan struct{}, remote func(context.Context, Peer) error) error {
	ctx, cancel := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel()
	watcher.Go(func() {
		defer cancel()
		for now := role; now.Term == role.Term; now, changed = s.node.Role() {
			select {
			case <-changed:
			case <-s.node.Done():
				return
			case <-ctx.Done():
				return
			}
		}
	})
	return remote(ctx, s.peer(role.Master.Address))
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

// pause waits before another attempt, and reports whether ctx allows one.
func pause(ctx context.Context) bool {
	select {
	case <-time.After(retryPause):
		return true
	case <-ctx.Done():
		return false
	}
}
