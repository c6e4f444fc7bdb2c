// Package powercut gives tests a disk that can lose power, or fail, at every one of
// its operations.
//
// Killing a process keeps the operating system's cache, and so hides a missing sync.
// This disk keeps only what was synced. Start at Record.
package powercut

import (
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// Cut is the disk as a power cut left it.
type Cut struct {
	FS *Memory
	// Step is what Disk.Step had last been told.
	Step int
}

// Disk is a file system in memory that remembers what a power cut would leave.
type Disk struct {
	vfs.FS
	memory *Memory

	mu        sync.Mutex
	recording bool
	step      int
	cuts      []Cut
	rand      *rand.Rand
}

// New returns an empty disk.
func New() *Disk {
	d := &Disk{memory: NewMemory(), rand: rand.New(rand.NewPCG(1, 1))}
	d.FS = errorfs.Wrap(d.memory, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			d.cut()
		}
		return nil
	}))
	return d
}

// cut keeps two outcomes: all that was not synced is lost, or a random half of it.
func (d *Disk) cut() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.recording {
		d.cuts = append(d.cuts,
			Cut{d.memory.CrashClone(vfs.CrashCloneCfg{}), d.step},
			Cut{d.memory.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: d.rand}), d.step})
	}
}

// Step marks the cuts from here on, for example with how many calls have returned.
func (d *Disk) Step(step int) {
	d.mu.Lock()
	d.step = step
	d.mu.Unlock()
	d.cut()
}

// Record runs work, and returns the disk as it would be after a power cut before each
// of its writes, syncs, renames and removals, and after the last.
func (d *Disk) Record(work func()) []Cut {
	d.mu.Lock()
	d.recording, d.cuts = true, nil
	d.mu.Unlock()
	work()
	d.cut()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.recording = false
	return d.cuts
}

// ErrInjected is the failure of a Failing disk.
var ErrInjected = errors.New("injected disk failure")

// Failing is a disk whose operations of one kind start to fail after a count.
type Failing struct {
	vfs.FS
	armed atomic.Bool
	left  atomic.Int64
}

// NewFailing wraps a file system. It works until Arm.
func NewFailing(fs vfs.FS, kind errorfs.OpReadWrite) *Failing {
	f := &Failing{}
	f.FS = errorfs.Wrap(fs, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if f.armed.Load() && op.Kind.ReadOrWrite() == kind && op.Kind != errorfs.OpFileClose && f.left.Add(-1) < 0 {
			return ErrInjected
		}
		return nil
	}))
	return f
}

// Arm lets so many more operations succeed.
func (f *Failing) Arm(successes int) {
	f.left.Store(int64(successes))
	f.armed.Store(true)
}

// Disarm makes the disk work again, and reports whether any operation failed.
func (f *Failing) Disarm() (struck bool) {
	f.armed.Store(false)
	return f.left.Load() < 0
}
