package main

import (
	"context"
	"errors"
	"time"

	"github.com/repnode/repnode/bench/internal/report"
	"github.com/repnode/repnode/internal/server/benchmark"
)

// bothSides measures ours and the peer in one trial.
type bothSides func(context.Context, trial) (ours, theirs report.Sample, _ error)

// load is a running group with its work, and what must hold after that.
type load struct {
	group
	operate func() error
	check   func(context.Context) error
}

// slice is how long one side works before the other does. It is well short of the election timeout.
const slice = 400 * time.Millisecond

// alternating keeps both groups up, and lets them work by turns. A machine's speed can drift by
// a fifth between two whole runs, which would hide or feign a difference of a tenth. The side that
// waits is frozen, or its compactions would be done on the other's time.
func alternating(workers int, ours, theirs func(context.Context, trial) (load, error)) bothSides {
	return func(ctx context.Context, t trial) (_, _ report.Sample, err error) {
		var sides [2]alternate
		for i, start := range [...]func(context.Context, trial) (load, error){ours, theirs} {
			if err == nil {
				own := t
				own.label += [...]string{".ours", ".beside"}[i]
				sides[i].load, err = start(ctx, own)
			}
		}
		run := func(duration time.Duration) error {
			sides[0].timed, sides[1].timed = new(timed), new(timed)
			for ; duration > 0; duration -= slice {
				if err := takeTurns(ctx, sides, workers, min(slice, duration)); err != nil {
					return err
				}
			}
			return errors.Join(sides[0].converge(ctx), sides[1].converge(ctx))
		}
		if err == nil {
			err = run(t.warmUp())
		}
		if err != nil {
			return report.Sample{}, report.Sample{}, err
		}
		var cpu [2]time.Duration
		cpu[0], err = sides[0].running().Meter(func() (err error) {
			cpu[1], err = sides[1].running().Meter(func() error { return run(t.duration()) })
			return err
		})
		return sides[0].sample(cpu[0]), sides[1].sample(cpu[1]), errors.Join(err, sides[0].check(ctx), sides[1].check(ctx))
	}
}

func takeTurns(ctx context.Context, sides [2]alternate, workers int, duration time.Duration) error {
	for i, side := range sides {
		if err := sides[1-i].running().Frozen(func() error { return side.work(ctx, workers, duration) }); err != nil {
			return err
		}
	}
	return nil
}

// alternate is one of two loads that take turns.
type alternate struct {
	load
	*timed
}

type timed struct {
	latencies benchmark.Latencies
	elapsed   time.Duration
}

func (a alternate) work(ctx context.Context, workers int, duration time.Duration) error {
	result, err := benchmark.Drive(ctx, workers, duration, func(int) error {
		began := time.Now()
		err := a.operate()
		a.latencies.Add(time.Since(began))
		return err
	})
	a.elapsed += result.Elapsed
	return err
}

func (t *timed) sample(cpu time.Duration) report.Sample {
	return sampleOf(t.latencies.Result(t.elapsed), cpu)
}
