package env_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/loopback"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/internal/service"
)

func TestAnyMemberTakesAWriteAndThenShowsIt(t *testing.T) {
	g := start(t, 3)
	ctx := grouptest.Context(t)
	for i := range 30 {
		n, change := g.Nodes[i%3], device(fmt.Sprint("d", i))
		n.Write(change)
		_, err := n.Get(ctx, change.DN)
		must(t, err)
	}
	replica := g.Master().Others()[0]
	_, err := replica.Apply(ctx, []directory.Change{device("new"), device("d0")})
	wantError(t, err, directory.ErrEntryExists, "cn=d0")
	_, err = replica.Apply(ctx, one(directory.Delete(device("d0").DN).If("(cn=other)")))
	wantError(t, err, directory.ErrConditionFailed)
	_, err = replica.Apply(ctx, one(directory.Add("cn=\xff,"+grouptest.Suffix)))
	wantError(t, err, directory.ErrInvalidDN)
	_, err = replica.Apply(ctx, one(directory.Add("cn=a,ou=missing,"+grouptest.Suffix, directory.Attr("objectClass", "device"))))
	if refusal, _ := errors.AsType[*directory.Error](err); refusal == nil || refusal.MatchedDN != grouptest.Suffix {
		t.Errorf("a missing parent gives %#v", err)
	}
	if got := count(t, replica, "(objectClass=device)", env.Linearizable()); got != 30 {
		t.Errorf("%d entries, want 30: a refused transaction must change nothing", got)
	}
	g.Verify()
}

func TestAViewStaysAtItsVLSN(t *testing.T) {
	n := start(t, 1).Nodes[0]
	token := n.Write(device("a"))
	view, err := n.View(grouptest.Context(t))
	must(t, err)
	n.Write(directory.Delete(device("a").DN))
	if _, err := view.Get(device("a").DN); err != nil || view.Token() != token || len(view.ContextCSN()) != 1 {
		t.Errorf("%v at %s, with %v; want the entry at %s", err, view.Token(), view.ContextCSN(), token)
	}
	twin := n.Config
	twin.Listen = loopback.FreeAddress(t)
	_, err = env.Open(t.Context(), twin)
	wantError(t, err, nil, "in use by another repnode")
	member := n.Env
	n.Stop()
	_, err = view.Get(device("a").DN)
	wantError(t, err, env.ErrInterrupted)
	view.Close()
	_, err = member.Apply(t.Context(), one(device("b")))
	wantError(t, err, env.ErrStopped)
}

func TestAcknowledgementLevels(t *testing.T) {
	g := start(t, 3, patient)
	master := g.Nodes[0]
	try := func(ctx context.Context, name string, ack env.Ack) error {
		_, err := master.Apply(ctx, one(device(name)), env.WithAck(ack))
		return err
	}
	must(t, try(grouptest.Context(t), "all", env.AckAll))
	g.Nodes[2].Stop()
	must(t, try(grouptest.Context(t), "majority", env.AckMajority))
	wantError(t, try(briefly(t), "not all", env.AckAll), env.ErrUnknownOutcome)
	g.Nodes[1].Stop()
	must(t, try(grouptest.Context(t), "local", env.AckLocal))
	must(t, try(grouptest.Context(t), "none", env.AckNone))
	wantError(t, try(briefly(t), "no majority", env.AckMajority), env.ErrUnknownOutcome)
	// "Already exists" would rest on a record that may yet be rolled back.
	wantError(t, try(briefly(t), "local", env.AckLocal), env.ErrNoMaster)
	if got := count(t, master, "(|(cn=local)(cn=none)(cn=no majority))"); got != 0 {
		t.Errorf("%d writes are visible that no majority holds", got)
	}
	g.Nodes[1].Start()
	if got := count(t, master, "(objectClass=device)", env.After(master.Write(device("last")))); got != 7 {
		t.Errorf("%d entries once there is a majority again, want 7", got)
	}
}

func TestWithoutAMasterReadsGoOnAndWritesAreRefused(t *testing.T) {
	g := start(t, 3)
	survivor := g.Nodes[2]
	count(t, survivor, "", env.Linearizable())
	g.Net.Cut(survivor.Config.Name)
	for role := range survivor.Roles(grouptest.Context(t)) {
		if role.Master == "" {
			break
		}
	}
	_, err := survivor.Apply(briefly(t), one(device("a")))
	wantError(t, err, env.ErrNoMaster)
	if count(t, survivor, "") != 1 || count(t, survivor, "", env.MaxLag(grouptest.Patience)) != 1 {
		t.Error("a local read lacks the suffix entry")
	}
	token := g.Master().Write(device("b"))
	for _, demand := range []env.ReadOption{env.Linearizable(), env.MaxLag(1), env.After(token)} {
		_, err := survivor.Get(briefly(t), grouptest.Suffix, demand)
		wantError(t, err, env.ErrBehind)
	}
}

func TestARolledBackWriteIsSavedAndItsTokenFails(t *testing.T) {
	g := start(t, 3, patient)
	old := g.Nodes[0]
	g.Net.Cut(old.Config.Name)
	var tokens []env.Token
	for i := range 10 {
		token, err := old.Apply(grouptest.Context(t), one(device(fmt.Sprint("stranded", i))), env.WithAck(env.AckLocal))
		must(t, err)
		tokens = append(tokens, token)
	}
	_, err := old.Get(briefly(t), grouptest.Suffix, env.Linearizable())
	wantError(t, err, env.ErrBehind)
	g.Nodes[1].Write(device("kept"))
	g.Net.Heal()
	g.Verify()
	// The first token's VLSN now holds another record, and the last one's none.
	for _, n := range g.Nodes {
		for _, token := range []env.Token{tokens[0], tokens[9]} {
			_, err := n.Get(grouptest.Context(t), grouptest.Suffix, env.After(token))
			wantError(t, err, env.ErrRolledBack)
		}
	}
	var lost bytes.Buffer
	must(t, g.Client(old).Lost(grouptest.Context(t), &lost))
	if saved := strings.Count(lost.String(), "dn: cn=stranded"); saved != 10 || old.Own().LastSyncup.RolledBack != 10 {
		t.Errorf("saved %d; %+v", saved, old.Own().LastSyncup)
	}
	_, err = old.Get(t.Context(), grouptest.Suffix, env.After(grouptest.Start(t, 1).Nodes[0].Write(grouptest.SuffixEntry())))
	wantError(t, err, env.ErrOtherGroup)
	_, err = old.Get(t.Context(), grouptest.Suffix, env.After("17"))
	wantError(t, err, env.ErrBadToken)
}

func TestARepeatedWriteAppliesOnceAndReportsItsFirstResult(t *testing.T) {
	g := start(t, 3)
	ctx := grouptest.Context(t)
	first, err := g.Nodes[0].Apply(ctx, one(device("a")), env.WithRequestID("order 1"))
	must(t, err)
	// The child is refused at first. On a retry its parent is there, but its turn has passed.
	batch := service.Batch{KeepGoing: true, Transactions: []service.Transaction{
		{ID: receipts.NewID(), Changes: one(device("child,cn=parent"))}, {ID: receipts.NewID(), Changes: one(device("parent"))},
	}}
	before, err := g.Client().Write(ctx, batch)
	must(t, err)
	for range 2 {
		master := g.Master()
		master.Kill()
		for _, n := range master.Others() {
			if again, err := n.Apply(ctx, one(device("a")), env.WithRequestID("order 1")); err != nil || again != first {
				t.Fatalf("%s, %v; want %s", again, err, first)
			}
		}
		if after, err := g.Client().Write(ctx, batch); err != nil || after[0].Err == nil || after[1] != before[1] {
			t.Fatalf("%v, %v; want %v", after, err, before)
		}
		master.Start()
		g.AwaitWell()
	}
}

func TestFailoversUnderLoadApplyEachWriteOnce(t *testing.T) {
	effort.Long(t)
	g := start(t, 3)
	counter := directory.Add("cn=counter,"+grouptest.Suffix, directory.Attr("objectClass", "posixGroup"), directory.Attr("gidNumber", "0"))
	g.Nodes[0].Write(counter)
	client := g.Client()
	var writers []func() int
	for range 8 {
		writers = append(writers, keepWriting(t, func(int) error {
			_, err := client.Apply(t.Context(), service.Transaction{Changes: one(directory.Modify(counter.DN, directory.Increment("gidNumber", 1)))})
			return err
		}))
	}
	// Crashes first, then a rolling restart.
	for i := range 6 {
		n := g.Master()
		if i < 3 {
			n.Kill()
		} else {
			n = g.Nodes[i%3]
			n.Stop()
		}
		n.Start()
		g.AwaitWell()
	}
	g.Verify()
	written := 0
	for _, stop := range writers {
		written += stop()
	}
	entry, err := g.Nodes[0].Get(grouptest.Context(t), counter.DN, env.Linearizable())
	if err != nil || written == 0 || entry.Value("gidNumber") != fmt.Sprint(written) {
		t.Errorf("%v: the counter is at %s after %d increments", err, entry.Value("gidNumber"), written)
	}
}
