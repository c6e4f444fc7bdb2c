package env_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/loopback"
	"github.com/repnode/repnode/internal/cluster/host"
)

func roles(t *testing.T, n *grouptest.Node) string {
	status, err := n.Status(grouptest.Context(t))
	must(t, err)
	var all []string
	for _, member := range status.Members {
		all = append(all, member.Name+" "+member.Role)
	}
	return strings.Join(all, ", ")
}

func TestAWipedNodeRejoinsUnderItsName(t *testing.T) {
	g := start(t, 3)
	impostor := g.Add()
	g.Nodes = g.Nodes[:3]
	impostor.Config.Name = "n3"
	wantError(t, impostor.Open(), env.ErrRefused, "n3 still answers")

	wiped := g.Nodes[2]
	wiped.Stop()
	must(t, os.RemoveAll(wiped.Config.Dir))
	wiped.Start()
	g.Verify()
	if got := roles(t, wiped); got != "n1 voter, n2 voter, n3 voter" {
		t.Error(got)
	}
}

func TestEveryNodeMovesToANewAddress(t *testing.T) {
	for _, size := range []int{1, 3} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			g := start(t, size)
			for _, n := range g.Nodes {
				n.Stop()
				n.Config.Listen = loopback.FreeAddress(t)
				n.Start()
				n.Write(device(n.Config.Name))
				g.AwaitWell()
			}
			// Only the log remembers the addresses now.
			for _, n := range g.Nodes {
				n.Kill()
			}
			for _, n := range g.Nodes {
				n.Start()
			}
			g.Verify()
		})
	}
}

func TestASecondaryFollowsButNeverVotes(t *testing.T) {
	g := start(t, 2, func(c *env.Config) { c.Secondary = c.Name == "n2" })
	voter, secondary := g.Nodes[0], g.Nodes[1]
	secondary.Write(device("a"))
	wantError(t, voter.Transfer(grouptest.Context(t), "n2"), env.ErrRefused, "not a voter")
	secondary.Stop()
	_, err := voter.Apply(grouptest.Context(t), one(device("b")), env.WithAck(env.AckAll))
	must(t, err)
	voter.Stop()
	secondary.Start()
	_, err = secondary.Apply(briefly(t), one(device("c")))
	wantError(t, err, env.ErrNoMaster)
	if got := roles(t, secondary); got != "n1 voter, n2 secondary" || count(t, secondary, "(cn=a)") != 1 {
		t.Error(got)
	}
}

func TestTransferAndRemove(t *testing.T) {
	g := start(t, 3)
	ctx := grouptest.Context(t)
	n1, n2, n3 := g.Nodes[0], g.Nodes[1], g.Nodes[2]
	must(t, n2.Transfer(ctx, "n3"))
	if g.Master() != n3 {
		t.Fatal("n3 is not master")
	}
	n1.Stop()
	eventually(t, "n1 to count as down", func() bool { return strings.Contains(fmt.Sprint(n3.Transfer(briefly(t), "n1")), "not following") })
	wantError(t, n3.RemoveMember(ctx, "n2"), env.ErrRefused, "would lose quorum", "restart n1")
	wantError(t, n3.RemoveMember(ctx, "n9"), env.ErrRefused, "n1, n2, n3")
	n1.Start()
	g.AwaitWell()

	master := g.Master()
	must(t, g.Client(master).ChangeMember(ctx, host.RemoveMember, master.Config.Name))
	wantError(t, awaitStop(t, master), nil, "was removed", "--join")
	survivor := master.Others()[0]
	survivor.Write(device("a"))
	if got := roles(t, survivor); strings.Contains(got, master.Config.Name) {
		t.Error(got)
	}
	g.Verify()
}

func TestAWipedFounderDoesNotDisturbItsGroup(t *testing.T) {
	g := start(t, 3)
	founder := g.Nodes[0]
	founder.Stop()
	must(t, os.RemoveAll(founder.Config.Dir))
	g.Net.Cut("n1")
	founder.Start()
	founder.Write(grouptest.SuffixEntry(), device("astray"))
	_, err := g.Client().Apply(grouptest.Context(t), serviceTransaction(device("which")))
	wantError(t, err, env.ErrOtherGroup, "one cluster only")

	g.Net.Heal()
	wantError(t, awaitStop(t, founder), nil, "second cluster", "--join")
	saved, _ := filepath.Glob(filepath.Join(founder.Config.Dir, "lost", "*.ldif"))
	if text, err := os.ReadFile(strings.Join(saved, "")); err != nil || !strings.Contains(string(text), "dn: cn=astray") {
		t.Errorf("saved %v: %v\n%s", saved, err, text)
	}
	wantError(t, founder.Open(), nil, "second cluster", "--join")
	g.Nodes[1].Write(device("undisturbed"))

	founder.Config.Bootstrap, founder.Config.Join = nil, g.Addresses()
	founder.Start()
	g.Verify()
	if count(t, founder, "(cn=undisturbed)") != 1 || count(t, founder, "(cn=astray)") != 0 {
		t.Error("the founder does not hold its old group's directory")
	}
}

func TestPeersFoundOneGroupAndNeverASecond(t *testing.T) {
	t.Parallel()
	g := grouptest.Start(t, 0)
	for range 3 {
		g.Add()
	}
	startAll := func(nodes ...*grouptest.Node) {
		var starting sync.WaitGroup
		for _, n := range nodes {
			n.Config.Join, n.Config.Peers, n.Config.Bootstrap = nil, g.Addresses(), &env.Bootstrap{Suffix: grouptest.Suffix}
			starting.Go(func() {
				if err := n.Open(); err != nil {
					t.Error(err)
				}
			})
		}
		starting.Wait()
		g.AwaitWell()
	}
	startAll(g.Nodes...)
	g.Nodes[0].Write(grouptest.SuffixEntry())
	for _, n := range g.Nodes {
		n.Stop()
	}
	must(t, os.RemoveAll(g.Nodes[0].Config.Dir))
	_, err := env.Open(briefly(t), g.Nodes[0].Config)
	wantError(t, err, nil, "waiting for the peers, of which "+g.Nodes[1].Config.Listen+" is not up")
	startAll(g.Nodes...)
	if g.Verify(); count(t, g.Nodes[0], "") != 1 {
		t.Error("the node that came back empty lacks the directory")
	}
}
