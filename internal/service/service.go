package service

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
)

// ErrInterrupted ends a read whose store has gone. The other errors that callers branch on are those of package host,
// and refusals by the directory are *directory.Error.
var ErrInterrupted = errors.New("the node's store was replaced or closed during the read; read again")

// Forwarder has the master run a batch.
type Forwarder func(ctx context.Context, master host.Remote, batch Batch) ([]Outcome, error)

// Service is one member's directory.
type Service struct {
	*host.Host
	node    *node.Node
	forward Forwarder

	writer  writer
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
func New(h *host.Host, forward Forwarder, now func() time.Time) *Service {
	s := &Service{Host: h, node: h.Node(), forward: forward, writer: writer{now: now}}
	h.Describe, h.Unready = s.describe, s.unready
	s.workers.Go(s.expireHistory)
	return s
}

// Wait returns once the service's goroutines have followed the node in stopping.
func (s *Service) Wait() {
	s.workers.Wait()
	s.Host.Wait()
}

// Now returns the time by which this member stamps changes.
func (s *Service) Now() time.Time { return s.writer.now() }

// store must not be called on a witness, which has no view and is never a master that writes.
func (s *Service) store() *store.Store { return s.node.Store().(*store.Store) }
