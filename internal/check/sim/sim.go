// Package sim runs whole groups in one goroutine, under faults, and checks the
// engine's promises after every step.
//
// The nodes are the product's own state machine (package core, and through it
// elections, syncup, rollback, acknowledgements and membership). Only the disk, the
// network and the clocks are simulated, all from one seed, so a seed replays exactly.
// Start at Run.
package sim

import (
	"container/heap"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"time"
)

const (
	timeout = 200 * time.Millisecond
	// faultsLast is how long faults go on, and convergeWithin how long the group then has to converge.
	faultsLast     = 4 * time.Second
	convergeWithin = 60 * time.Second
)

// Stats counts what a run went through, so that a test can tell that it was not idle.
type Stats struct {
	Steps, Acknowledged, Reads, Elections, Crashes, Wipes, Rollbacks, Restores, MemberChanges int
	// Abstentions counts the Repairs after which a node may have lacked records.
	Repairs, Abstentions, Upgrades, Downgrades, LevelRefusals int
	// PassOns counts the hand-overs by a witness, Skips its restores, and Yields the hand-overs for a priority.
	PassOns, Skips, CapRefusals, Yields int
	// Digest sums up every step. Equal seeds give equal digests.
	Digest uint64
}

// violation is a broken promise. It travels by panic, from wherever it is noticed.
type violation string

func violated(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

// world is one run.
type world struct {
	rand       *rand.Rand
	now        time.Duration
	eventQueue eventQueue
	nodes      []*node
	network    network
	checker    checker
	mix        faultMix
	stats      Stats
	trace      io.Writer
}

// Run simulates one group. Its error names the promise that was broken. If trace is
// not nil, the story goes there.
func Run(seed uint64, trace io.Writer) (stats Stats, err error) {
	w := &world{rand: rand.New(rand.NewPCG(seed, 0x5eed)), trace: trace, checker: newChecker()}
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case violation:
			err = fmt.Errorf("seed %d, at %v: %s", seed, w.now, cause)
		default:
			err = fmt.Errorf("seed %d, at %v: panic: %v\n%s", seed, w.now, cause, debug.Stack())
		}
		stats = w.stats
	}()
	w.setUp()
	w.runUntil(faultsLast, func() bool { return false })
	w.endFaults()
	if !w.runUntil(faultsLast+convergeWithin, w.converged) {
		violated("the group did not converge once the faults stopped: %s", w.describe())
	}
	return w.stats, nil
}

func (w *world) runUntil(end time.Duration, done func() bool) bool {
	for w.now < end {
		next := heap.Pop(&w.eventQueue).(event)
		w.now = next.at
		next.do()
		w.stats.Steps++
		w.stats.Digest = w.stats.Digest*1099511628211 ^ uint64(w.now) ^ uint64(len(w.checker.committed))
		w.checker.afterStep(w.nodes)
		if done() {
			return true
		}
	}
	return false
}

func (w *world) after(delay time.Duration, do func()) {
	w.eventQueue.booked++
	heap.Push(&w.eventQueue, event{w.now + max(delay, 0), w.eventQueue.booked, do})
}

// every repeats do at random pauses of up to twice the mean.
func (w *world) every(mean time.Duration, do func()) {
	w.after(w.upTo(2*mean), func() {
		do()
		w.every(mean, do)
	})
}

func (w *world) upTo(limit time.Duration) time.Duration {
	return time.Duration(w.rand.Int64N(int64(limit) + 1))
}
func (w *world) chance(p float64) bool { return w.rand.Float64() < p }

func (w *world) tell(format string, args ...any) {
	if w.trace != nil {
		_, _ = fmt.Fprintf(w.trace, "%12v %s\n", w.now, fmt.Sprintf(format, args...))
	}
}

func pick[T any](w *world, items ...T) T { return items[w.rand.IntN(len(items))] }

type event struct {
	at    time.Duration
	order uint64
	do    func()
}

// eventQueue is a heap of events, earliest first.
type eventQueue struct {
	items  []event
	booked uint64
}

func (a *eventQueue) Len() int      { return len(a.items) }
func (a *eventQueue) Swap(i, j int) { a.items[i], a.items[j] = a.items[j], a.items[i] }
func (a *eventQueue) Push(x any)    { a.items = append(a.items, x.(event)) }

func (a *eventQueue) Less(i, j int) bool {
	x, y := a.items[i], a.items[j]
	return x.at < y.at || (x.at == y.at && x.order < y.order)
}

func (a *eventQueue) Pop() any {
	last := a.items[len(a.items)-1]
	a.items = a.items[:len(a.items)-1]
	return last
}
