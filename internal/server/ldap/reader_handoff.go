package ldap

import (
	"sync"
	"time"
)

// handOffAfter bounds, to within a factor of two, how long a connection goes unread.
const handOffAfter = 25 * time.Millisecond

// readerHandoff lets a connection's reader run an operation itself. Most take microseconds,
// less than waking another goroutine would. If one takes long, a new reader takes
// over, so that further requests and an abandon are still seen.
type readerHandoff struct {
	// takeOver starts a new reader.
	takeOver func()

	mu sync.Mutex
	// current is what the reader is running, and seen what it ran at the last check.
	current, seen *operation
	// timer keeps running while the connection is busy: to set it for each operation would wake the scheduler.
	timer *time.Timer
	armed bool
}

// runAsReader runs op, and reports whether the caller is still the reader afterwards.
func (r *readerHandoff) runAsReader(op *operation) bool {
	r.mu.Lock()
	r.current = op
	if r.timer == nil {
		r.timer = time.AfterFunc(handOffAfter, r.check)
	} else if !r.armed {
		r.timer.Reset(handOffAfter)
	}
	r.armed = true
	r.mu.Unlock()

	op.run()

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current != op {
		return false
	}
	r.current, r.seen = nil, nil
	return true
}

func (r *readerHandoff) check() {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch r.current {
	case nil:
		r.armed = false
	case r.seen:
		r.current, r.seen, r.armed = nil, nil, false
		r.takeOver()
	default:
		r.seen = r.current
		r.timer.Reset(handOffAfter)
	}
}

func (r *readerHandoff) stop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.timer != nil {
		r.timer.Stop()
	}
}
