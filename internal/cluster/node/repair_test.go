package node_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/powercut"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

const (
	logDir   = dir + "/data-1/log/"
	storeDir = dir + "/data-1/store-1/"
	// These are numbers of devices. The records of many fill several blocks of a table.
	few, many = 5, 300
)

func files(t *testing.T, fs vfs.FS, folder string) (paths []string) {
	names, err := fs.List(folder)
	must(t, err)
	slices.Sort(names)
	for _, name := range names {
		paths = append(paths, folder+name)
	}
	return paths
}

func contentOf(t *testing.T, fs vfs.FS, path string) []byte {
	file, err := fs.Open(path)
	must(t, err)
	content, err := io.ReadAll(file)
	must(t, errors.Join(err, file.Close()))
	return content
}

func flip(t *testing.T, fs vfs.FS, path string, offset int) {
	flipped := ^contentOf(t, fs, path)[offset]
	file, err := fs.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	must(t, err)
	_, err = file.WriteAt([]byte{flipped}, int64(offset))
	must(t, errors.Join(err, file.Sync(), file.Close()))
}

// rot flips a byte of the log's record that adds a device.
func rot(t *testing.T, fs vfs.FS, device string) {
	for _, path := range files(t, fs, logDir) {
		if at := bytes.Index(contentOf(t, fs, path), []byte("cn="+device+",")); at >= 0 && strings.HasSuffix(path, ".sst") {
			flip(t, fs, path, at)
			return
		}
	}
	t.Fatalf("no table holds %s", device)
}

// settledThree returns three members with a few devices, of which c is stopped with its records in tables.
func (g *group) settledThree() (a, b *member, c node.Status, disks []*powercut.Disk) {
	members, disks := g.three()
	members[0].fill("d", few-1)
	must(g.t, members[0].write(node.AckAll, grouptest.Device("last")))
	members[2].count("", true)
	c = members[2].Status()
	members[2].stop()
	g.inspect("c", disks[2]).stop()
	return members[0], members[1], c, disks
}

func (m *member) awaitWhole(devices int) {
	m.t.Helper()
	grouptest.Eventually(m.t, "a whole voter", func() bool {
		must(m.t, m.Err())
		got, err := m.tryCount("(objectClass=device)", true)
		if err == nil && got != devices {
			m.t.Fatalf("%d devices, want %d", got, devices)
		}
		status := m.Status()
		return err == nil && m.Scan(m.t.Context()) == nil && !status.MayLackRecords && status.Members.IsVoter(status.Self.ID)
	})
}

func TestDamageToAnyFileHeals(t *testing.T) {
	effort.Long(t)
	g := &group{t: t, keepLog: 1 << 30}
	_, _, _, disks := g.settledThree()
	var disk vfs.FS = disks[2]
	repairs := 0
	for _, part := range []string{"log", "store-1"} {
		for _, kind := range []string{".sst", ".log", "/MANIFEST", "OPTIONS", "marker.manifest", "marker.format", "WITNESS"} {
			for _, harm := range []string{"flip early", "remove", "halve", "flip late"} {
				current := strings.TrimSpace(string(contentOf(t, disk, dir+"/CURRENT")))
				paths := slices.DeleteFunc(files(t, disk, dir+"/"+current+"/"+part+"/"), func(path string) bool { return !strings.Contains(path, kind) })
				if len(paths) == 0 {
					continue
				}
				path := paths[len(paths)-1]
				t.Log(harm, path)
				switch content := contentOf(t, disk, path); {
				case harm == "remove":
					must(t, disk.Remove(path))
				case len(content) == 0:
					continue
				case harm == "halve":
					must(t, pebbledb.WriteFile(disk, path, func(w io.Writer) error { _, err := w.Write(content[:len(content)/2]); return err }))
				case harm == "flip early":
					flip(t, disk, path, len(content)/10)
				default:
					flip(t, disk, path, len(content)-1-len(content)/20)
				}
				c := g.start("c", disk)
				c.awaitWhole(few)
				repairs += c.Status().Repairs
				c.stop()
			}
		}
	}
	if repairs < 4 {
		t.Errorf("only %d repairs", repairs)
	}
}

func TestANodeThatMayLackRecordsDoesNotVoteUntilItHasCaughtUp(t *testing.T) {
	g := &group{t: t, keepLog: 1 << 30, timeout: 200 * time.Millisecond}
	a, b, before, disks := g.settledThree()
	a.stop()
	rot(t, disks[2], "last")
	c := g.start("c", disks[2])
	if now := c.Status(); !now.MayLackRecords || now.Self != before.Self || now.Term < before.Term {
		t.Fatalf("after the repair: %+v", now)
	}
	// The mark outlives a restart, and keeps level 1 out, which would overlook it.
	c.stop()
	c = g.start("c", disks[2])
	grouptest.Eventually(t, "b to have no master", func() bool { return !b.Status().Master.Known() })
	ctx, cancel := context.WithTimeout(t.Context(), 5*g.timeout)
	defer cancel()
	if _, err := b.service.Apply(ctx, service.Transaction{Changes: []directory.Change{grouptest.Device("x")}}, service.Batch{}); !errors.Is(err, host.ErrNoMaster) {
		t.Fatalf("with c's vote alone, b gives %v", err)
	}
	a = g.start("a", disks[0])
	c.awaitWhole(few)
	a.stop()
	b.fill("later", 1)
}

func TestLevelOneIsKeptFromAFolderThatMayLackRecords(t *testing.T) {
	g := &group{t: t, keepLog: 1 << 30, maxLevel: 1}
	_, _, _, disks := g.settledThree()
	rot(t, disks[2], "last")
	c := g.inspect("c", disks[2])
	format := func() string { return string(contentOf(t, disks[2], dir+"/FORMAT")) }
	if !strings.Contains(format(), "format 2") {
		t.Errorf("before catching up: %s", format())
	}
	c.Start()
	if c.awaitWhole(few); !strings.Contains(format(), "format 1") {
		t.Errorf("after catching up: %s", format())
	}
}

func TestTheScanFindsARottenRecordAndALoneNodeMendsIt(t *testing.T) {
	g, disk := &group{t: t, keepLog: 1 << 30}, powercut.NewMemory()
	a := g.start("a", disk)
	must(t, a.write(node.AckMajority, grouptest.SuffixEntry()))
	a.fill("d", many)
	before := a.Status()
	a.stop()
	g.inspect("a", disk).stop()
	rot(t, disk, "d0")
	g.scanAfter = time.Millisecond
	a = g.start("a", disk)
	grouptest.Eventually(t, "a repair", func() bool { return a.Status().Repairs == 1 })
	a.awaitWhole(many)
	if a.fill("later", 1); a.Status().Self != before.Self {
		t.Errorf("it was %v, and is %v", before.Self, a.Status().Self)
	}
}

// With two voters, one that forgot anything could never have a master again.
func TestARepairKeepsWhatOnlyThisNodeHasAcknowledged(t *testing.T) {
	g := &group{t: t, keepLog: 1 << 30}
	members, disks := g.three()
	a, b, c := members[0], members[1], members[2]
	b.count("", true)
	b.stop()
	a.fill("d", 20)
	a.stop()
	b = g.start("b", disks[1])
	c.Damaged(fmt.Errorf("%w: as the test claims", pebbledb.ErrDamaged))
	grouptest.Eventually(t, "a repair", func() bool { return c.Status().Repairs == 1 })
	b.awaitWhole(20)
	c.awaitWhole(20)
}

func TestPowerCutsDuringARepair(t *testing.T) {
	effort.Long(t)
	g := &group{t: t, keepLog: 1 << 30}
	_, _, before, disks := g.settledThree()
	rot(t, disks[2], "last")
	cuts := disks[2].Record(func() {
		c := g.start("c", disks[2])
		c.awaitWhole(few)
		c.stop()
	})
	for i, cut := range powercut.Sample(t, cuts) {
		c := g.inspect("c", cut.FS)
		if now := c.Status(); now.Self != before.Self || now.Term < before.Term || now.Log.Last < before.Log.Last && !now.MayLackRecords {
			t.Fatalf("it was %+v, and is %+v", before, now)
		}
		// From here on it is like any start, and each takes the master's next announcement.
		if i%16 == 0 {
			c.Start()
			c.awaitWhole(few)
			grouptest.Eventually(t, "one store to be left", func() bool { return stores(t, cut.FS) == 1 })
		}
		if c.stop(); stores(t, cut.FS) > 2 {
			t.Fatalf("cut %d leaves %d stores", i, stores(t, cut.FS))
		}
	}
}

// stores counts the stores in all of a folder's data.
func stores(t *testing.T, fs vfs.FS) (count int) {
	for _, data := range files(t, fs, dir+"/") {
		if _, err := fs.Stat(data + "/store-1"); err == nil {
			count++
		}
	}
	return count
}

// The master first removes the namesake, and then adds the new node.
func TestARejoinGoesOnAfterAPowerCutBetweenItsTwoSteps(t *testing.T) {
	g := &group{t: t, keepLog: 1 << 30}
	a, _, _, disks := g.settledThree()
	must(t, disks[2].RemoveAll(dir+"/data-1/log"))
	g.noJoin = true
	var rejoined stream.MemberID
	cuts := disks[2].Record(func() {
		c := g.start("c", disks[2])
		c.awaitWhole(few)
		rejoined = c.Status().Self.ID
		c.stop()
	})
	must(t, a.Remove(grouptest.Context(t), rejoined))
	// The last moment before the repair goes on from the join.
	joined := slices.IndexFunc(cuts, func(cut powercut.Cut) bool { _, err := cut.FS.Stat(dir + "/data-2"); return err == nil })
	g.start("c", cuts[joined-1].FS).awaitWhole(few)
}
