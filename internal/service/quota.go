package service

import (
	"sync"
	"time"
)

// The lines that a Quota lets through in one period: from one source, and in all.
const (
	quotaPeriod    = 10 * time.Second
	quotaPerSource = 30
	quotaInAll     = 600
)

// Quota bounds the lines that clients can make a node log. One source cannot use up the share of the others. The zero Quota is ready.
type Quota struct {
	mu       sync.Mutex
	since    time.Time
	bySource map[string]int
	taken    int
	dropped  int
}

// Take reports whether a line may be logged and, if so, how many were dropped since the last that told.
func (q *Quota) Take(source string, now time.Time) (allowed bool, dropped int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if now.Sub(q.since) >= quotaPeriod {
		q.since, q.bySource, q.taken, dropped, q.dropped = now, map[string]int{}, 0, q.dropped, 0
	}
	if q.taken == quotaInAll || q.bySource[source] == quotaPerSource {
		q.dropped++
		return false, 0
	}
	q.taken++
	q.bySource[source]++
	return true, dropped
}
