package folder

import (
	"errors"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Reserve is the folder's file system, with some space set aside in a file. Whoever else fills
// the disk, the node can still start, trim its log and refuse writes in good order.
type Reserve struct {
	vfs.FS
	path string

	mu   sync.Mutex
	held bool
}

// Hold sets space aside, unless that is done.
func (r *Reserve) Hold(size int64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.held {
		return nil
	}
	file, err := r.Create(r.path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	// The file takes blocks and stays empty, so a copy of the folder does not carry it.
	r.held = true
	return errors.Join(file.Preallocate(0, size), file.Close())
}

// MakeRoom gives the space up. pebbledb.Guard calls it when a write finds the disk full.
func (r *Reserve) MakeRoom() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.held = false
	_ = r.Remove(r.path) // It may be gone already, and the write that follows reports any other trouble.
}

// Unwrap returns the folder's own file system.
func (r *Reserve) Unwrap() vfs.FS { return r.FS }
