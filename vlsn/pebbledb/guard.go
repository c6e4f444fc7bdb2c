package pebbledb

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// maxStall is how long one change may take. A master's heartbeats need no disk, so with
// one that hangs it would stay in office and acknowledge nothing.
const maxStall = time.Minute

var errStalled = errors.New("the disk has not answered for a minute")

// Guard returns a file system that freezes at its first write that fails or hangs: it calls
// onFault, and from then on pretends to succeed while changing nothing. Databases
// that share one guard freeze together, so that none of them drops data in the
// belief that another has stored it.
//
// If fs has a method MakeRoom(), a write that finds the disk full calls that, and is tried once more.
func Guard(fs vfs.FS, onFault func(error)) vfs.FS {
	return &guard{FS: fs, onFault: onFault}
}

// Fault returns the failure that froze fs, or nil.
func Fault(fs vfs.FS) error {
	if g, ok := fs.(*guard); ok {
		if err := g.fault.Load(); err != nil {
			return *err
		}
	}
	return nil
}

type guard struct {
	vfs.FS
	onFault func(error)
	fault   atomic.Pointer[error]
}

func (g *guard) frozen() bool { return g.fault.Load() != nil }

// try runs one change to the disk, unless the disk is frozen.
func (g *guard) try(verb, name string, change func() error) {
	if g.frozen() {
		return
	}
	var ended atomic.Bool
	defer ended.Store(true)
	// In two steps, so that a pause of the whole process does not pass for a disk that hangs.
	defer time.AfterFunc(maxStall/2, func() {
		time.AfterFunc(maxStall/2, func() {
			if !ended.Load() {
				g.freeze(verb, name, errStalled)
			}
		})
	}).Stop()
	err := change()
	// A sync is never repeated: after one has failed, the next may succeed without the data.
	if reserve, has := g.FS.(interface{ MakeRoom() }); has && verb != "sync" && errors.Is(err, syscall.ENOSPC) {
		reserve.MakeRoom()
		err = change()
	}
	if err != nil {
		g.freeze(verb, name, err)
	}
}

func (g *guard) freeze(verb, name string, cause error) {
	if err := fmt.Errorf("cannot %s %s: %w", verb, name, cause); g.fault.CompareAndSwap(nil, &err) {
		g.onFault(err)
	}
}

func (g *guard) open(name string, open func() (vfs.File, error)) (vfs.File, error) {
	var file vfs.File
	g.try("open", name, func() error {
		opened, err := open()
		if err == nil {
			file = opened
		}
		return err
	})
	if file == nil {
		file = vfs.NewMemFile(nil)
	}
	return &guardedFile{File: file, guard: g, name: name}, nil
}

func (g *guard) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	// pebble syncs a new manifest's name only together with the marker that points to
	// it. A power cut could keep the marker alone, and the database would not open.
	if strings.HasPrefix(g.PathBase(name), "marker.manifest.") {
		g.try("sync", g.PathDir(name), func() error { return SyncDir(g.FS, g.PathDir(name)) })
	}
	return g.open(name, func() (vfs.File, error) { return g.FS.Create(name, category) })
}

func (g *guard) ReuseForWrite(from, to string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return g.open(to, func() (vfs.File, error) { return g.FS.ReuseForWrite(from, to, category) })
}

func (g *guard) OpenDir(name string) (vfs.File, error) {
	dir, err := g.FS.OpenDir(name)
	if err != nil {
		// Not a fault: pebble opens folders to learn whether they exist.
		return nil, err
	}
	return &guardedFile{File: dir, guard: g, name: name}, nil
}

func (g *guard) Rename(from, to string) error {
	g.try("rename", from, func() error { return g.FS.Rename(from, to) })
	return nil
}

func (g *guard) MkdirAll(dir string, perm os.FileMode) error {
	g.try("create", dir, func() error { return g.FS.MkdirAll(dir, perm) })
	return nil
}

// Link may fail without harm: pebble then copies the file.
func (g *guard) Link(from, to string) error {
	if g.frozen() {
		return nil
	}
	return g.FS.Link(from, to)
}

func (g *guard) Remove(name string) error {
	if g.frozen() {
		return nil
	}
	return g.FS.Remove(name)
}

func (g *guard) RemoveAll(name string) error {
	if g.frozen() {
		return nil
	}
	return g.FS.RemoveAll(name)
}

func (g *guard) Unwrap() vfs.FS { return g.FS }

type guardedFile struct {
	vfs.File
	guard *guard
	name  string
}

func (f *guardedFile) Write(p []byte) (int, error) {
	rest := p
	f.guard.try("write", f.name, func() error {
		n, err := f.File.Write(rest)
		rest = rest[max(n, 0):]
		return err
	})
	return len(p), nil
}

func (f *guardedFile) Sync() error {
	f.guard.try("sync", f.name, f.File.Sync)
	return nil
}

func (f *guardedFile) SyncData() error {
	f.guard.try("sync", f.name, f.File.SyncData)
	return nil
}

func (f *guardedFile) SyncTo(length int64) (fullSync bool, _ error) {
	f.guard.try("sync", f.name, func() (err error) {
		fullSync, err = f.File.SyncTo(length)
		return err
	})
	return fullSync, nil
}

func (f *guardedFile) Preallocate(offset, length int64) error {
	if f.guard.frozen() {
		return nil
	}
	return f.File.Preallocate(offset, length)
}

func (f *guardedFile) Close() error {
	err := f.File.Close()
	f.guard.try("close", f.name, func() error { return err })
	return nil
}
