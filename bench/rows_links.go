package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/repnode/repnode/bench/internal/delay"
	"github.com/repnode/repnode/bench/internal/lab"
	"github.com/repnode/repnode/bench/internal/report"
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/server/benchmark"
	"github.com/repnode/repnode/internal/service"
)

func linkRows(o options) []row {
	many := o.scaled(100_000)
	crossing := func(name, figure, unit string, of func(crossings) float64) row {
		with := func(size int) side {
			return func(ctx context.Context, t trial) (report.Sample, error) {
				c, err := crossMembers(ctx, t, size)
				if err != nil {
					return report.Sample{}, err
				}
				return report.Sample{Value: of(c)}, nil
			}
		}
		return row{
			Row: report.Row{Name: name, Work: figure + " for one member added to a group of " + comma(many) + " to cross a merging link", Peer: "our own group of 10", Unit: unit, Target: atMost(3),
				Caveat: "Two clusters of one node follow each other. The bytes are those of both links; the time is from the write until the other cluster has applied it."},
			ours: with(many), theirs: with(10),
		}
	}
	return []row{
		crossing("merge-bytes", "bytes", "bytes", func(c crossings) float64 { return float64(c.bytes) / float64(len(c.times)) }),
		crossing("merge-time", "median time", "ms", func(c crossings) float64 { return milliseconds(slices.Sorted(slices.Values(c.times))[len(c.times)/2]) }),
	}
}

// crossings is what some changes have cost on their way to another cluster.
type crossings struct {
	times []time.Duration
	bytes int64
}

// mergingPair starts two writers that follow each other through cables. The token is the second one's latest.
func mergingPair(ctx context.Context, t trial) (sites [2]*repnodeGroup, cables [2]*delay.Proxy, token host.Token, err error) {
	for i := range sites {
		if sites[i], err = startEmptyRepnode(ctx, t, 1, 0); err != nil {
			return sites, cables, token, err
		}
		if cables[i], err = delay.Listen(sites[i].ldap[0], 0); err != nil {
			return sites, cables, token, err
		}
		t.lab.Defer(cables[i].Close)
	}
	for i := 0; i < len(sites) && err == nil; i++ {
		link := &api.LinkDefinition{Name: "other", Urls: []string{"ldap://" + cables[1-i].Address()}, BindDn: adminDN, Password: []byte(t.password), Merge: true}
		token, err = sites[i].master.Apply(ctx, service.Transaction{Config: &api.ConfigChange{Sid: new(uint32(i + 1)), AddLink: link}})
	}
	return sites, cables, token, err
}

// crossMembers adds and removes one member by turns, so that the group keeps its size, and measures the adds.
func crossMembers(ctx context.Context, t trial, size int) (c crossings, _ error) {
	sites, cables, token, err := mergingPair(ctx, t)
	if err != nil {
		return c, err
	}
	next, stop := iter.Pull2(sites[1].master.Watch(ctx, service.Moment{Token: token}, teamDN))
	defer stop()
	relayed := func() int64 { return cables[0].Relayed() + cables[1].Relayed() }
	cross := func(changes ...directory.Change) (took time.Duration, bytes int64, err error) {
		before, began := relayed(), time.Now()
		if err = sites[0].apply(ctx, changes...); err == nil {
			_, err, _ = next()
		}
		took = time.Since(began)
		// The answer of the other link is part of the cost.
		for was := before; err == nil && was != relayed(); err = lab.Sleep(ctx, 10*time.Millisecond) {
			was = relayed()
		}
		return took, relayed() - before, err
	}
	if _, _, err := cross(append(slices.Clone(scaffold), team(size))...); err != nil {
		return c, err
	}
	if err := errors.Join(sites[0].processes.Settle(ctx), sites[1].processes.Settle(ctx)); err != nil {
		return c, err
	}
	member := benchmark.DN(people, uint32(size))
	for range 50 {
		took, bytes, err := cross(directory.Modify(teamDN, directory.AddValues("member", member)))
		if err == nil {
			_, _, err = cross(directory.Modify(teamDN, directory.DeleteValues("member", member)))
		}
		if err != nil {
			return c, fmt.Errorf("a change of the group: %w", err)
		}
		c.times, c.bytes = append(c.times, took), c.bytes+bytes
	}
	return c, nil
}
