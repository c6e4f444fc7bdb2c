package node_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/powercut"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/restore"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

func TestAFailingDiskStopsTheNodeWhichThenRestartsCleanly(t *testing.T) {
	g := &group{t: t, keepLog: 1}
	for successes := range 40 {
		disk := powercut.NewFailing(vfs.NewMem(), errorfs.OpIsWrite)
		a := g.start("a", disk)
		must(t, a.write(node.AckMajority, grouptest.SuffixEntry()))
		disk.Arm(successes)
		acknowledged := 0
		for a.write(node.AckMajority, grouptest.Device(fmt.Sprint("d", acknowledged))) == nil {
			// Flushing too, so that the store's writes get their turn to fail.
			acknowledged++
			_ = a.Store().Flush()
		}
		if !errors.Is(a.Err(), powercut.ErrInjected) {
			t.Fatalf("the node stopped with %v", a.Err())
		}
		a.stop()
		disk.Arm(successes)
		if again, err := g.open("a", disk); err == nil {
			disk.Disarm()
			again.stop()
		} else if !errors.Is(err, powercut.ErrInjected) || errors.Is(err, pebbledb.ErrDamaged) {
			t.Fatalf("starting on a disk that still fails gives %v", err)
		}
		disk.Disarm()
		a = g.start("a", disk)
		if got := a.count("(objectClass=device)", true); got < acknowledged || got > acknowledged+1 {
			t.Fatalf("%d entries survive, of %d acknowledged", got, acknowledged)
		}
		a.stop()
	}
}

func TestDamageInTheStoreIsNeitherServedNorCopied(t *testing.T) {
	g, disk := &group{t: t, keepLog: 1 << 30}, powercut.NewMemory()
	a := g.start("a", disk)
	must(t, a.write(node.AckMajority, grouptest.SuffixEntry()))
	a.fill("d", 500)
	a.stop()
	for _, path := range files(t, disk, storeDir) {
		if strings.HasSuffix(path, ".sst") {
			flip(t, disk, path, len(contentOf(t, disk, path))/3)
		}
	}
	for use, try := range map[string]func(*member) error{
		"a search": func(m *member) error { _, err := m.tryCount("", false); return err },
		"a backup": func(m *member) error {
			_, err := restore.Backup(t.Context(), m.founder(), io.Discard, nil)
			return err
		},
	} {
		damaged, cause := g.open("a", disk.CrashClone(vfs.CrashCloneCfg{}))
		if cause == nil {
			if damaged.Start(); try(damaged) == nil {
				t.Fatalf("%s succeeds", use)
			}
			grouptest.Eventually(t, "the node to stop", func() bool { return damaged.Err() != nil })
			cause = damaged.Err()
			damaged.stop()
		}
		if !errors.Is(cause, pebbledb.ErrDamaged) || !strings.Contains(cause.Error(), "repnode restore") {
			t.Errorf("after %s the node says %v", use, cause)
		}
	}
}
