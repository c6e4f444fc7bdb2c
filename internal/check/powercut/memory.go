package powercut

import (
	"io"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Memory is pebble's crashable file system, made safe to clone while it is in use.
// pebble's Link, Lock and ReuseForWrite take its clone lock twice, so a clone that
// begins between the two would wait for ever, and so would they.
type Memory struct {
	vfs.FS
	files   *vfs.MemFS
	cloning sync.RWMutex
}

// NewMemory returns an empty file system.
func NewMemory() *Memory {
	return wrap(vfs.NewCrashableMem()) //nolint:forbidigo // this is the wrapper
}

func wrap(files *vfs.MemFS) *Memory { return &Memory{FS: files, files: files} }

// CrashClone returns what a power cut would leave.
func (m *Memory) CrashClone(config vfs.CrashCloneCfg) *Memory {
	m.cloning.Lock()
	defer m.cloning.Unlock()
	return wrap(m.files.CrashClone(config))
}

// Link implements vfs.FS.
func (m *Memory) Link(from, to string) error {
	m.cloning.RLock()
	defer m.cloning.RUnlock()
	return m.FS.Link(from, to)
}

// Lock implements vfs.FS.
func (m *Memory) Lock(name string) (io.Closer, error) {
	m.cloning.RLock()
	defer m.cloning.RUnlock()
	return m.FS.Lock(name)
}

// ReuseForWrite implements vfs.FS.
func (m *Memory) ReuseForWrite(from, to string, category vfs.DiskWriteCategory) (vfs.File, error) {
	m.cloning.RLock()
	defer m.cloning.RUnlock()
	return m.FS.ReuseForWrite(from, to, category)
}
