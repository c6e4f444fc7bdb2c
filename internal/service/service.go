package service

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/internal/cluster/node"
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

	// SlowSearch is how long a search may take before it is logged, or 0 for never. It must be set before the first search.
	SlowSearch time.Duration
	// grumbles bounds the lines about what clients do.
	grumbles Quota
	// wantedIndexes has a store.Index as its key for each that a slow search has lacked.
	wantedIndexes sync.Map

	// Listeners, unless it is nil, says where clients reach this member. It must be set before the node starts.
	Listeners func() *pb.Listeners
	// Initializing keeps this member from being well or ready while it makes the directory's first entries.
	Initializing atomic.Bool
}

// New serves the directory of a node that was opened with Machine. It stops when the node does.
func New(n *node.Node, peer func(address string) Peer, now func() time.Time) *Service {
	s := &Service{node: n, peer: peer, writer: writer{now: now, window: store.ReceiptWindow}}
	s.workers.Go(s.keepFresh)
	s.workers.Go(s.expireHistory)
	return s
}

// Wait returns once the service's goroutines have followed the node in stopping.
func (s *Service) Wait() { s.workers.Wait() }

// Node returns the engine below the service.
func (s *Service) Node() *node.Node { return s.node }

// Logger returns the member's log.
func (s *Service) Logger() hclog.Logger { return s.node.Logger() }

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
