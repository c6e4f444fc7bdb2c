package store

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/powercut"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// crashStory returns a master whose log has some of everything.
func crashStory(t tester) *master {
	m := newSample(t)
	m.addPeople(6)
	m.write(group("cn=staff,"+suffix, 40))
	m.configure(&pb.ConfigChange{AddIndexes: []*pb.IndexDefinition{{Attribute: "sn", Substrings: true}}, RemoveIndexes: []string{"mail"}})
	m.term++
	m.upgrade()
	m.keepHistory()
	m.write(directory.Delete(personDN(1)), directory.Modify(ada, directory.AddValues("sn", "Byron")))
	m.write(directory.Rename(people, "ou=Staff"))
	return m
}

// replay applies log in small batches with a flush after each, which is enough to cause a compaction.
func replay(s *Store, log []vlsn.Record, flushed *atomic.Uint64) error {
	for batch := range slices.Chunk(log, 2) {
		before := s.Applied()
		if err := s.Apply(batch); err != nil {
			if s.Applied() != before {
				panic("a failed Apply has moved the position")
			}
			return err
		}
		err := s.Flush()
		if flushed.Store(uint64(s.Flushed())); err != nil {
			return err
		}
	}
	return nil
}

// requireRecovery opens what a crash has left, and catches up with m from there.
func requireRecovery(t *testing.T, fs vfs.FS, promised uint64, m *master) {
	t.Helper()
	s := openOn(t, fs, "store")
	if at := s.Applied().VLSN; at < vlsn.VLSN(promised) || s.Flushed() != at {
		t.Fatalf("back at %d with %d flushed, after %d was reported as flushed", at, s.Flushed(), promised)
	}
	requireSound(t, s)
	check(t, s.Apply(m.log[s.Applied().VLSN:]))
	requireSame(t, s, m.Store)
	check(t, s.Close())
}

func TestPowerCutAtEveryWrite(t *testing.T) {
	type crash struct {
		fs       vfs.FS
		promised uint64
	}
	var (
		mu      sync.Mutex
		crashes []crash
		flushed atomic.Uint64
	)
	m, disk, random := crashStory(t), powercut.NewMemory(), rand.New(rand.NewPCG(1, 2))
	fs := errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			mu.Lock()
			defer mu.Unlock()
			for _, kept := range []int{0, 50} {
				promised := flushed.Load()
				crashes = append(crashes, crash{disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: kept, RNG: random}), promised})
			}
		}
		return nil
	}))
	// The restart in the middle makes pebble switch to a new manifest.
	for _, end := range []int{5, len(m.log)} {
		s := openOn(t, fs, "store")
		check(t, replay(s, m.log[s.Applied().VLSN:end], &flushed))
		check(t, s.Close())
		equal(t, s.Flushed(), vlsn.VLSN(end))
	}
	for _, c := range powercut.Sample(t, crashes) {
		requireRecovery(t, c.fs, c.promised, m)
	}
}

func TestDiskFailsAtEveryOperation(t *testing.T) {
	m := crashStory(t)
	for _, kind := range []errorfs.OpReadWrite{errorfs.OpIsWrite, errorfs.OpIsRead} {
		for failAt, done := int64(1), false; !done; failAt += int64(powercut.Stride()) {
			var count atomic.Int64
			var flushed atomic.Uint64
			var open atomic.Bool
			disk := powercut.NewMemory()
			s := openOn(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
				if open.Load() && op.Kind.ReadOrWrite() == kind && count.Add(1) >= failAt {
					return errorfs.ErrInjected
				}
				return nil
			})), "store")
			open.Store(true)
			err := errors.Join(replay(s, m.log, &flushed), s.Close())
			if err != nil && !errors.Is(err, errorfs.ErrInjected) {
				t.Fatalf("failing from operation %d on: the cause is lost in %v", failAt, err)
			}
			done = count.Load() < failAt
			requireRecovery(t, disk.CrashClone(vfs.CrashCloneCfg{}), flushed.Load(), m)
		}
	}
}

func TestDiskFailsUnderAStalledWriter(t *testing.T) {
	m := newSample(t)
	m.addPeople(1500)
	for _, kind := range []errorfs.OpKind{errorfs.OpCreate, errorfs.OpFileWrite, errorfs.OpFileSyncData} {
		synctest.Test(t, func(t *testing.T) {
			fail, result, faults := make(chan struct{}), make(chan error, 1), make(chan error, 1)
			fs := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
				if op.Kind == kind && strings.HasSuffix(op.Path, ".sst") {
					<-fail
					return errorfs.ErrInjected
				}
				return nil
			}))
			s, err := Open("store", Options{FS: fs, MemTableSize: 256 << 10, OnFault: func(err error) { faults <- err }})
			check(t, err)
			go func() {
				var err error
				for batch := range slices.Chunk(m.log, 10) {
					err = cmp.Or(err, s.Apply(batch))
				}
				result <- err
			}()
			synctest.Wait()
			equal(t, len(result), 0)
			close(fail)
			for _, err := range []error{<-result, <-faults, s.Close()} {
				equal(t, errors.Is(err, errorfs.ErrInjected), true)
			}
			equal(t, s.Flushed(), 0)
		})
	}
}

func TestFlushedFollowsPebblesOwnFlushes(t *testing.T) {
	m := newSample(t)
	equal(t, m.Flushed(), 0)
	m.addPeople(5000)
	promised := m.Flushed()
	if survived := openOn(t, m.fs.CrashClone(vfs.CrashCloneCfg{}), "store").Applied().VLSN; promised == 0 || survived < promised {
		t.Fatalf("%d was reported as flushed, and %d survived", promised, survived)
	}
}

func TestFlippedByteIsNeverServed(t *testing.T) {
	m := crashStory(t)
	finishBuilds(t, m.Store)
	want := digestsOf(t, m.Store)
	check(t, m.Close())
	files, err := m.fs.List("store")
	check(t, err)
	table := "store/" + files[slices.IndexFunc(files, func(name string) bool { return strings.HasSuffix(name, ".sst") })]
	info, err := m.fs.Stat(table)
	check(t, err)
	detected := 0
	for at := info.Size() - 1; at >= 0; at -= 37 {
		fs := m.fs.CrashClone(vfs.CrashCloneCfg{})
		file, err := fs.OpenReadWrite(table, vfs.WriteCategoryUnspecified)
		check(t, err)
		b := make([]byte, 1)
		_, err = file.ReadAt(b, at)
		check(t, err)
		_, err = file.WriteAt([]byte{b[0] ^ 0x10}, at)
		check(t, errors.Join(err, file.Close()))
		if err := readEverything(t, fs, want); errors.Is(err, pebbledb.ErrDamaged) {
			detected++
		} else if err != nil {
			t.Fatalf("byte %d: %v is not marked as damage", at, err)
		}
	}
	if detected == 0 {
		t.Fatal("no flipped byte was noticed")
	}
}

// readEverything returns an error, or requires the content to be right.
func readEverything(t *testing.T, fs vfs.FS, want []string) error {
	s, err := Open("store", Options{FS: fs})
	if err != nil {
		return err
	}
	defer func() { _ = s.Close() }()
	v := viewOf(t, s)
	problems, err := v.CheckIndexes(t.Context())
	if err = errors.Join(err, firstError(v.Digests(t.Context()))); err == nil {
		equalList(t, problems)
		equalList(t, digestsOf(t, s), want...)
	}
	return err
}

func TestCheckpointIsExactDuringApply(t *testing.T) {
	m := newSample(t)
	m.addPeople(300)
	dir := t.TempDir()
	s := openOn(t, nil, dir+"/store")
	var applying sync.WaitGroup
	defer applying.Wait()
	applying.Go(func() {
		for record := range slices.Chunk(m.log, 1) {
			if err := s.Apply(record); err != nil {
				t.Error(err)
			}
		}
	})
	for _, name := range []string{"/a", "/b", "/c"} {
		at, _, err := s.Checkpoint(dir + name)
		check(t, err)
		files, err := os.ReadDir(dir + name)
		check(t, err)
		equal(t, slices.ContainsFunc(files, os.DirEntry.IsDir), false)
		copied := openOn(t, nil, dir+name)
		equal(t, copied.Applied(), at)
		check(t, copied.Apply(m.log[at.VLSN:]))
		requireSame(t, copied, m.Store)
	}
}
