package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/repnode/repnode/bench/internal/lab"
	"github.com/repnode/repnode/bench/internal/ldapclient"
)

// group is the running servers of one side. The first takes the writes.
type group interface {
	running() lab.Processes
	// converge waits until the replicas say that they have everything.
	converge(context.Context) error
	// holds counts the people on every server, and fails unless each has n.
	holds(ctx context.Context, n int) error
}

// ldapGroup is a group that speaks LDAP.
type ldapGroup interface {
	group
	// dial binds to server i as the administrator, until the lab closes.
	dial(ctx context.Context, l *lab.Lab, i int) (*ldapclient.Conn, error)
}

// servers is what repnode's groups and slapd's have in common.
type servers struct {
	trial
	processes lab.Processes
	ldap      []string
}

func (s *servers) running() lab.Processes { return s.processes }

func (s *servers) ldapAddress() string { return s.ldap[0] }

func (s *servers) dial(ctx context.Context, l *lab.Lab, i int) (*ldapclient.Conn, error) {
	conn, err := ldapclient.Dial(ctx, s.ldap[i], adminDN, s.password)
	if err == nil {
		l.Defer(conn.Close)
	}
	return conn, err
}

func (s *servers) holds(ctx context.Context, n int) error { return s.readAll(ctx, n, "1.1") }

// readAll runs a paged search of all n people on every server.
func (s *servers) readAll(ctx context.Context, n int, selector string) error {
	for i := range s.processes {
		conn, err := ldapclient.Dial(ctx, s.ldap[i], adminDN, s.password)
		if err != nil {
			return err
		}
		count, err := conn.Count(people, selector)
		if conn.Close(); err != nil {
			return err
		}
		// The subtree includes its top.
		if count-1 != n {
			return fmt.Errorf("%s has %d people, not %d", memberName(i), count-1, n)
		}
	}
	return nil
}

func emptyRepnode(ctx context.Context, t trial) (ldapGroup, error) {
	return startRepnode(ctx, t, groupSize, 0)
}

func emptySlapd(ctx context.Context, t trial) (ldapGroup, error) {
	return loadedSlapd(ctx, t, groupSize, 0)
}

func keptRepnode(ctx context.Context, t trial, n int) (ldapGroup, error) { return t.keptGroup(ctx, n) }

func guardedRepnode(ctx context.Context, t trial, n int) (ldapGroup, error) {
	fresh := t.kept.repnode[n] == nil
	g, err := t.keptGroup(ctx, n)
	if err == nil && fresh {
		err = errors.Join(g.guard(ctx), g.processes.Settle(ctx))
	}
	return g, err
}

func keptSlapd(ctx context.Context, t trial, n int) (_ ldapGroup, err error) {
	if t.kept.slapd == nil {
		t.kept.slapd, err = loadedSlapd(ctx, t.lasting(), groupSize, n)
	}
	return t.kept.slapd, err
}
