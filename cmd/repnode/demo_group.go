package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/cluster/faultnet"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
)

const (
	// demoKeepLog is small, so that a stopped node soon needs a restore.
	demoKeepLog = 64 << 10
	// demoElectionTimeout keeps the master that is cut off in office, on a slow machine too,
	// while it takes its writes. The others elect at once, since their streams break.
	demoElectionTimeout = 5 * time.Second
	// demoPatience is how long any one step of the demo may take.
	demoPatience = time.Minute
)

// demoGroup is three real nodes in this process, which talk gRPC over loopback.
type demoGroup struct {
	dir, suffix string
	net         faultnet.Net
	nodes       []*demoNode
	pool        *transport.Pool
}

type demoNode struct {
	config env.Config
	env    *env.Env
}

func newDemoGroup(dir string, secrets secret.Secrets, suffix string) (*demoGroup, error) {
	config, err := secrets.TLS()
	if err != nil {
		return nil, err
	}
	g := &demoGroup{dir: dir, suffix: suffix, pool: transport.NewPool(config, nil)}
	for _, name := range []string{"n1", "n2", "n3"} {
		const anyPort = "127.0.0.1:0"
		g.nodes = append(g.nodes, &demoNode{config: env.Config{
			Dir: filepath.Join(dir, name), Name: name, Listen: anyPort, Secret: strings.Join(secrets, "\n"), Dial: g.net.Dialer(name),
			KeepLog: demoKeepLog, ElectionTimeout: demoElectionTimeout, LDAP: env.LDAP{Listen: anyPort}, HTTP: anyPort, Console: env.Console{Listen: anyPort},
		}})
	}
	password := secret.New()
	g.nodes[0].config.Bootstrap = &env.Bootstrap{Suffix: suffix, AdminPassword: password}
	return g, os.WriteFile(g.passwordFile(), []byte(password), 0o600)
}

func (g *demoGroup) passwordFile() string { return filepath.Join(g.dir, "admin-password") }

// open starts a node, at its old address if it had one.
func (g *demoGroup) open(ctx context.Context, n *demoNode) (err error) {
	ctx, cancel := context.WithTimeout(ctx, demoPatience)
	defer cancel()
	if n.config.Bootstrap == nil {
		n.config.Join = []string{g.nodes[0].config.Listen}
	}
	if n.env, err = env.Open(ctx, n.config); err != nil {
		return err
	}
	n.config.Listen = n.env.Address()
	g.net.Register(n.config.Name, n.config.Listen)
	return nil
}

func (g *demoGroup) addresses() (addresses []string) {
	for _, n := range g.nodes {
		addresses = append(addresses, n.config.Listen)
	}
	return addresses
}

func (g *demoGroup) named(name string) *demoNode {
	for _, n := range g.nodes {
		if n.config.Name == name {
			return n
		}
	}
	return nil
}

// other returns the last node that is none of the given ones.
func (g *demoGroup) other(than ...*demoNode) (other *demoNode) {
	for _, n := range g.nodes {
		if !slices.Contains(than, n) {
			other = n
		}
	}
	return other
}

func (g *demoGroup) client(ctx context.Context, n *demoNode) (*api.Client, error) {
	ctx, cancel := context.WithTimeout(ctx, demoPatience)
	defer cancel()
	return api.Connect(ctx, g.pool, []string{n.config.Listen}, demoPatience)
}

// await polls the group's status through one node until it passes a test.
func (g *demoGroup) await(ctx context.Context, through *demoNode, what string, test func(*api.GroupStatus) bool) (*api.GroupStatus, error) {
	ctx, cancel := context.WithTimeout(ctx, demoPatience)
	defer cancel()
	client, err := g.client(ctx, through)
	for err == nil {
		var status *api.GroupStatus
		if status, err = client.Status(ctx); err == nil && test(status) {
			return status, nil
		}
		time.Sleep(10 * time.Millisecond)
	}
	return nil, fmt.Errorf("waiting for %s: %w", what, err)
}

func (g *demoGroup) awaitWell(ctx context.Context) (*api.GroupStatus, error) {
	return g.await(ctx, g.nodes[0], "three voters that are up to date", func(status *api.GroupStatus) bool {
		return len(status.GetMembers()) == len(g.nodes) && !host.Joining(status) && len(service.Problems(status, host.Durable(status))) == 0
	})
}

func (n *demoNode) in(status *api.GroupStatus) *api.MemberStatus {
	for _, member := range status.GetMembers() {
		if member.GetName() == n.config.Name {
			return member
		}
	}
	return nil
}

func (g *demoGroup) close() (err error) {
	g.pool.Close()
	for _, n := range g.nodes {
		if n.env != nil {
			err = errors.Join(err, n.env.Close())
		}
	}
	return err
}
