package env_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
)

func awaitTrimmedPast(t *testing.T, n *grouptest.Node, vlsn uint64) {
	t.Helper()
	eventually(t, "the log to be trimmed", func() bool { return n.Own().FirstVLSN > vlsn+1 })
}

func TestANodeThatFellBehindRestoresUnderHeavyWrites(t *testing.T) {
	g := start(t, 3, smallLog)
	master := g.Master()
	absent := master.Others()[0]
	stoppedAt := absent.Own().LastVLSN
	absent.Stop()
	entries := 20_000
	if effort.Reduced() {
		entries = 2000
	}
	fill(master, entries)
	awaitTrimmedPast(t, master, stoppedAt)
	padding := strings.Repeat("x", 8<<10)
	stop := keepWriting(t, func(i int) error {
		_, err := master.Apply(t.Context(), one(directory.Modify(grouptest.Suffix, directory.ReplaceValues("description", fmt.Sprint(i, padding)))))
		return err
	})
	absent.Start()
	if got := count(t, absent, "(objectClass=device)", env.Linearizable()); got != entries {
		t.Errorf("%d entries, want %d", got, entries)
	}
	g.Verify()
	if stop(); absent.Own().Restores != 1 {
		t.Errorf("%d restores, want 1", absent.Own().Restores)
	}
	absent.Stop()
	absent.Start()
	g.Verify()
}

func TestAnEmbeddedHandleSurvivesARestore(t *testing.T) {
	g := start(t, 3, smallLog)
	master := g.Master()
	absent := master.Others()[0]
	view, err := absent.View(grouptest.Context(t))
	must(t, err)
	defer view.Close()
	g.Net.Cut(absent.Config.Name)
	fill(master, 1000)
	awaitTrimmedPast(t, master, absent.Own().LastVLSN)
	g.Net.Heal()
	for ctx := grouptest.Context(t); absent.Own().Restores == 0; {
		if _, err := absent.Get(ctx, grouptest.Suffix); !errors.Is(err, env.ErrInterrupted) {
			must(t, err)
		}
	}
	absent.Write(device("after"))
	eventually(t, "the old view to end", func() bool {
		_, err := view.Get(grouptest.Suffix)
		return errors.Is(err, env.ErrInterrupted)
	})
	if got := count(t, absent, "(objectClass=device)"); got != 1001 {
		t.Errorf("%d entries, want 1001", got)
	}
}

func TestMembersInOneProcessFailOverAndRestore(t *testing.T) {
	t.Parallel()
	var network env.Network
	ctx, dir := grouptest.Context(t), t.TempDir()
	open := func(name string, join ...string) *env.Env {
		config := env.Config{Dir: filepath.Join(dir, name), Name: name, Network: &network, Join: join, KeepLog: 1}
		if join == nil {
			config.Bootstrap = &env.Bootstrap{Suffix: grouptest.Suffix}
		}
		member, err := env.Open(ctx, config)
		must(t, err)
		t.Cleanup(func() { must(t, member.Close()) })
		return member
	}
	await := func(through *env.Env, what string, test func(env.Status) bool) {
		eventually(t, what, func() bool {
			status, err := through.Status(ctx)
			return err == nil && test(status)
		})
	}
	a := open("a")
	_, err := a.Apply(ctx, one(grouptest.SuffixEntry()))
	must(t, err)
	await(a, "a trimmed log", func(s env.Status) bool { return s.Members[0].FirstVLSN > 1 })
	b, c := open("b", "a"), open("c", "a")
	await(a, "two restored voters", func(s env.Status) bool {
		return s.Members[1].Role == "voter" && s.Members[2].Role == "voter" && s.Members[1].Restores == 1
	})
	must(t, a.Close())
	token, err := b.Apply(ctx, one(device("d")))
	must(t, err)
	for _, member := range []*env.Env{c, open("a")} {
		_, err = member.Get(ctx, device("d").DN, env.After(token))
		must(t, err)
	}
}

// heavy is start for a test that moves many megabytes. It runs alone, because it would
// starve the others' nodes into elections.
func heavy(t *testing.T, size int, configure func(*env.Config)) *grouptest.Group {
	if effort.Reduced() {
		t.Skip("it moves many megabytes")
	}
	g := grouptest.Start(t, size, configure, func(c *env.Config) { c.ElectionTimeout = time.Second })
	g.Nodes[0].Write(grouptest.SuffixEntry())
	return g
}

func TestDiskUseLevelsOffWithAMemberDown(t *testing.T) {
	g := heavy(t, 3, smallLog)
	master := g.Master()
	master.Others()[0].Stop()
	const written, megabyte = 120, 1 << 20
	for i := range written {
		master.Write(directory.Modify(grouptest.Suffix, directory.ReplaceValues("description", fmt.Sprint(i, strings.Repeat("x", megabyte)))))
	}
	eventually(t, "the folder to shrink to less than half of what was written", func() bool {
		master.Write(directory.Modify(grouptest.Suffix, directory.ReplaceValues("description", strings.Repeat("y", 64<<10))))
		var size int64
		// Files come and go meanwhile, and one that is gone takes no room.
		_ = filepath.Walk(master.Config.Dir, func(_ string, info fs.FileInfo, _ error) error {
			if info != nil {
				size += info.Size()
			}
			return nil
		})
		return size < written*megabyte/2
	})
}

func TestWatchHasNoGapOrRepeatAcrossFailovers(t *testing.T) {
	g := start(t, 3)
	ctx := grouptest.Context(t)
	from := g.Nodes[0].Write(device("watched"))
	base, client := device("watched").DN, g.Client()
	stop := keepWriting(t, func(i int) error {
		_, err := client.Apply(ctx, serviceTransaction(device(fmt.Sprint(i, ",cn=watched")), device(fmt.Sprint("outside", i))))
		return err
	})
	seen := 0
	for event, err := range g.Client().Watch(ctx, momentOf(t, from), base) {
		must(t, err)
		for _, change := range event.Changes {
			if want := fmt.Sprintf("cn=%d,%s", seen, base); change.DN != want {
				t.Fatalf("change %d is %s, want %s", seen, change.DN, want)
			}
			if seen++; seen%50 == 0 && seen <= 150 {
				n := g.Nodes[seen/50-1]
				n.Kill()
				n.Start()
			}
		}
		if seen >= 400 {
			break
		}
	}
	stop()
}

func TestAStalledWatcherHoldsUpNobodyAndLearnsThatItWasOvertaken(t *testing.T) {
	n := start(t, 1, smallLog).Nodes[0]
	events := n.Watch(grouptest.Context(t), "", "")
	token := n.Write(directory.Modify(grouptest.Suffix, directory.AddValues("description", "first")))
	first := true
	for event, err := range events {
		if !first {
			wantError(t, err, env.ErrTrimmed, "--keep-log")
			return
		}
		if first = false; err != nil || event.Token != token || event.Changes[0].Mods[0].Values[0] != "first" || event.Changes[0].UUID == "" {
			t.Fatalf("%+v, %v", event, err)
		}
		stalledAt := n.Own().LastVLSN
		fill(n, 1000)
		awaitTrimmedPast(t, n, stalledAt)
	}
	t.Fatal("the watch ended without an error")
}

// slowConn reads no faster than 2 MiB a second.
type slowConn struct{ net.Conn }

func (c slowConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p[:min(len(p), 16<<10)])
	time.Sleep(time.Duration(n) * time.Second / (2 << 20))
	return n, err
}

func TestARecordMayTakeLongerToArriveThanAnElectionTimeout(t *testing.T) {
	g := heavy(t, 2, func(c *env.Config) {
		dial := c.Dial
		c.Dial = func(ctx context.Context, address string) (net.Conn, error) {
			conn, err := dial(ctx, address)
			return slowConn{conn}, err
		}
	})
	g.Master().Write(device("large", directory.Attr("description", strings.Repeat("x", 5<<20))))
	g.Verify()
}

func TestAWatchMovesOnFromAMemberThatIsCutOffOrTrimmed(t *testing.T) {
	g := start(t, 3, func(c *env.Config) {
		if c.Name == "n3" {
			c.KeepLog = 1
		}
	})
	n1, n2, n3 := g.Nodes[0], g.Nodes[1], g.Nodes[2]
	from := momentOf(t, n1.Write(device("before")))
	n1.Write(device("trimmed"))
	n1.Write(device("kept"))
	awaitTrimmedPast(t, n3, uint64(from.Token.VLSN))
	var seen []string
	for event, err := range g.Client(n3, n2, n1).Watch(grouptest.Context(t), from, "") {
		must(t, err)
		for _, change := range event.Changes {
			if seen = append(seen, change.DN); len(seen) == 2 {
				g.Net.Cut("n2")
				n1.Write(device("elsewhere"))
			}
		}
		if len(seen) > 2 {
			break
		}
	}
	if want := []string{device("trimmed").DN, device("kept").DN, device("elsewhere").DN}; !slices.Equal(seen, want) {
		t.Errorf("%q, want %q", seen, want)
	}
}

// damageATable flips a byte in the largest table of a node's log or store.
func damageATable(t *testing.T, n *grouptest.Node, part string) {
	tables, err := filepath.Glob(filepath.Join(n.Config.Dir, "data-*", part, "*.sst"))
	must(t, err)
	var path string
	var content []byte
	for _, table := range tables {
		// One that a compaction has just removed counts as empty.
		if text, _ := os.ReadFile(table); len(text) > len(content) {
			path, content = table, text
		}
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	_, err = file.WriteAt([]byte{^content[len(content)/4]}, int64(len(content)/4))
	must(t, errors.Join(err, file.Close()))
}

func TestADamagedMasterHealsUnderWritesAndItsHandleSurvives(t *testing.T) {
	effort.Long(t)
	for _, part := range []string{"log", "store-*"} {
		t.Run(part, func(t *testing.T) {
			g := start(t, 3)
			n := g.Nodes[0]
			fill(n, 500)
			n.Stop()
			n.Start()
			g.AwaitWell()
			must(t, n.Transfer(grouptest.Context(t), "n1"))
			client, written := g.Client(), 0
			stop := keepWriting(t, func(i int) error {
				_, err := client.Apply(t.Context(), serviceTransaction(device(fmt.Sprint("w", i))))
				written++
				return err
			})
			damageATable(t, n, part)
			// A write may meet the damage first, so the report need not name it.
			_, err := client.Verify(grouptest.Context(t))
			must(t, err)
			eventually(t, "the damaged data to go", func() bool {
				_, err := os.Stat(filepath.Join(n.Config.Dir, "data-1"))
				return errors.Is(err, fs.ErrNotExist)
			})
			stop()
			n.Write(device("after"))
			if g.Verify(); count(t, n, "(objectClass=device)") != 500+written+1 {
				t.Errorf("%d entries, after %d writes", count(t, n, "(objectClass=device)"), written)
			}
		})
	}
}
