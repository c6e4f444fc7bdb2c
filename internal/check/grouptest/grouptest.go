// Package grouptest starts groups of real nodes for tests: real pebble in temporary
// folders, and real gRPC over loopback that a test can cut.
//
// Only tests may import it, since it builds on env. Start at Start.
package grouptest

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/loopback"
	"github.com/repnode/repnode/internal/cluster/faultnet"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
)

const (
	// Suffix is the suffix of every group, unless a test configures another.
	Suffix = "dc=example,dc=com"
	// Secret is the secret of every group.
	Secret = "a secret for tests, of at least 32 characters"
	// Patience is how long a test waits for anything before it fails.
	Patience = 60 * time.Second
)

// Group is a running group. Its nodes are closed when the test ends.
type Group struct {
	Nodes []*Node
	Net   faultnet.Net

	t         testing.TB
	dir       string
	configure []func(*env.Config)
}

// Node is one member. Env is nil while it is stopped.
type Node struct {
	*env.Env
	Config env.Config
	group  *Group
}

// Start founds a group of voters named n1, n2 and so on, and waits until it is well.
// Each configure may edit each node's Config; only n1's has a Bootstrap.
func Start(t testing.TB, size int, configure ...func(*env.Config)) *Group {
	t.Helper()
	g := &Group{t: t, dir: t.TempDir(), configure: configure}
	t.Cleanup(func() {
		for _, n := range slices.Backward(g.Nodes) {
			n.Stop()
		}
	})
	for range size {
		g.Add().Start()
	}
	if size > 0 {
		g.AwaitWell()
	}
	return g
}

// Add returns a new node that is not started yet.
func (g *Group) Add() *Node {
	name := fmt.Sprint("n", len(g.Nodes)+1)
	n := &Node{group: g, Config: env.Config{
		Dir: filepath.Join(g.dir, name), Name: name, Listen: loopback.FreeAddress(g.t), Secret: Secret, Dial: g.Net.Dialer(name),
		ElectionTimeout: 1500 * time.Millisecond, // long enough for a machine that is busy with other tests
		Logger:          hclog.New(&hclog.LoggerOptions{Name: name, Output: g.t.Output(), TimeFormat: "05.000"}),
	}}
	if n.Config.Join = g.Addresses(); len(g.Nodes) == 0 {
		n.Config.Bootstrap = &env.Bootstrap{Suffix: Suffix}
	}
	for _, configure := range g.configure {
		configure(&n.Config)
	}
	g.Nodes = append(g.Nodes, n)
	return n
}

// Addresses returns those of all nodes, running or not.
func (g *Group) Addresses() (addresses []string) {
	for _, n := range g.Nodes {
		addresses = append(addresses, n.Config.Listen)
	}
	return addresses
}

// Open starts the node, or returns why it would not.
func (n *Node) Open() (err error) {
	n.group.Net.Register(n.Config.Name, n.Config.Listen)
	n.Env, err = env.Open(Context(n.group.t), n.Config)
	return err
}

// Start starts the node.
func (n *Node) Start() {
	n.group.t.Helper()
	// A program that another test is starting holds copies of this process's sockets between its fork and its exec.
	Eventually(n.group.t, "the node's addresses to be free", func() bool {
		err := n.Open()
		if !errors.Is(err, syscall.EADDRINUSE) {
			Must(n.group.t, err)
		}
		return err == nil
	})
}

// Stop closes the node, if it runs.
func (n *Node) Stop() {
	n.group.t.Helper()
	if running := n.Env; running != nil {
		n.Env = nil
		if err := running.Close(); err != nil {
			n.group.t.Errorf("close %s: %v", n.Config.Name, err)
		}
	}
}

// Kill stops the node without a hand-over, as far as the others can tell.
func (n *Node) Kill() {
	n.group.Net.Cut(n.Config.Name)
	n.Stop()
	n.group.Net.Heal()
}

// Write applies changes as one transaction, at the default level.
func (n *Node) Write(changes ...directory.Change) env.Token {
	n.group.t.Helper()
	token, err := n.Apply(Context(n.group.t), changes)
	Must(n.group.t, err)
	return token
}

// Others returns the running nodes but this one.
func (n *Node) Others() []*Node {
	return slices.DeleteFunc(slices.Clone(n.group.Nodes), func(other *Node) bool { return other == n || other.Env == nil })
}

// Own returns what the node says of itself.
func (n *Node) Own() env.MemberStatus {
	n.group.t.Helper()
	status, err := n.Status(Context(n.group.t))
	Must(n.group.t, err)
	return status.Members[slices.IndexFunc(status.Members, func(m env.MemberStatus) bool { return m.Name == n.Config.Name })]
}

// Master waits for a running node that is master, and returns the one of the highest term.
func (g *Group) Master() (master *Node) {
	g.t.Helper()
	Eventually(g.t, "a master", func() bool {
		var term uint64
		for _, n := range g.Nodes {
			if n.Env == nil {
				continue
			}
			for role := range n.Roles(Context(g.t)) {
				if role.IsMaster && role.Term > term {
					master, term = n, role.Term
				}
				break
			}
		}
		return master != nil
	})
	return master
}

// Client returns a client, as the command line has, of the given nodes or else of all.
func (g *Group) Client(nodes ...*Node) *api.Client {
	g.t.Helper()
	if len(nodes) == 0 {
		nodes = g.Nodes
	}
	var addresses []string
	for _, n := range nodes {
		addresses = append(addresses, n.Config.Listen)
	}
	client, err := api.Connect(Context(g.t), Pool(g.t), addresses, Patience/2)
	Must(g.t, err)
	return client
}

// Pool returns connections that hold the tests' secret.
func Pool(t testing.TB) *transport.Pool {
	config, err := secret.Secrets{Secret}.TLS()
	Must(t, err)
	pool := transport.NewPool(config, nil)
	t.Cleanup(pool.Close)
	return pool
}

// AwaitWell waits until there is a master, and all members are up to date and done joining.
func (g *Group) AwaitWell() {
	g.t.Helper()
	client := g.Client()
	var goal service.Goal
	Eventually(g.t, "the group to be well", func() bool {
		status, err := client.Status(Context(g.t))
		return err == nil && len(goal.Problems(status)) == 0 && !host.Joining(status)
	})
}

// Verify waits until the group is well, and fails unless all members hold the same directory.
func (g *Group) Verify() {
	g.t.Helper()
	// A member that is starved for a second counts as unreachable. A difference fails at once.
	differs := func(finding string) bool { return !strings.Contains(finding, "could not be compared") }
	Eventually(g.t, "all members to be compared", func() bool {
		g.AwaitWell()
		report, err := g.Client().Verify(Context(g.t))
		if err != nil || slices.ContainsFunc(report.Findings, differs) {
			g.t.Fatalf("verify: %v %q", err, report.Findings)
		} else if report.Problems > 0 {
			g.t.Logf("verify: %q", report.Findings)
		}
		return report.Problems == 0
	})
}

// Context returns a context that ends with the test, or after Patience.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Eventually waits for a condition.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for giveUp := time.Now().Add(Patience); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(giveUp) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Collect gathers what a search yields.
func Collect[T any](t testing.TB, items iter.Seq2[T, error]) (all []T) {
	t.Helper()
	for item, err := range items {
		Must(t, err)
		all = append(all, item)
	}
	return all
}

// SuffixEntry is the change that adds the entry at Suffix.
func SuffixEntry() directory.Change {
	return directory.Add(Suffix, directory.Attr("objectClass", "domain"))
}

// Device is the change that adds a small entry below Suffix.
func Device(name string, more ...directory.Attribute) directory.Change {
	return directory.Add("cn="+name+","+Suffix, append(more, directory.Attr("objectClass", "device"))...)
}
