// Package host is a node as any application uses it, the directory among them.
//
// A request goes to the master, wherever that is, and is applied once however often it has to be
// repeated. A read waits until this member is as fresh as the caller demands. Status, readiness,
// changes of membership and backups are alike in every cluster. Start at Host.OnMaster and Sequence.
package host

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/internal/cluster/transport"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Host is one member of a group.
type Host struct {
	node *node.Node
	pool *transport.Pool
	// freshAt is when the last successful confirmation with the master began.
	freshAt atomic.Pointer[time.Time]
	workers sync.WaitGroup

	// Window is how many of the latest requests the store has receipts of.
	Window vlsn.VLSN
	// Describe and Unready, unless they are nil, add what the application has to say to a status, and to Ready.
	// They must be set before the node starts.
	Describe func(status *pb.GroupStatus, self *pb.MemberStatus)
	Unready  func() error
}

// New serves a node that reaches the others through pool. It stops when the node does.
func New(n *node.Node, pool *transport.Pool) *Host {
	h := &Host{node: n, pool: pool, Window: receipts.Window}
	h.workers.Go(h.keepFresh)
	return h
}

// Wait returns once the host's goroutines have followed the node in stopping.
func (h *Host) Wait() { h.workers.Wait() }

// Node returns the node below the host.
func (h *Host) Node() *node.Node { return h.node }

// Logger returns the member's log.
func (h *Host) Logger() hclog.Logger { return h.node.Logger() }

// Group returns the ID of the member's group.
func (h *Host) Group() stream.GroupID { return h.node.Group() }

// Stopped returns nil while the node runs.
func (h *Host) Stopped() error {
	switch cause := h.node.Err(); {
	case cause == nil:
		return nil
	case errors.Is(cause, node.ErrClosed):
		return ErrStopped
	default:
		return fmt.Errorf("%w: %w", ErrStopped, cause)
	}
}

// Failure returns why the node stopped by itself, or nil.
func (h *Host) Failure() error {
	if err := h.node.Err(); !errors.Is(err, node.ErrClosed) {
		return err
	}
	return nil
}

// Role is who a member takes for master.
type Role struct {
	Term     uint64
	Master   string
	IsMaster bool
}

// Roles yields the member's role now, and again whenever it changes, until ctx ends or the member stops.
func (h *Host) Roles(ctx context.Context) iter.Seq[Role] {
	return func(yield func(Role) bool) {
		for first, last := true, (Role{}); ; first = false {
			current, changed := h.node.Role()
			role := Role{Term: uint64(current.Term), Master: current.Master.Name, IsMaster: current.IsMaster}
			if (first || role != last) && !yield(role) {
				return
			}
			last = role
			select {
			case <-changed:
			case <-h.node.Done():
				return
			case <-ctx.Done():
				return
			}
		}
	}
}
