package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/repnode/repnode/bench/internal/ldapclient"
	"github.com/repnode/repnode/bench/internal/report"
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/benchmark"
	"github.com/repnode/repnode/internal/service"
)

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// sampleOf returns a run's rate as a sample.
func sampleOf(r benchmark.Result, cpu time.Duration) report.Sample {
	return report.Sample{Value: r.Rate(), P50: r.P50, P99: r.P99, CPU: cpu / time.Duration(max(r.Count, 1))}
}

// latencyOf makes a side report its median latency in place of its rate.
func latencyOf(measure side) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		sample, err := measure(ctx, t)
		sample.Value = milliseconds(sample.P50)
		return sample, err
	}
}

// drive warms a group up, and then times a run. The rate is the clients' own, but the
// CPU runs on until the replicas have caught up, so work that was put off still counts.
func (t trial) drive(ctx context.Context, g group, workers int, operate func(worker int) error) (report.Sample, error) {
	var result benchmark.Result
	run := func(duration time.Duration) (err error) {
		if result, err = benchmark.Drive(ctx, workers, duration, operate); err != nil {
			return err
		}
		return g.converge(ctx)
	}
	if err := run(t.warmUp()); err != nil {
		return report.Sample{}, err
	}
	cpu, err := g.running().Meter(func() error { return run(t.duration()) })
	return sampleOf(result, cpu), err
}

// driveAdds is drive for adding people, and checks that every server has them all.
func (t trial) driveAdds(ctx context.Context, g group, workers int, add func(worker int, n uint32) error) (report.Sample, error) {
	var added atomic.Uint32
	sample, err := t.drive(ctx, g, workers, func(worker int) error { return add(worker, added.Add(1)) })
	if err != nil {
		return sample, err
	}
	return sample, g.holds(ctx, int(added.Load()))
}

// grpcAdds and etcdPuts each use the system's own client, on one connection to its master.
func grpcAdds(writers int, apart time.Duration) side { return guardedGRPCAdds(writers, apart, false) }

func guardedGRPCAdds(writers int, apart time.Duration, guarded bool) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := startRepnode(ctx, t, groupSize, apart)
		if err == nil && guarded {
			err = g.guard(ctx)
		}
		if err != nil {
			return report.Sample{}, err
		}
		return t.driveAdds(ctx, g, writers, func(_ int, n uint32) error { return addPerson(ctx, g.master, n) })
	}
}

func etcdPuts(writers int) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := startEtcd(ctx, t)
		if err != nil {
			return report.Sample{}, err
		}
		return t.driveAdds(ctx, g, writers, func(_ int, n uint32) error { return put(ctx, g.clients[0], n) })
	}
}

func (t trial) dialMany(ctx context.Context, g ldapGroup, connections int) (conns []*ldapclient.Conn, err error) {
	conns = make([]*ldapclient.Conn, connections)
	for i := 0; i < connections && err == nil; i++ {
		conns[i], err = g.dial(ctx, t.lab, 0)
	}
	return conns, err
}

func ldapAdds(start func(context.Context, trial) (ldapGroup, error), connections int) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := start(ctx, t)
		if err != nil {
			return report.Sample{}, err
		}
		conns, err := t.dialMany(ctx, g, connections)
		if err != nil {
			return report.Sample{}, err
		}
		return t.driveAdds(ctx, g, connections, func(worker int, n uint32) error { return conns[worker].Add(benchmark.Person(people, n)) })
	}
}

func ldapSearches(loaded func(context.Context, trial, int) (ldapGroup, error), entries, connections int) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := loaded(ctx, t, entries)
		if err != nil {
			return report.Sample{}, err
		}
		conns, err := t.dialMany(ctx, g, connections)
		if err != nil {
			return report.Sample{}, err
		}
		return t.drive(ctx, g, connections, func(worker int) error {
			n := rand.Uint32N(uint32(entries))
			return conns[worker].Find(suffix, benchmark.UID(n), benchmark.DN(people, n))
		})
	}
}

const teamDN = "cn=team," + suffix

func team(size int) directory.Change {
	members := make([]string, size)
	for i := range members {
		members[i] = benchmark.DN(people, uint32(i))
	}
	return directory.Add(teamDN, directory.Attr("objectClass", "groupOfNames"), directory.Attr("cn", "team"), directory.Attr("member", members...))
}

// memberAdds times one writer who adds a member to an LDAP group of the given size.
func memberAdds(size int) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := startRepnode(ctx, t, groupSize, 0)
		if err != nil {
			return report.Sample{}, err
		}
		if err = g.apply(ctx, team(size)); err == nil {
			err = g.processes.Settle(ctx)
		}
		if err != nil {
			return report.Sample{}, err
		}
		var adds benchmark.Latencies
		next, warm := uint32(size), time.Now().Add(t.warmUp())
		sample, err := t.drive(ctx, g, 1, func(int) error {
			next++
			member, began := benchmark.DN(people, next), time.Now()
			if err := g.apply(ctx, directory.Modify(teamDN, directory.AddValues("member", member))); err != nil {
				return err
			}
			if began.After(warm) {
				adds.Add(time.Since(began))
			}
			// This is refused unless the add took effect.
			return g.apply(ctx, directory.Modify(teamDN, directory.DeleteValues("member", member)))
		})
		if err != nil {
			return sample, err
		}
		result := adds.Result(t.duration())
		sample.P50, sample.P99 = result.P50, result.P99
		return sample, g.teamHas(ctx, size)
	}
}

func (g *repnodeGroup) teamHas(ctx context.Context, size int) error {
	for i := range g.processes {
		client, err := g.connect(ctx, i)
		if err != nil {
			return err
		}
		count := 0
		for entry, err := range client.Search(ctx, directory.Query{Base: teamDN, Scope: directory.ScopeBase}, service.Consistency{}) {
			if count += len(entry.Values("member")); err != nil {
				return err
			}
		}
		if count != size {
			return fmt.Errorf("on %s the group has %d members, not %d", memberName(i), count, size)
		}
	}
	return nil
}
