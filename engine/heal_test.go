package engine_test

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/repnode/repnode/engine"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/restore"
	"github.com/repnode/repnode/vlsn"
)

func TestNodesHealAfterLagAWipeAndDamage(t *testing.T) {
	bothForms(t, func(t *testing.T, onDisk bool) {
		c := start(t, 3, onDisk, smallLog)
		master, others := c.master()
		m := others[0]
		master.fill(5)

		m.stop()
		master.awaitTrim(master.propose("missed").Token)
		m.start()
		c.agreed()

		m.stop()
		must(t, os.RemoveAll(m.config.Dir))
		m.start()
		c.awaitWell()
		c.agreed()

		m.stop()
		snapshots, _ := filepath.Glob(filepath.Join(m.config.Dir, "data-*", "store-*", "snapshot"))
		content, err := os.ReadFile(snapshots[0])
		must(t, err)
		content[len(content)-8] ^= 1
		must(t, os.WriteFile(snapshots[0], content, 0o600))
		m.start()
		if onDisk {
			c.agreed()
			m.disk.rotten.Store(true)
		}
		master.fill(5)
		c.agreed()
	})
}

func TestCommandsGoOnWhileASnapshotIsWritten(t *testing.T) {
	t.Parallel()
	m, hold := start(t, 1, false, smallLog).nodes[0], make(chan struct{})
	m.state.hold.Store(&hold)
	first := m.propose("first")
	m.fill(50)
	<-hold
	m.fill(50)
	hold <- struct{}{}
	m.awaitTrim(first.Token)
	want := m.state.read()
	m.stop()
	if m.start(); m.state.read() != want || m.state.restores.Load() != 1 {
		t.Errorf("it opens with %+v from %d snapshots, and had %+v", m.state.read(), m.state.restores.Load(), want)
	}
}

func TestAFailingStateMachineStopsItsNodeWithTheCause(t *testing.T) {
	bothForms(t, func(t *testing.T, onDisk bool) {
		c := start(t, 3, onDisk)
		m := c.nodes[2]
		for command, words := range map[string]string{"fail": "failed in Apply: poison", "panic": "panicked in Apply: out of tea"} {
			m.stop()
			m.frail = true
			m.start()
			c.nodes[0].propose(command)
			<-m.Done()
			if wantError(t, m.Err(), nil, words); command == "fail" && !errors.Is(m.Err(), errPoison) {
				t.Error("the cause is not wrapped")
			}
			_, err := m.Propose(c.context(), nil)
			wantError(t, err, engine.ErrStopped, words)

			// A program that is mended goes on. It must get past the command for good before it may be frail again.
			m.stop()
			m.frail, m.config.KeepLog = false, 1
			m.start()
			m.awaitTrim(m.propose("mended").Token)
		}
		c.agreed()
	})
}

// TestABackupAndARecoveryNeedNoStateMachine does what the command does.
func TestABackupAndARecoveryNeedNoStateMachine(t *testing.T) {
	bothForms(t, func(t *testing.T, onDisk bool) {
		c := start(t, 2, onDisk)
		m, backup := c.nodes[1], filepath.Join(t.TempDir(), "backup")
		m.fill(10)
		must(t, m.Backup(c.context(), backup))
		m.propose("tea", engine.WithRequestID("last"))
		c.nodes[0].stop()
		offline := func(work func(*folder.Folder) (node.Replaced, error)) {
			m.stop()
			f, err := folder.Open(nil, m.config.Dir)
			must(t, err)
			_, err = work(f)
			must(t, errors.Join(err, f.Close()))
		}
		recovery := func(f *folder.Folder) (node.Replaced, error) {
			return node.Recover(f, service.Machines, service.NoteLoss, func(node.Recovery) (node.Verdict, error) { return node.Supersede, nil })
		}
		offline(recovery)
		offline(recovery)
		for range 2 {
			m.start()
			if again := m.propose("tea", engine.WithRequestID("last")); string(again.Value) != "11" {
				t.Errorf("the last command's result is now %q", again.Value)
			}
			c.wantCount(11)
			m.stop()
		}

		offline(func(f *folder.Folder) (node.Replaced, error) {
			return node.Restore(f, service.Machines, node.Source{Backup: true, Fetch: func(staging restore.Staging) (restore.Point, error) {
				content, err := os.ReadFile(backup)
				must(t, err)
				return restore.Unpack(bytes.NewReader(content), staging, nil)
			}})
		})
		offline(recovery)
		m.start()
		must(t, os.RemoveAll(c.nodes[0].config.Dir))
		c.nodes[0].start()
		c.wantCount(10)
	})
}

func TestAStateOnDiskThatIsAheadOfTheStoredDurableRecordIsCaughtUpWithAtOpen(t *testing.T) {
	t.Parallel()
	c := start(t, 2, true)
	m := c.nodes[1]
	m.fill(3)
	c.agreed()
	c.nodes[0].stop()
	m.stop()
	// As after a crash, the log has a record that it does not know to be durable, and the state has applied it.
	data, _ := filepath.Glob(filepath.Join(m.config.Dir, "data-*"))
	log, err := vlsn.Open(filepath.Join(data[0], "log"), vlsn.Options{})
	must(t, err)
	record := log.Last().Next(log.Last().Term, vlsn.Transaction, append([]byte{1}, "sixteen byte id.\x01tea"...))
	log.Append(record)
	must(t, errors.Join(log.Sync(), log.Close()))
	state := &stored{counter: new(counter)}
	_, err = state.Open(filepath.Join(data[0], "store-1", "state"))
	must(t, err)
	_, err = state.Apply(engine.Command{Index: uint64(record.VLSN), Level: 1})
	must(t, errors.Join(err, state.Close()))

	m.start()
	if own := m.status().Nodes[1]; own.Applied != uint64(record.VLSN) || m.state.read().Count != 4 {
		t.Errorf("a backup would now say VLSN %d, and hold %+v", own.Applied, m.state.read())
	}
}

func TestAnotherKindOfProgramIsRefused(t *testing.T) {
	t.Parallel()
	c := start(t, 1, false, func(c *engine.Config) { c.Application = "teapot" })
	m := c.nodes[0]
	m.fill(3)
	_, err := engine.Open(c.context(), engine.Config{Dir: t.TempDir(), Machine: new(counter), Listen: "127.0.0.1:0", Secret: grouptest.Secret, Join: m.config.Peers})
	wantError(t, err, nil, `replicates the application "teapot", and this node runs the application "application"`)
	_, err = env.Open(c.context(), env.Config{Dir: t.TempDir(), Listen: "127.0.0.1:0", Secret: grouptest.Secret, Join: m.config.Peers})
	wantError(t, err, nil, "this node runs a directory")

	_, err = engine.Open(c.context(), engine.Config{
		Dir: t.TempDir(), Application: "teapot", DiskMachine: new(stored), Listen: "127.0.0.1:0", Secret: grouptest.Secret, Join: m.config.Peers, ElectionTimeout: 100 * time.Millisecond,
	})
	wantError(t, err, engine.ErrRefused, "keeps its state in memory")

	m.stop()
	_, err = env.Open(c.context(), env.Config{Dir: m.config.Dir})
	wantError(t, err, nil, `holds the application "teapot", and this program runs a directory`)
	c.onDisk = true
	wantError(t, m.open(), nil, "keeps it on disk")
	c.onDisk = false
	m.start()
	c.wantCount(3)
}

func TestTheStatusPageAndMetricsAreServed(t *testing.T) {
	t.Parallel()
	m := start(t, 1, false, func(c *engine.Config) { c.Application, c.HTTP = "<teapot>", "127.0.0.1:0" }).nodes[0]
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	for path, words := range map[string]string{"/": "<h1>&lt;teapot&gt;</h1>", "/metrics": "repnode_application_level 1", "/readyz": "ok"} {
		eventually(t, path, func() bool {
			response, err := client.Get("http://" + m.HTTPAddress() + path)
			must(t, err)
			body, err := io.ReadAll(response.Body)
			must(t, errors.Join(err, response.Body.Close()))
			return strings.Contains(string(body), words) && !strings.Contains(string(body), "CSN")
		})
	}
}
