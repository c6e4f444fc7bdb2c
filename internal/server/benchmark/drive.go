// Package benchmark puts a steady load on something, and measures rate and latency.
//
// The load is a closed loop: each worker starts an operation when its last one has
// ended. The first error ends a run, so a figure never counts a failure. Start at
// Drive, or at Measure for the whole of `repnode bench`.
package benchmark

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// Result is what one run measured.
type Result struct {
	Count              int64
	Elapsed            time.Duration
	P50, P90, P99, Max time.Duration
}

// Rate returns the operations per second.
func (r Result) Rate() float64 { return float64(r.Count) / r.Elapsed.Seconds() }

// Drive calls operate from each of the workers, at least once, until the time is up.
// It waits for the calls in flight, also when ctx ends, and counts them and their time.
func Drive(ctx context.Context, workers int, duration time.Duration, operate func(worker int) error) (Result, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var latencies Latencies
	var running sync.WaitGroup
	began := time.Now()
	for worker := range workers {
		running.Go(func() {
			for start := time.Now(); ctx.Err() == nil; {
				if err := operate(worker); err != nil {
					fail(err)
					return
				}
				end := time.Now()
				latencies.Add(end.Sub(start))
				if start = end; end.Sub(began) >= duration {
					return
				}
			}
		})
	}
	running.Wait()
	return latencies.Result(time.Since(began)), context.Cause(ctx)
}

// With this many buckets to each doubling, a latency is kept to within 0.3%.
const bucketsPerDoubling = 128

// Latencies counts durations in constant memory. The zero value is ready for concurrent use.
type Latencies struct {
	buckets [64 * bucketsPerDoubling]atomic.Int64
}

// Add counts one operation.
func (l *Latencies) Add(d time.Duration) {
	l.buckets[int(math.Round(math.Log2(float64(max(d, 1)))*bucketsPerDoubling))].Add(1)
}

// Result sums up the operations, which took elapsed in all.
func (l *Latencies) Result(elapsed time.Duration) Result {
	var count int64
	for i := range l.buckets {
		count += l.buckets[i].Load()
	}
	percentile := func(p int64) time.Duration { return l.ranked((count*p + 99) / 100) }
	return Result{Count: count, Elapsed: elapsed, P50: percentile(50), P90: percentile(90), P99: percentile(99), Max: percentile(100)}
}

// ranked returns the latency of the operation that was the rank-th quickest.
func (l *Latencies) ranked(rank int64) time.Duration {
	for i := 0; rank > 0; i++ {
		if rank -= l.buckets[i].Load(); rank <= 0 {
			return time.Duration(math.Exp2(float64(i) / bucketsPerDoubling))
		}
	}
	return 0
}
