package vlsn

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/powercut"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// story is one of each change to a log. Each step must be atomic.
var story = []func(*Log) error{
	func(l *Log) error { write(l, 1, Transaction, 5, 3000); return l.Sync() },
	func(l *Log) error { return l.SetVote(Vote{Term: 2, For: [16]byte{7}}) },
	func(l *Log) error { write(l, 2, Membership, 3, 10); l.SetDurable(4); return l.Sync() },
	func(l *Log) error { l.SetDurable(5); return l.Sync() },
	func(l *Log) error { return l.Truncate(6) },
	func(l *Log) error { return errors.Join(l.db.Flush(), pebbledb.Fault(l.fs)) },
	func(l *Log) error { write(l, 3, Transaction, 30, 3000); l.SetDurable(20); return l.Sync() },
	func(l *Log) error { return l.Trim(15) },
	func(l *Log) error { return l.SetLabel([]byte("another")) },
	func(l *Log) error { return l.Reset(Position{VLSN: 90, Term: 4}, []byte("copied"), []byte("restored")) },
	func(l *Log) error { write(l, 4, Transaction, 2, 10); return l.Sync() },
}

func describe(l *Log) (string, error) {
	records, err := readAll(l)
	at, membership := l.Membership()
	return fmt.Sprint(l.Range(), len(records), l.Last(), l.Durable(), l.Vote(), at, string(membership), string(l.Label())), err
}

// states returns the log's state before the story and after each of its steps.
func states(t *testing.T) []string {
	log := fresh(t, vfs.NewMem())
	defer func() { must(t, log.Close()) }()
	var all []string
	for i := 0; ; i++ {
		state, err := describe(log)
		must(t, err)
		if all = append(all, state); i == len(story) {
			return append(all, state)
		}
		must(t, story[i](log))
	}
}

func requireBeforeOrAfter(t *testing.T, fs vfs.FS, states []string, done int) {
	t.Helper()
	log := open(t, fs)
	state, err := describe(log)
	must(t, errors.Join(err, log.Close()))
	if state != states[done] && state != states[done+1] {
		t.Fatalf("after %d finished steps the log is\n%s, want\n%s or\n%s", done, state, states[done], states[done+1])
	}
}

func TestPowerCutAtEveryOperation(t *testing.T) {
	disk := powercut.New()
	log := fresh(t, disk)
	cuts := disk.Record(func() {
		for i, step := range story {
			must(t, step(log))
			disk.Step(i + 1)
		}
		must(t, log.Close())
	})
	want := states(t)
	for _, cut := range powercut.Sample(t, cuts) {
		requireBeforeOrAfter(t, cut.FS, want, cut.Step)
	}
}

func TestAFailedWriteIsAnErrorAndHarmsNothing(t *testing.T) {
	want := states(t)
	for successes := 0; ; successes += powercut.Stride() {
		memory := powercut.NewMemory()
		disk := powercut.NewFailing(memory, errorfs.OpIsWrite)
		log := fresh(t, disk)
		disk.Arm(successes)
		done := 0
		for ; done < len(story); done++ {
			if err := story[done](log); err != nil {
				if !errors.Is(err, powercut.ErrInjected) {
					t.Fatalf("step %d fails with %v, which does not name the cause", done, err)
				}
				break
			}
		}
		_ = log.Close() // it may repeat the fault
		struck := disk.Disarm()
		requireBeforeOrAfter(t, memory.CrashClone(vfs.CrashCloneCfg{}), want, done)
		if !struck {
			t.Logf("%d failures", successes)
			return
		}
	}
}

func TestAFailedReadIsAnError(t *testing.T) {
	memory := vfs.NewMem()
	log := fresh(t, memory)
	write(log, 1, Transaction, 100, 3000)
	must(t, errors.Join(log.Sync(), log.Close()))
	for successes := 0; ; successes++ {
		disk := powercut.NewFailing(memory, errorfs.OpIsRead)
		log := open(t, disk)
		disk.Arm(successes)
		records, err := readAll(log)
		struck := disk.Disarm()
		must(t, log.Close())
		if err == nil && len(records) != 100 {
			t.Fatalf("a failed read gave %d records and no error", len(records))
		}
		if !struck {
			return
		}
	}
}

// flip returns a copy of a file system with one byte of a file changed.
func flip(t *testing.T, fs *powercut.Memory, name string, offset int64) vfs.FS {
	damaged := fs.CrashClone(vfs.CrashCloneCfg{})
	file, err := damaged.OpenReadWrite(name, vfs.WriteCategoryUnspecified)
	must(t, err)
	b := make([]byte, 1)
	if _, err := file.ReadAt(b, offset); !errors.Is(err, io.EOF) {
		must(t, err)
	}
	_, err = file.WriteAt([]byte{^b[0]}, offset)
	must(t, errors.Join(err, file.Close()))
	return damaged
}

func TestAFlippedByteIsNeverServed(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it opens hundreds of logs, one at a time")
	}
	for _, closed := range []bool{true, false} {
		fs := powercut.NewMemory()
		log := fresh(t, fs)
		for range 100 {
			write(log, 1, Transaction, 1, 2000)
			if closed {
				log.SetDurable(log.Last().VLSN)
			}
			must(t, log.Sync())
		}
		if closed {
			must(t, log.db.Flush())
			write(log, 1, Transaction, 1, 2000)
			log.SetDurable(log.Last().VLSN)
			must(t, log.Sync())
		}
		want, _ := describe(log)
		image := fs.CrashClone(vfs.CrashCloneCfg{})
		if must(t, log.Close()); closed {
			image = fs
		}
		names, _ := image.List("log")
		detected := 0
		for _, name := range names {
			info, _ := image.Stat("log/" + name)
			end := info.Size()
			if !closed {
				// With no witness yet, damage in the last block of pebble's write-ahead log or
				// manifest cannot be told from a torn write.
				end -= 64 << 10
			}
			for offset := int64(0); offset < end; offset += 1 + info.Size()/12 {
				log, err := Open("log", Options{FS: flip(t, image, "log/"+name, offset)})
				got := want
				if err == nil {
					got, err = describe(log)
					_ = log.Close() // it may repeat the damage
				}
				if err != nil {
					detected++
				} else if got != want {
					t.Fatalf("closed %t, byte %d of %s: the log is\n%s, want\n%s", closed, offset, name, got, want)
				}
			}
		}
		if detected < 8 {
			t.Errorf("closed %t: only %d flips were detected", closed, detected)
		}
	}
}

func TestTheRealDisksZerosEndTheLog(t *testing.T) {
	dir := t.TempDir()
	log, err := Open(dir, Options{})
	must(t, err)
	defer func() { must(t, log.Close()) }()
	log.db.TestOnlyWaitForCleaning()
	// Too little for a flush, which the copy could race with.
	for _, size := range []int{100, 40_000} {
		for range 3 {
			write(log, 1, Transaction, 1, size)
			must(t, log.Sync())
		}
		crashed := t.TempDir()
		must(t, os.CopyFS(crashed, os.DirFS(dir)))
		files, _ := filepath.Glob(filepath.Join(crashed, "*.log"))
		if info, err := os.Stat(files[len(files)-1]); err != nil || info.Size() < 1<<20 {
			t.Fatalf("no zeros were written: %v", err)
		}
		reopened, err := Open(crashed, Options{})
		must(t, err)
		last := reopened.Last()
		if must(t, reopened.Close()); last != log.Last() {
			t.Fatalf("the log ends at %d, not %d", last.VLSN, log.Last().VLSN)
		}
	}
}

func TestAScanFindsAFlippedByteInSmallAndLargeRecords(t *testing.T) {
	for _, size := range []int{2000, 999_999} {
		fs := powercut.NewMemory()
		log := fresh(t, fs)
		write(log, 1, Transaction, 3, size)
		must(t, errors.Join(log.Sync(), log.db.Flush()))
		must(t, log.Scan(fs))
		tables, err := pebbledb.Tables(log.db)
		must(t, err)
		found := false
		for _, name := range tables {
			if info, _ := fs.Stat("log/" + name); info.Size() > int64(size) {
				found = errors.Is(log.Scan(flip(t, fs, "log/"+name, int64(size/2))), pebbledb.ErrDamaged)
			}
		}
		if must(t, log.Close()); !found {
			t.Errorf("in records of %d bytes it is not found", size)
		}
	}
}
