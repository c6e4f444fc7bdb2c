package ldap

import (
	"context"
	"sync"
	"time"
)

// lazyTimeout is context.WithTimeout that sets its timer only once somebody waits for it.
// Most binds and searches never do, and a timer would be a twentieth of their cost.
type lazyTimeout struct {
	context.Context
	deadline time.Time

	mu     sync.Mutex
	timed  context.Context
	cancel context.CancelFunc
	ended  bool
}

func withLazyTimeout(parent context.Context, limit time.Duration) *lazyTimeout {
	t := &lazyTimeout{Context: parent, deadline: time.Now().Add(limit)}
	if earlier, has := parent.Deadline(); has && earlier.Before(t.deadline) {
		t.deadline = earlier
	}
	return t
}

func (t *lazyTimeout) Deadline() (time.Time, bool) { return t.deadline, true }

func (t *lazyTimeout) Done() <-chan struct{} { return t.start().Done() }

func (t *lazyTimeout) Err() error {
	t.mu.Lock()
	running := t.timed == nil && !t.ended
	t.mu.Unlock()
	if running && t.Context.Err() == nil && time.Until(t.deadline) > 0 {
		return nil
	}
	return t.start().Err()
}

// Value lets context.Cause, and contexts that are derived from this one, find the timed one.
func (t *lazyTimeout) Value(key any) any { return t.start().Value(key) }

func (t *lazyTimeout) start() context.Context {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.timed == nil {
		if t.timed, t.cancel = context.WithDeadline(t.Context, t.deadline); t.ended {
			t.cancel()
		}
	}
	return t.timed
}

// end cancels the context.
func (t *lazyTimeout) end() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended = true; t.cancel != nil {
		t.cancel()
	}
}
