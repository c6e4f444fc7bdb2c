package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"

	"github.com/repnode/repnode/bench/internal/report"
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/server/benchmark"
	"github.com/repnode/repnode/internal/service"
)

// The sizes of history that the rows run with. A full one drops as many changes as it takes.
const (
	noHistory    = 0
	roomyHistory = 1 << 30
	fullHistory  = 1 << 20
)

func historyRows(o options) []row {
	few, some, many := o.scaled(1_000), o.scaled(20_000), o.scaled(100_000)
	cost := func(name, work string, start func(context.Context, trial, uint64) (load, error), limit uint64) row {
		with := func(limit uint64) func(context.Context, trial) (load, error) {
			return func(ctx context.Context, t trial) (load, error) { return start(ctx, t, limit) }
		}
		return row{
			Row: report.Row{Name: name, Work: work, Peer: "our own without history", Unit: "writes/s", Target: atLeast(0.9),
				Caveat: "The groups work by turns of 0.4 s, and the one that waits is frozen."},
			both: alternating(64, with(limit), with(noHistory)),
		}
	}
	modifies := func(ctx context.Context, t trial, limit uint64) (load, error) {
		return recordedModifies(ctx, t, some, limit)
	}
	return []row{
		cost("history-add", "adds over gRPC with history, 64 writers", recordedAdds, roomyHistory),
		cost("history-modify", "modifies over gRPC with history, 64 writers, "+comma(some)+" entries", modifies, roomyHistory),
		cost("history-full", "the same while the history is at its limit", modifies, fullHistory),
		{
			Row: report.Row{Name: "history-group", Work: "history for one member added to a group of " + comma(many), Peer: "our own group of 10", Unit: "bytes", Target: atMost(2),
				Caveat: "The two differ by the lengths of numbers, and by whether modifyTimestamp has changed."},
			ours: memberHistory(many), theirs: memberHistory(10), once: true,
		}, {
			Row:  report.Row{Name: "history-lookup", Work: "median latency of one entry's history, " + comma(many) + " entries", Peer: comma(few) + " entries", Unit: "ms", Target: atMost(2)},
			ours: latencyOf(historyLookups(many)), theirs: latencyOf(historyLookups(few)),
		},
	}
}

// recordingRepnode starts a group with a history of some size, and loads so many people.
func recordingRepnode(ctx context.Context, t trial, n int, limit uint64) (*repnodeGroup, error) {
	g, err := startRepnode(ctx, t, groupSize, 0)
	if err == nil && limit != noHistory {
		err = g.master.Configure(ctx, &api.ConfigChange{KeepHistoryMicros: new(uint64(service.Day.Microseconds())), HistoryLimitBytes: &limit})
	}
	if err == nil && n > 0 {
		err = errors.Join(g.load(ctx, n), g.converge(ctx), g.processes.Settle(ctx))
	}
	return g, err
}

// revisions counts the changes that the master's history has of an entry, or with "" of all.
func (g *repnodeGroup) revisions(ctx context.Context, dn string) (count int, _ error) {
	err := g.master.History(ctx, dn, service.HistoryFilter{}, service.Consistency{}, func(part *api.HistoryResponse) error {
		count += len(part.GetRevisions())
		return nil
	})
	return count, err
}

// hasRecorded fails unless a history that drops nothing has so many writes, and the one that has turned it on.
func (g *repnodeGroup) hasRecorded(ctx context.Context, limit uint64, writes int) error {
	if limit != roomyHistory {
		return nil
	}
	count, err := g.revisions(ctx, "")
	if err == nil && count != writes+1 {
		err = fmt.Errorf("the history has %d changes after %d writes", count, writes)
	}
	return err
}

func recordedAdds(ctx context.Context, t trial, limit uint64) (load, error) {
	g, err := recordingRepnode(ctx, t, 0, limit)
	var added atomic.Uint32
	return load{g, func() error { return addPerson(ctx, g.master, added.Add(1)) }, func(ctx context.Context) error {
		return errors.Join(g.holds(ctx, int(added.Load())), g.hasRecorded(ctx, limit, int(added.Load())))
	}}, err
}

// recordedModifies replaces the telephone numbers of random people.
func recordedModifies(ctx context.Context, t trial, entries int, limit uint64) (load, error) {
	g, err := recordingRepnode(ctx, t, entries, limit)
	var writes atomic.Int64
	return load{g, func() error {
		number := directory.ReplaceValues("telephoneNumber", fmt.Sprint("+1 555 ", writes.Add(1)))
		return g.apply(ctx, directory.Modify(benchmark.DN(people, rand.Uint32N(uint32(entries))), number))
	}, func(ctx context.Context) error { return g.hasRecorded(ctx, limit, entries+int(writes.Load())) }}, err
}

// memberHistory reports how much the history grows by one new member of a group.
func memberHistory(size int) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := recordingRepnode(ctx, t, 0, roomyHistory)
		var held [2]uint64
		for i, change := range []directory.Change{team(size), directory.Modify(teamDN, directory.AddValues("member", benchmark.DN(people, uint32(size))))} {
			if err == nil {
				err = g.apply(ctx, change)
			}
			if err == nil {
				var settings *api.Settings
				settings, err = g.master.Settings(ctx)
				held[i] = settings.GetHistoryBytes()
			}
		}
		return report.Sample{Value: float64(held[1] - held[0])}, err
	}
}

func historyLookups(entries int) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := recordingRepnode(ctx, t, entries, roomyHistory)
		if err != nil {
			return report.Sample{}, err
		}
		return t.drive(ctx, g, 1, func(int) error {
			dn := benchmark.DN(people, rand.Uint32N(uint32(entries)))
			count, err := g.revisions(ctx, dn)
			if err == nil && count != 1 {
				err = fmt.Errorf("%s has %d changes, and not its add alone", dn, count)
			}
			return err
		})
	}
}
