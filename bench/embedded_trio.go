package main

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/server/benchmark"
)

// trio is a whole group in one process. Its first member is the master.
type trio []*env.Env

func openTrio(ctx context.Context, p part) (embedded, error) {
	var members trio
	network := new(env.Network)
	for i, address := range p.Peers {
		config := env.Config{Dir: filepath.Join(p.Dir, memberName(i)), Name: memberName(i)}
		if p.Role == roleInProcess {
			config.Network = network
		} else {
			config.Listen, config.Secret = address, p.Secret
		}
		if i == 0 {
			config.Bootstrap = &env.Bootstrap{Suffix: suffix}
		} else {
			config.Join = []string{members[0].Address()}
		}
		member, err := env.Open(ctx, config)
		if err != nil {
			return nil, err
		}
		members = append(members, member)
	}
	_, err := members[0].Apply(ctx, scaffold)
	return members, err
}

func (t trio) leads(ctx context.Context) bool {
	status, err := t[0].Status(ctx)
	return err == nil && status.Master == memberName(0) && len(status.Members) == groupSize &&
		!slices.ContainsFunc(status.Members, func(m env.MemberStatus) bool { return m.Role != "voter" })
}

func (t trio) write(ctx context.Context, n uint32) error {
	_, err := t[0].Apply(ctx, []directory.Change{benchmark.Person(people, n)})
	return err
}

// applied counts the people on each member, and fails if the counts differ.
func (t trio) applied(ctx context.Context) (first digest, _ error) {
	for i, member := range t {
		var count int64
		for _, err := range member.Search(ctx, directory.Query{Base: people, Scope: directory.ScopeOne, Attributes: []string{"1.1"}}, env.Linearizable()) {
			if count++; err != nil {
				return first, err
			}
		}
		if i == 0 {
			first.Count = count
		} else if count != first.Count {
			return first, fmt.Errorf("%s has %d people, and the master %d", memberName(i), count, first.Count)
		}
	}
	return first, nil
}
