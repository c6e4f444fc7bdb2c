package kv

import (
	"crypto/rand"
	"errors"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Scratch returns an empty file without a name, beside the database. It fails unless
// the disk has ample room for a copy of all keys and values. A failure to write it is
// no fault of the database's.
func (s source) Scratch() (vfs.File, error) {
	db := s.db
	if err := db.enter(); err != nil {
		return nil, err
	}
	defer db.gate.RUnlock()
	fs := vfs.Root(db.fs)
	usage, err := fs.GetDiskUsage(db.dir)
	if err != nil {
		return nil, err
	}
	// The files are compressed, and the node must still find room for its own writes.
	if usage.AvailBytes/8 < db.pebble.Metrics().DiskSpaceUsage() {
		return nil, errors.New("the disk has too little room")
	}
	name := fs.PathJoin(db.dir, "scratch-"+rand.Text())
	file, err := fs.Create(name, vfs.WriteCategoryUnspecified)
	if err != nil {
		return nil, err
	}
	if err := fs.Remove(name); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}
