package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/bench/internal/company"
	"github.com/repnode/repnode/bench/internal/report"
)

// read is one of a company's daily reads.
type read struct {
	name, work  string
	target      float64
	connections int
	// first is how many of them make the first run after a restart.
	first int
	do    func(*company.Client) error
}

var dailyReads = []read{
	{"bind", "a bind", 2, 16, 2000, (*company.Client).Bind},
	{"login", "a login: find the person, connect, bind, find their groups", 2.5, 16, 2000, (*company.Client).Login},
	{"member-of", "one person's memberOf", 1.5, 16, 2000, (*company.Client).MemberOf},
	{"group-people", "the people of a group", 1.2, 4, 100, (*company.Client).PeopleOfGroup},
	{"type-ahead", "type-ahead on cn and mail", 1.2, 4, 400, (*company.Client).TypeAhead},
	{"unindexed", "an attribute with no index", 1, 1, 1, (*company.Client).Unindexed},
	{"everybody", "reading the group of everybody", 1, 1, 1, (*company.Client).Everybody},
	{"listing", "a paged listing of everybody with memberOf", 1.2, 1, 1, (*company.Client).Listing},
}

// loneServer is one server with a company in it.
type loneServer interface {
	group
	ldapAddress() string
	// restart stops the server and starts it again.
	restart(context.Context) error
}

// site says which company a server holds, and how it is set up.
type site struct {
	people int
	// guarded sets references, uniqueness and a password policy, and substrings a substring index on cn.
	guarded, substrings bool
}

// loader returns the fixture's server of a site, loading it on first use.
type loader func(context.Context, trial, site) (loneServer, error)

func (t trial) dialCompany(ctx context.Context, server loneServer, at site, connections int) (clients []*company.Client, _ error) {
	for range connections {
		client, err := t.company(at.people).Dial(ctx, server.ldapAddress())
		if err != nil {
			return nil, err
		}
		t.lab.Defer(client.Close)
		clients = append(clients, client)
	}
	return clients, nil
}

// perCPU makes a sample report how many operations a second of the server's CPU buys.
func perCPU(s report.Sample) report.Sample {
	s.Value = 1 / s.CPU.Seconds()
	return s
}

// steady times a read on a server that is warm.
func (r read) steady(load loader, at site) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		server, err := load(ctx, t, at)
		if err != nil {
			return report.Sample{}, err
		}
		clients, err := t.dialCompany(ctx, server, at, r.connections)
		if err != nil {
			return report.Sample{}, err
		}
		sample, err := t.drive(ctx, server, r.connections, func(worker int) error { return r.do(clients[worker]) })
		return perCPU(sample), err
	}
}

// afterRestart times the first reads of a new process, which has nothing cached but what the kernel keeps.
func (r read) afterRestart(load loader, at site) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		server, err := load(ctx, t, at)
		if err == nil {
			err = server.restart(ctx)
		}
		if err == nil {
			err = server.running().Settle(ctx)
		}
		if err != nil {
			return report.Sample{}, err
		}
		clients, err := t.dialCompany(ctx, server, at, r.connections)
		if err != nil {
			return report.Sample{}, err
		}
		took, err := timeOn(server.running(), func() (err error) {
			done := make(chan error)
			for _, client := range clients {
				go func() {
					var err error
					for i := 0; i < r.first/r.connections && err == nil; i++ {
						err = r.do(client)
					}
					done <- err
				}()
			}
			for range clients {
				err = errors.Join(err, <-done)
			}
			return err
		})
		return perCPU(report.Sample{CPU: took.cpu / time.Duration(r.first), Detail: fmt.Sprintf("the first %s", comma(r.first))}), err
	}
}

// onSite makes a side of work on our fixture's server of a site.
func onSite(at site, work func(context.Context, *repnodeGroup) (report.Sample, error)) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := t.keptSite(ctx, at)
		if err != nil {
			return report.Sample{}, err
		}
		return work(ctx, g)
	}
}

func siteLoad(at site) side {
	return onSite(at, func(_ context.Context, g *repnodeGroup) (report.Sample, error) {
		return g.loaded.seconds(at.people), nil
	})
}

func siteRestart(at site) side {
	return onSite(at, func(ctx context.Context, g *repnodeGroup) (report.Sample, error) {
		took, err := timeOn(nil, func() error { return g.restart(ctx) })
		return report.Sample{Value: milliseconds(took.elapsed)}, err
	})
}

func siteMemory(at site) side {
	return onSite(at, func(_ context.Context, g *repnodeGroup) (report.Sample, error) {
		return report.Sample{Value: float64(g.peak(0) / mebibyte)}, nil
	})
}

// repnodeIntake times `repnode apply` of a company's people into a new cluster of one.
func repnodeIntake(at site) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := loadSite(ctx, t, at, company.PeopleOnly)
		if err != nil {
			return report.Sample{}, err
		}
		return g.loaded.rate(at.people), nil
	}
}

func slapdIntake(people int) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		_, took, err := loadSlapdSite(ctx, t, people, company.PeopleOnly)
		return took.rate(people), err
	}
}
