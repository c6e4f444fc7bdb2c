package node

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

// watermark is a number that only rises, and that goroutines can wait on. A rise wakes
// only those that it satisfies, so many writers cost no more than one each.
type watermark[N ~uint64] struct {
	value   atomic.Uint64
	mu      sync.Mutex
	waiters []waiter[N]
	// wanted, unless it is nil, is set when somebody starts to wait.
	wanted signal
	// waking counts the goroutines that a rise has woken, and that have yet to run. awake, unless it is nil, is closed when none is left.
	waking atomic.Int64
	awake  chan struct{}
}

type waiter[N ~uint64] struct {
	target N
	wake   chan struct{}
}

func (m *watermark[N]) load() N { return N(m.value.Load()) }

func (m *watermark[N]) raise(to N) {
	if to <= m.load() {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.value.Store(uint64(max(to, m.load())))
	m.waiters = slices.DeleteFunc(m.waiters, func(w waiter[N]) bool {
		if w.target <= to {
			m.waking.Add(1)
			close(w.wake)
		}
		return w.target <= to
	})
}

func (m *watermark[N]) awaited() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.waiters) > 0
}

// wait reports whether the watermark reached target before ctx ended or stop closed.
func (m *watermark[N]) wait(ctx context.Context, stop <-chan struct{}, target N) bool {
	if m.load() >= target {
		return true
	}
	m.mu.Lock()
	if m.load() >= target {
		m.mu.Unlock()
		return true
	}
	wake := make(chan struct{})
	m.waiters = append(m.waiters, waiter[N]{target, wake})
	m.mu.Unlock()
	m.wanted.set()
	select {
	case <-wake:
		m.woken()
		return true
	case <-ctx.Done():
	case <-stop:
	}
	m.mu.Lock()
	m.waiters = slices.DeleteFunc(m.waiters, func(w waiter[N]) bool { return w.wake == wake })
	reached := m.load() >= target
	if m.mu.Unlock(); reached {
		m.woken()
	}
	return reached
}

func (m *watermark[N]) woken() {
	if m.waking.Add(-1) > 0 {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.awake != nil {
		close(m.awake)
		m.awake = nil
	}
}

// letRun returns once the goroutines that a rise has woken have all had a turn.
func (m *watermark[N]) letRun() {
	m.mu.Lock()
	if m.waking.Load() == 0 {
		m.mu.Unlock()
		return
	}
	if m.awake == nil {
		m.awake = make(chan struct{})
	}
	awake := m.awake
	m.mu.Unlock()
	<-awake
}

// signal wakes one goroutine, and remembers at most one call that came early.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) set() {
	select {
	case s <- struct{}{}:
	default:
	}
}
