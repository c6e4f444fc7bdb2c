package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/repnode/repnode/cmd/repnode/internal/load"
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/server/api"
)

// strandedWrites is how many writes the master takes while it is cut off.
const strandedWrites = 20

// tour is the demo's story. Each stop checks what it claims.
type tour struct {
	*demoGroup
	out  io.Writer
	plan *load.Plan
	// entries is how many the load left, and so how many the tour must end with.
	entries   int
	oldMaster *demoNode
}

func since(began time.Time) time.Duration { return time.Since(began).Round(time.Millisecond) }

func (t *tour) start(ctx context.Context) error {
	say(t.out, "1. Start three nodes, over gRPC with mutual TLS")
	for _, n := range t.nodes {
		if err := t.open(ctx, n); err != nil {
			return err
		}
	}
	status, err := t.awaitWell(ctx)
	for _, member := range status.GetMembers() {
		say(t.out, "   %s at %s is %s", member.GetName(), member.GetAddress(), member.GetState())
	}
	return err
}

func (t *tour) load(ctx context.Context) error {
	say(t.out, "2. Load %s", t.suffix)
	client, err := t.client(ctx, t.nodes[0])
	if err != nil {
		return err
	}
	began := time.Now()
	result, err := t.plan.Apply(ctx, client, load.Options{})
	if err != nil {
		return err
	}
	took := since(began)
	if t.entries, err = count(ctx, t.nodes[0], ""); err != nil {
		return err
	}
	say(t.out, "   %d entries in %v, each on a majority of the disks; the last at VLSN %d", t.entries, took, result.Token.VLSN)
	return nil
}

func count(ctx context.Context, n *demoNode, filter string, options ...env.ReadOption) (entries int, _ error) {
	for _, err := range n.env.Search(ctx, directory.Query{Filter: filter, Attributes: []string{"1.1"}}, options...) {
		if err != nil {
			return 0, err
		}
		entries++
	}
	return entries, nil
}

func (t *tour) scratch(name string) string { return "cn=repnode-demo-" + name + "," + t.suffix }

func (t *tour) write(ctx context.Context, n *demoNode, ack env.Ack, change directory.Change) error {
	ctx, cancel := context.WithTimeout(ctx, demoPatience)
	defer cancel()
	_, err := n.env.Apply(ctx, []directory.Change{change}, env.WithAck(ack))
	return err
}

func (t *tour) failOver(ctx context.Context) error {
	status, err := t.awaitWell(ctx)
	if err != nil {
		return err
	}
	t.oldMaster = t.named(status.GetMaster())
	survivor, device := t.other(t.oldMaster), directory.Attr("objectClass", "device")
	say(t.out, "3. Cut the master, %s, off from the others", status.GetMaster())
	t.net.Cut(status.GetMaster())
	began := time.Now()
	// Only ordered at first: the master steps down soon, and a slow disk must not outlast it.
	for i := range strandedWrites {
		ack := env.AckNone
		if i == strandedWrites-1 {
			ack = env.AckLocal
		}
		if err := t.write(ctx, t.oldMaster, ack, directory.Add(t.scratch(fmt.Sprint("stranded-", i+1)), device)); err != nil {
			return err
		}
	}
	if err := t.write(ctx, survivor, env.AckMajority, directory.Add(t.scratch("survivor"), device)); err != nil {
		return err
	}
	took := since(began)
	if err := t.expectStranded(ctx, t.oldMaster); err != nil {
		return err
	}
	say(t.out, "   %s takes %d writes that wait for no majority; only it holds them, and no search shows them", status.GetMaster(), strandedWrites)
	after, err := t.await(ctx, survivor, "a new master", func(s *api.GroupStatus) bool { return s.GetMaster() != "" })
	if err == nil && after.GetMaster() == status.GetMaster() {
		err = fmt.Errorf("%s is still master", status.GetMaster())
	}
	if err == nil {
		say(t.out, "   %s is elected for term %d; the next write succeeds %v after the cut", after.GetMaster(), after.GetTerm(), took)
	}
	return err
}

func (t *tour) expectStranded(ctx context.Context, n *demoNode) error {
	visible, err := count(ctx, n, "(cn=repnode-demo-stranded-*)")
	if err == nil && visible > 0 {
		err = fmt.Errorf("%s shows %d writes that no majority holds", n.config.Name, visible)
	}
	return err
}

func (t *tour) rollBack(ctx context.Context) error {
	name := t.oldMaster.config.Name
	say(t.out, "4. Heal the network: %s syncs up with the new master", name)
	t.net.Heal()
	status, err := t.awaitWell(ctx)
	if err != nil {
		return err
	}
	syncup := t.oldMaster.in(status).GetLastSyncup()
	for _, line := range syncup.GetExchange() {
		say(t.out, "     %s", line)
	}
	client, err := t.client(ctx, t.oldMaster)
	if err != nil {
		return err
	}
	var lost bytes.Buffer
	if err := client.Lost(ctx, &lost); err != nil {
		return err
	}
	saved := strings.Count(lost.String(), "\nchangetype: add\n")
	if saved != strandedWrites || syncup.GetRolledBack() != strandedWrites {
		return fmt.Errorf("%s rolled back %d writes and saved %d, not %d", name, syncup.GetRolledBack(), saved, strandedWrites)
	}
	say(t.out, "   matchpoint %d, found in %d round trips", syncup.GetMatchpoint(), syncup.GetRoundTrips())
	say(t.out, "   %s rolled back %d transactions, after saving them as LDIF for `repnode lost`", name, saved)
	return t.expectStranded(ctx, t.oldMaster)
}

func (t *tour) restore(ctx context.Context) error {
	status, err := t.awaitWell(ctx)
	if err != nil {
		return err
	}
	master := t.named(status.GetMaster())
	absent := t.other(master, t.oldMaster)
	name, stoppedAt := absent.config.Name, absent.in(status).GetLastVlsn()
	say(t.out, "5. Stop %s, and write until the log no longer reaches back to it", name)
	if err := absent.env.Close(); err != nil {
		return err
	}
	const padding = 4 << 10
	for i := range 3 * demoKeepLog / padding {
		mod := directory.ReplaceValues("description", fmt.Sprint(i, strings.Repeat(".", padding)))
		if err := t.write(ctx, master, env.AckMajority, directory.Modify(t.scratch("survivor"), mod)); err != nil {
			return err
		}
	}
	if err := t.write(ctx, master, env.AckMajority, directory.Delete(t.scratch("survivor"))); err != nil {
		return err
	}
	status, err = t.await(ctx, master, "the log to be trimmed", func(s *api.GroupStatus) bool { return master.in(s).GetFirstVlsn() > stoppedAt+1 })
	if err != nil {
		return err
	}
	say(t.out, "   %s stopped at VLSN %d; the master's log now starts at %d", name, stoppedAt, master.in(status).GetFirstVlsn())
	began := time.Now()
	if err := t.open(ctx, absent); err != nil {
		return err
	}
	if status, err = t.awaitWell(ctx); err != nil {
		return err
	}
	if absent.in(status).GetRestores() == 0 {
		return fmt.Errorf("%s came back without a restore", name)
	}
	say(t.out, "   %s starts, copies a peer by itself, and is at VLSN %d after %v", name, absent.in(status).GetAppliedVlsn(), since(began))
	return nil
}

func (t *tour) verify(ctx context.Context) error {
	say(t.out, "6. Verify")
	for _, n := range t.nodes {
		if entries, err := count(ctx, n, ""); err != nil {
			return err
		} else if entries != t.entries {
			return fmt.Errorf("%s holds %d entries, not %d", n.config.Name, entries, t.entries)
		}
	}
	client, err := t.client(ctx, t.nodes[0])
	if err != nil {
		return err
	}
	var verdict strings.Builder
	err = verify(ctx, &verdict, client)
	for line := range strings.Lines(verdict.String()) {
		say(t.out, "   %s", strings.TrimSpace(line))
	}
	if err == nil {
		say(t.out, "   all three are equal, with %d entries each", t.entries)
	}
	return err
}
