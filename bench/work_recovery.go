package main

import (
	"context"
	"errors"
	"time"

	"github.com/repnode/repnode/bench/internal/lab"
	"github.com/repnode/repnode/bench/internal/report"
	"github.com/repnode/repnode/internal/server/benchmark"
)

// span is what one long job took.
type span struct{ elapsed, cpu time.Duration }

func timeOn(processes lab.Processes, job func() error) (s span, err error) {
	began := time.Now()
	s.cpu, err = processes.Meter(job)
	s.elapsed = time.Since(began)
	return s, err
}

func (s span) rate(entries int) report.Sample {
	return report.Sample{Value: float64(entries) / s.elapsed.Seconds(), CPU: s.cpu / time.Duration(entries), Detail: s.elapsed.Round(time.Millisecond).String() + " in the last round"}
}

func (s span) seconds(entries int) report.Sample {
	return report.Sample{Value: s.elapsed.Seconds(), CPU: s.cpu / time.Duration(entries)}
}

// attemptTimeout is short, since a write that was passed to the dead master is never
// answered, and waiting for it would time the client in place of the election.
const attemptTimeout = 50 * time.Millisecond

// failover kills a group's master, and times how long writes through a survivor fail.
func (t trial) failover(ctx context.Context, g group, write func(ctx context.Context, n uint32) error) (report.Sample, error) {
	var n uint32
	_, err := benchmark.Drive(ctx, 1, t.warmUp(), func(int) error {
		n++
		return write(ctx, n)
	})
	if err = errors.Join(err, g.converge(ctx), g.holds(ctx, int(n))); err != nil {
		return report.Sample{}, err
	}
	began := time.Now()
	g.running()[0].Kill()
	err = g.running().Await(ctx, "a write to succeed", func() error {
		ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
		defer cancel()
		n++
		return write(ctx, n)
	})
	return report.Sample{Value: milliseconds(time.Since(began))}, err
}

func repnodeFailover(ctx context.Context, t trial) (report.Sample, error) {
	g, err := startRepnode(ctx, t, groupSize, 0)
	if err != nil {
		return report.Sample{}, err
	}
	survivor, err := g.connect(ctx, last)
	if err != nil {
		return report.Sample{}, err
	}
	return t.failover(ctx, g, func(ctx context.Context, n uint32) error { return addPerson(ctx, survivor, n) })
}

func etcdFailover(ctx context.Context, t trial) (report.Sample, error) {
	g, err := startEtcd(ctx, t)
	if err != nil {
		return report.Sample{}, err
	}
	return t.failover(ctx, g, func(ctx context.Context, n uint32) error { return put(ctx, g.clients[last], n) })
}

// arrival starts a group's last server, and times it until it has all n people.
func arrival(ctx context.Context, g group, launch func(i int) error, n int) (report.Sample, error) {
	began := time.Now()
	if err := launch(last); err != nil {
		return report.Sample{}, err
	}
	if err := g.converge(ctx); err != nil {
		return report.Sample{}, err
	}
	took := span{time.Since(began), g.running()[last].CPU()}
	return took.rate(n), g.holds(ctx, n)
}

func repnodeNewMember(entries int) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := loadedRepnode(ctx, t, groupSize-1, entries)
		if err != nil {
			return report.Sample{}, err
		}
		return arrival(ctx, g, g.launch, entries)
	}
}

func slapdNewConsumer(entries int) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := loadedSlapd(ctx, t, groupSize-1, entries)
		if err != nil {
			return report.Sample{}, err
		}
		return arrival(ctx, g, g.launch, entries)
	}
}

// catchUp times a replica that was down while the records were written.
func catchUp(records int) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := startRepnode(ctx, t, groupSize, 0)
		if err != nil {
			return report.Sample{}, err
		}
		g.processes[last].Stop()
		if err := errors.Join(g.load(ctx, records), g.processes.Settle(ctx)); err != nil {
			return report.Sample{}, err
		}
		sample, err := arrival(ctx, g, g.launch, records)
		if err != nil {
			return sample, err
		}
		status, err := g.status(ctx, last)
		if status.GetRestores() > 0 {
			sample.Detail += "; by network restore"
		}
		return sample, err
	}
}
