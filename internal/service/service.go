// Package service is the directory as one member offers it: what gRPC, LDAP, links,
// the status page and the Go API all call.
//
// A write goes to the master, wherever that is, and is applied once however often
// it has to be repeated. A read is answered from this member's store, once that is
// as fresh as the caller demands. Start at Service.Write and Service.View.
package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/repnode/repnode/internal/group"
	"github.com/repnode/repnode/internal/node"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// The errors that callers branch on. Refusals by the directory are *directory.Error.
var (
	ErrNoMaster       = errors.New("no master could be reached, and nothing was written")
	ErrUnknownOutcome = errors.New("the outcome is unknown: the write may or may not take effect")
	ErrRolledBack     = errors.New("the token's transaction was rolled back")
	ErrBadToken       = errors.New("not a commit token")
	ErrTrimmed        = errors.New("that position has been trimmed from the log")
	ErrBehind         = errors.New("this member is not as fresh as the read demands")
	ErrStopped        = errors.New("the member has stopped")
	ErrInterrupted    = errors.New("the member's store was replaced or closed during the read; read again")
	// ErrNotSent marks a call that provably never reached its peer.
	ErrNotSent = errors.New("not sent")
)

// Peer is another member. None of its methods forwards: where only a master can
// answer, any other member returns node.ErrNotMaster.
type Peer interface {
	Write(context.Context, Batch) ([]Outcome, error)
	Confirm(context.Context) (vlsn.VLSN, error)
	ChangeMember(context.Context, MemberChange) error
	LocalStatus(context.Context) (*pb.GroupStatus, error)
}

// Service is one member's directory.
type Service struct {
	node *node.Node
	peer func(address string) Peer

	writer writer
	// freshAt is when the last successful confirmation with the master began.
	freshAt atomic.Pointer[time.Time]
	workers sync.WaitGroup
	// links maps the numbers of the running links to their *LinkReport.
	links sync.Map
}

// New serves the directory of a node that was opened with Machine. It stops when the node does.
func New(n *node.Node, peer func(address string) Peer, now func() time.Time) *Service {
	s := &Service{node: n, peer: peer, writer: writer{now: now}}
	s.workers.Go(s.keepFresh)
	return s
}

// Wait returns once the service's goroutines have followed the node in stopping.
func (s *Service) Wait() { s.workers.Wait() }

// Node returns the engine below the service.
func (s *Service) Node() *node.Node { return s.node }

// Now returns the time by which this member stamps changes.
func (s *Service) Now() time.Time { return s.writer.now() }

// Group returns the ID of the member's group.
func (s *Service) Group() stream.GroupID { return s.node.Group() }

func (s *Service) store() *store.Store { return s.node.Store().(*store.Store) }

// stopped returns nil while the node runs.
func (s *Service) stopped() error {
	switch cause := s.node.Err(); {
	case cause == nil:
		return nil
	case errors.Is(cause, node.ErrClosed):
		return ErrStopped
	default:
		return fmt.Errorf("%w: %w", ErrStopped, cause)
	}
}

// retryPause is how long to wait before asking the same master again.
const retryPause = 20 * time.Millisecond

// onMaster runs local if this member is master, and otherwise remote on the member
// that is, waiting out elections. It repeats whatever may not have taken effect, so
// both must be safe to repeat. Its own errors are ErrNoMaster, ErrStopped and, if an
// attempt may have taken effect, ErrUnknownOutcome.
func (s *Service) onMaster(ctx context.Context, local func(*node.Reign) error, remote func(context.Context, Peer) error) error {
	for inDoubt := false; ; {
		role, changed := s.node.Role()
		err := node.ErrNotMaster
		if role.Reign != nil {
			err = local(role.Reign)
		} else if role.Master.Known() && !role.IsMaster {
			err = s.forward(ctx, role, changed, remote)
		}
		again, doubt := Repeatable(err)
		if inDoubt = inDoubt || doubt; !again && inDoubt && !Conclusive(err) {
			return fmt.Errorf("%w (%s)", ErrUnknownOutcome, err.Error())
		} else if !again {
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
		case inDoubt:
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

// Repeatable reports whether a call that failed with err is worth repeating, perhaps
// on another member, and whether it may have taken effect all the same.
func Repeatable(err error) (again, inDoubt bool) {
	if errors.Is(err, ErrUnknownOutcome) {
		return true, true
	}
	for _, untouched := range []error{node.ErrNotMaster, ErrNoMaster, ErrStopped, ErrNotSent, ErrBehind} {
		if errors.Is(err, untouched) {
			return true, false
		}
	}
	return false, false
}

// Conclusive reports whether an attempt's result also settles the earlier ones. Only the
// master's verdict does, since only it has looked for their effects.
func Conclusive(err error) bool { return err == nil || errors.Is(err, group.ErrRefused) }
