package ldap

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/repnode/repnode/internal/protocol/wire"
)

// An operation claims room for what its message becomes when decoded, and at least
// an equal share. When the room is used up, the connection is not read.
const (
	activeRoom    = maxMessage
	maxOperations = 128
	decodedGrowth = 16
)

// activeOps is the operations in progress on one connection. Only its reader adds to it.
type activeOps struct {
	room *semaphore.Weighted
	// running lets the reader wait for the operations.
	running sync.WaitGroup

	mu        sync.Mutex
	ops       []*operation
	idleSince time.Time
}

func (f *activeOps) init() {
	f.room, f.idleSince = semaphore.NewWeighted(activeRoom), time.Now()
}

// admit waits for room, and gives op its context.
func (f *activeOps) admit(ctx context.Context, op *operation, size int) error {
	op.claim = min(max(int64(size)*decodedGrowth, activeRoom/maxOperations), activeRoom)
	if err := f.room.Acquire(ctx, op.claim); err != nil {
		return err
	}
	// It is not derived from ctx, which would cost as much again. The connection's end cancels it.
	op.ctx, op.abandon = context.WithCancel(context.Background())
	f.running.Add(1)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ops = append(f.ops, op); ctx.Err() != nil {
		op.abandon()
	}
	return nil
}

// settle marks op as no longer in progress. It comes before op's last response: the
// client may send its next request the moment that it has that.
func (f *activeOps) settle(op *operation) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.ops = slices.DeleteFunc(f.ops, func(other *operation) bool { return other == op })
	f.idleSince = time.Now()
}

// leave gives back what op has held.
func (f *activeOps) leave(op *operation) {
	op.abandon()
	f.room.Release(op.claim)
	f.running.Done()
}

func (f *activeOps) size() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.ops)
}

// idleFor returns how long nothing has been in progress.
func (f *activeOps) idleFor() time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.ops) > 0 {
		return 0
	}
	return time.Since(f.idleSince)
}

// everyID stands for all operations. No request has it.
const everyID wire.MessageID = 0

func (f *activeOps) abandon(id wire.MessageID) {
	if id != everyID {
		f.cancel(id)
	}
}

func (f *activeOps) cancel(id wire.MessageID) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, op := range f.ops {
		if id == everyID || op.ID == id {
			op.abandon()
		}
	}
}

// drain waits for all operations, and abandons those that outlast its patience.
func (f *activeOps) drain(patience time.Duration) {
	if f.size() > 0 {
		defer time.AfterFunc(patience, func() { f.cancel(everyID) }).Stop()
	}
	f.running.Wait()
}
