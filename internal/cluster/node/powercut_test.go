package node_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/powercut"
	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/restore"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

func TestPowerCutsWhileFoundingWritingAndTrimming(t *testing.T) {
	g, disk := &group{t: t, keepLog: 1}, powercut.New()
	cuts := disk.Record(func() {
		a := g.start("a", disk)
		must(t, a.write(node.AckMajority, grouptest.SuffixEntry()))
		for i := 1; i <= 6; i++ {
			must(t, a.write(node.AckMajority, grouptest.Device(fmt.Sprint("d", i))))
			if disk.Step(i); i == 3 {
				grouptest.Eventually(t, "a trim", func() bool { return a.Status().Log.Base > 4 })
			}
		}
		a.stop()
	})
	for _, cut := range powercut.Sample(t, cuts) {
		a := g.start("a", cut.FS)
		if got := a.count("(objectClass=device)", true); got < cut.Step || got > cut.Step+1 {
			t.Fatalf("%d entries survive, of %d acknowledged", got, cut.Step)
		}
		a.stop()
	}
}

func TestPowerCutsDuringARollbackLoseNothing(t *testing.T) {
	g := &group{t: t, keepLog: 1 << 30}
	members, disks := g.three()
	members[1].stop()
	members[2].stop()
	const stranded = 5
	for i := range stranded {
		must(t, members[0].write(node.AckLocal, grouptest.Device(fmt.Sprint("stranded", i))))
	}
	before := members[0].Status()
	members[0].stop()
	g.start("c", disks[2])
	g.start("b", disks[1]).fill("kept", 2)

	old := g.inspect("a", disks[0])
	cuts := disks[0].Record(func() {
		old.Start()
		old.count("", true)
	})
	old.stop()
	saved := func(m *member) int {
		var lost bytes.Buffer
		must(t, m.Folder().CopyLost(&lost))
		return strings.Count(lost.String(), "dn: cn=stranded")
	}
	for _, cut := range cuts {
		a := g.inspect("a", cut.FS)
		if a.Status().Log != before.Log && saved(a) != stranded {
			t.Fatalf("the log was rolled back, and %d of %d transactions are saved", saved(a), stranded)
		}
		if a.Start(); a.count("(objectClass=device)", true) != 2 || saved(a) != stranded {
			t.Fatalf("after healing there are %d entries and %d saved transactions", a.count("(objectClass=device)", true), saved(a))
		}
		a.stop()
	}
	t.Logf("%d power cuts", len(cuts))
}

func TestPowerCutsDuringARestoreLeaveTheOldContentOrTheNew(t *testing.T) {
	g := &group{t: t, keepLog: 1}
	members, disks := g.three()
	members[0].fill("old", 3)
	members[2].count("", true)
	was := members[2].Status()
	members[2].stop()
	members[0].fill("new", 20)
	grouptest.Eventually(t, "a trim", func() bool { return members[0].Status().Log.Base > was.Log.Last })

	behind := g.inspect("c", disks[2])
	cuts := disks[2].Record(func() {
		behind.Start()
		behind.count("", true)
		behind.stop()
	})
	for _, cut := range powercut.Sample(t, cuts) {
		c := g.inspect("c", cut.FS)
		if got, now := c.count("(objectClass=device)", false), c.Status(); (got != 3 && got != 23) || now.Self != was.Self {
			t.Fatalf("%d entries, as %v", got, now.Self)
		}
		if c.Start(); c.count("(objectClass=device)", true) != 23 {
			t.Fatal("the node does not heal")
		}
		c.stop()
	}
}

func TestPowerCutsDuringBackupRestoreAndRecover(t *testing.T) {
	g, disk := &group{t: t, keepLog: 1 << 30}, powercut.New()
	a := g.start("a", disk)
	must(t, a.write(node.AckMajority, grouptest.SuffixEntry()))
	a.fill("backed up", 3)
	var backup bytes.Buffer
	for _, cut := range disk.Record(func() {
		must(t, pebbledb.WriteFile(disk, "/backup", func(w io.Writer) error {
			_, err := restore.Backup(t.Context(), a.founder(), io.MultiWriter(w, &backup), nil)
			return err
		}))
		disk.Step(1)
	}) {
		file, err := cut.FS.Open("/backup")
		if errors.Is(err, os.ErrNotExist) && cut.Step == 0 {
			continue
		}
		must(t, err)
		if content, err := io.ReadAll(file); err != nil || !bytes.Equal(content, backup.Bytes()) {
			t.Fatalf("the backup has %d of %d bytes: %v", len(content), backup.Len(), err)
		}
	}
	a.fill("later", 2)
	a.stop()

	finish := func(fs *folder.Folder) {
		_, err := node.Recover(fs, service.Machines, service.NoteLoss, func(node.Recovery) (node.Verdict, error) { return node.Supersede, nil })
		must(t, errors.Join(err, fs.Close()))
	}
	disk.Step(0)
	cuts := disk.Record(func() {
		f, err := folder.Open(disk, dir)
		must(t, err)
		_, err = node.Restore(f, service.Machines, node.Source{Fetch: func(s restore.Staging) (restore.Point, error) { return restore.Unpack(&backup, s, nil) }})
		must(t, err)
		disk.Step(1)
		finish(f)
	})
	for _, cut := range powercut.Sample(t, cuts) {
		f, err := folder.Open(cut.FS, dir)
		must(t, err)
		finish(f)
		a := g.start("a", cut.FS)
		if got := a.count("(objectClass=device)", true); got != 3 && (got != 5 || cut.Step > 0) {
			t.Fatalf("%d entries after %d steps", got, cut.Step)
		}
		a.stop()
	}
}
