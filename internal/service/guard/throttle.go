package guard

import (
	"context"
	"hash/maphash"
	"net/netip"
	"sync"
	"time"
)

const (
	// Failures beyond these are slowed down: for one name from one address, and for all names from it.
	freeFailuresOfName    = 5
	freeFailuresOfAddress = 50

	firstDelay   = 100 * time.Millisecond
	longestDelay = 2 * time.Second
	// longestQueue bounds how far ahead attempts are scheduled, and so how long a flood outlasts itself.
	longestQueue = time.Minute
	forgiveAfter = 10 * time.Minute
	maxRecords   = 1 << 16
)

// throttle slows down the guessing of passwords. It counts by address, so that
// nobody can lock a user out from elsewhere.
type throttle struct {
	mu      sync.Mutex
	records map[guesser]failures
}

// guesser is an address with the hash of a normalised DN, or with 0 for all names.
type guesser struct {
	address netip.Addr
	name    uint64
}

type failures struct {
	failures int
	last     time.Time
	// next is the turn of the latest attempt.
	next time.Time
}

var nameSeed = maphash.MakeSeed()

func guesserOf(address netip.Addr, dn string) guesser {
	return guesser{address, maphash.String(nameSeed, dn) | 1}
}

func (r failures) delay(free int) time.Duration {
	if r.failures < free || time.Since(r.last) > forgiveAfter {
		return 0
	}
	return min(firstDelay<<min(r.failures-free, 8), longestDelay)
}

// before returns how long an attempt must wait. The wait comes before the verdict, and
// attempts take turns, so neither hanging up nor more connections guess any faster.
func (t *throttle) before(address netip.Addr, dn string) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := guesserOf(address, dn)
	r := t.records[key]
	delay := r.delay(freeFailuresOfName)
	if delay == 0 {
		return 0
	}
	wait := max(time.Until(r.next), 0) + delay
	if wait < longestQueue {
		r.next = time.Now().Add(wait)
		t.records[key] = r
	}
	return wait
}

// failed counts a failure, and returns how long to hold back the refusal. That is all
// that an address pays for trying many names: it may be a login server with many users.
func (t *throttle) failed(address netip.Addr, dn string) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.count(guesserOf(address, dn))
	return min(t.count(guesser{address: address}).delay(freeFailuresOfAddress), longestDelay/4)
}

func (t *throttle) count(key guesser) failures {
	if t.records == nil {
		t.records = map[guesser]failures{}
	}
	r, known := t.records[key]
	if !known && len(t.records) >= maxRecords {
		for arbitrary := range t.records {
			delete(t.records, arbitrary)
			break
		}
	}
	if time.Since(r.last) > forgiveAfter {
		r = failures{}
	}
	r.failures, r.last = r.failures+1, time.Now()
	t.records[key] = r
	return r
}

func (t *throttle) succeeded(address netip.Addr, dn string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.records, guesserOf(address, dn))
}

// pause waits for d, unless ctx ends first or would.
func pause(ctx context.Context, d time.Duration) error {
	if d == 0 {
		return nil
	}
	if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) < d {
		return context.DeadlineExceeded
	}
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
