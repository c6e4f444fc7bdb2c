package engine_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/repnode/repnode/engine"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/cluster/receipts"
)

func TestAnyNodeTakesACommandAndGivesItsResult(t *testing.T) {
	t.Parallel()
	c := start(t, 3, false)
	count := 0
	for _, m := range c.nodes {
		for _, ack := range []engine.Ack{engine.AckMajority, engine.AckAll, engine.AckLocal, engine.AckNone} {
			result := m.propose("tea", engine.WithAck(ack))
			count++
			if want := fmt.Sprint(count); ack == engine.AckLocal || ack == engine.AckNone {
				must(t, m.Await(c.context(), result.Token))
			} else if string(result.Value) != want {
				t.Fatalf("the result is %q, not %s", result.Value, want)
			}
			if got := m.state.read().Count; got != count {
				t.Fatalf("%s has applied %d of its %d commands", m.config.Name, got, count)
			}
		}
	}
	_, err := c.nodes[0].Propose(c.context(), make([]byte, 64<<20+1))
	wantError(t, err, nil, "64 MiB")
	wantError(t, c.nodes[0].Await(c.context(), "tea"), nil, "not a commit token")
	wantError(t, start(t, 1, false).nodes[0].Await(c.context(), c.nodes[0].propose("").Token), engine.ErrOtherCluster, "")
}

func TestFailoversApplyEachCommandOnceAndKeepItsResult(t *testing.T) {
	bothForms(t, func(t *testing.T, onDisk bool) {
		c := start(t, 3, onDisk, func(c *engine.Config) {
			if c.Name == "n3" {
				c.Priority = new(0)
			}
		})
		writer := c.nodes[2]
		stop := writer.writers(8)
		for range 3 {
			before := writer.state.read().Count
			eventually(t, "writes under another master", func() bool { return writer.state.read().Count > before+50 && !writer.role().IsMaster })
			if master, _ := c.master(); master != writer {
				master.kill()
				master.start()
			}
		}
		results := stop()
		c.wantCount(len(results))
		if slices.Sort(results); len(slices.Compact(slices.Clone(results))) != len(results) || results[0] == "" {
			t.Error("two commands have the same result, or one has none")
		}
	})
}

func TestARepeatedRequestGetsTheFirstResult(t *testing.T) {
	bothForms(t, func(t *testing.T, onDisk bool) {
		c := start(t, 3, onDisk, smallLog)
		first := c.nodes[0].propose("tea", engine.WithRequestID("order 1"))
		for _, m := range c.nodes {
			m.awaitTrim(first.Token)
		}
		count := c.agreed().Count
		for _, m := range c.nodes {
			m.stop()
			m.start()
		}
		for _, m := range c.nodes {
			if again := m.propose("tea", engine.WithRequestID("order 1")); again.Token != first.Token || string(again.Value) != "1" {
				t.Errorf("%s gives %+v, after %+v", m.config.Name, again, first)
			}
			must(t, m.Await(c.context(), first.Token))
		}
		c.wantCount(count)
	})
}

func TestALargeResultReachesItsProposerButIsNotKept(t *testing.T) {
	t.Parallel()
	m := start(t, 1, false).nodes[0]
	command := "echo" + strings.Repeat("o", 17<<20)
	first := m.propose(command, engine.WithRequestID("large"))
	again, err := m.Propose(m.cluster.context(), []byte(command), engine.WithRequestID("large"))
	if wantError(t, err, engine.ErrResultLost, ""); string(first.Value) != command || again.Token != first.Token {
		t.Errorf("the first result has %d bytes, and the tokens are %s and %s", len(first.Value), first.Token, again.Token)
	}
	m.cluster.wantCount(1)
}

func TestARollbackIsHandedOverAndRefusedDiffersFromUnknown(t *testing.T) {
	t.Parallel()
	offered := make(chan engine.Rollback, 10)
	c := start(t, 3, false, func(c *engine.Config) { c.ElectionTimeout = 3 * time.Second })
	master, others := c.master()
	c.net.Cut(master.config.Name)
	local := master.propose("green\n\"tea\" \xff", engine.WithAck(engine.AckLocal))
	_, err := master.Propose(briefly(t), []byte("black"), engine.WithRequestID("black"))
	wantError(t, err, engine.ErrUnknownOutcome, "")
	wantError(t, master.Barrier(briefly(t)), engine.ErrBehind, "")
	others[0].propose("black", engine.WithRequestID("black"))
	eventually(t, "the old master to step down", func() bool { return !master.role().IsMaster })
	_, err = master.Propose(briefly(t), []byte("white"))
	wantError(t, err, engine.ErrNoMaster, "")
	c.net.Heal()
	wantError(t, master.Await(c.context(), local.Token), engine.ErrRolledBack, "")

	// They wait for a program that takes them.
	for _, answer := range []error{errors.New("not now"), nil} {
		master.stop()
		master.config.OnRollback = func(ctx context.Context, node *engine.Node, rollback engine.Rollback) (err error) {
			for i := 0; i < len(rollback.Commands) && answer == nil && err == nil; i++ {
				_, err = node.Propose(ctx, rollback.Commands[i].Data, engine.WithRequestID(rollback.Commands[i].RequestID()))
			}
			offered <- rollback
			return cmp.Or(answer, err)
		}
		master.start()
		if r := <-offered; !r.Certain || len(r.Commands) != 2 || string(r.Commands[0].Data) != "green\n\"tea\" \xff" || r.Commands[0].Token() != local.Token {
			t.Fatalf("it is handed %+v", r)
		}
	}
	c.wantCount(2)
	eventually(t, "the file to go", func() bool {
		files, _ := os.ReadDir(filepath.Join(master.config.Dir, "lost"))
		return len(files) == 0
	})
}

func TestACommandThatTheClusterHasForgottenIsNotProposedAgain(t *testing.T) {
	if t.Parallel(); effort.Reduced() {
		t.Skip("it takes a quarter of a million commands")
	}
	m := start(t, 1, false).nodes[0]
	watch := m.Watch(m.cluster.context(), "")
	m.propose("first")
	for first, err := range watch {
		must(t, err)
		if again := m.propose("first", engine.WithRequestID(first.RequestID())); again.Token != first.Token() {
			t.Errorf("it is applied again, as %s", again.Token)
		}
		for ctx, i := m.cluster.context(), 0; i < receipts.Window && err == nil; i++ {
			_, err = m.Propose(ctx, nil, engine.WithAck(engine.AckNone))
		}
		must(t, err)
		m.propose("last")
		_, err = m.Propose(m.cluster.context(), first.Data, engine.WithRequestID(first.RequestID()))
		wantError(t, err, engine.ErrForgotten, "")
		break
	}
	m.cluster.wantCount(receipts.Window + 2)
}

func TestAWatchResumesOnAnotherNode(t *testing.T) {
	t.Parallel()
	c := start(t, 3, false)
	master, others := c.master()
	master.propose("before")
	c.agreed()
	watch := others[0].Watch(c.context(), "")
	master.propose("a")
	master.kill()
	others[0].propose("b")
	var last engine.Token
	next := func(watch iter.Seq2[engine.Command, error], want string) {
		for command, err := range watch {
			if must(t, err); string(command.Data) != want {
				t.Fatalf("it yields %q, not %q", command.Data, want)
			}
			last = command.Token()
			return
		}
	}
	next(watch, "a")
	next(others[1].Watch(c.context(), last), "b")
	watch = others[1].Watch(c.context(), last)
	others[1].stop()
	for _, err := range watch {
		wantError(t, err, engine.ErrStopped, "")
	}
}

func TestAnApplicationsLevelRisesOnceEveryNodeOffersIt(t *testing.T) {
	t.Parallel()
	c := start(t, 3, false)
	upgrade := func(m *member) {
		m.stop()
		m.config.Level = 2
		m.start()
		c.awaitWell()
	}
	upgrade(c.nodes[0])
	upgrade(c.nodes[1])
	for _, m := range c.nodes[:2] {
		_, err := m.Propose(c.context(), []byte("new"), engine.WithLevel(2))
		wantError(t, err, engine.ErrLevel, "n3 offers level 1")
	}
	c.nodes[0].propose("old")
	if got, warnings := c.agreed().Level, c.nodes[0].status().Warnings; got != 1 || !strings.Contains(fmt.Sprint(warnings), "waits for n3") {
		t.Fatalf("a command has level %d, and the status warns of %q", got, warnings)
	}
	upgrade(c.nodes[2])
	c.nodes[1].propose("new", engine.WithLevel(2))
	if got := c.agreed().Level; got != 2 || c.nodes[2].Level() != 2 {
		t.Fatalf("a command has level %d, and the cluster %d", got, c.nodes[2].Level())
	}
	c.nodes[2].stop()
	c.nodes[2].config.Level = 1
	wantError(t, c.nodes[2].open(), nil, "application is at level 2")
}
