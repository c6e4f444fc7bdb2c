package kv

import (
	"crypto/rand"
	"errors"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Scratch returns an empty file without a name, beside the database. It fails unless the
// disk has ample room for a copy of all keys and values, and while another is open, so that
// copies cannot take the room for the node's own writes. A failure to write it is no fault
// of the database's.
func (s *Snapshot) Scratch() (vfs.File, error) { return s.db.scratch() }

func (db *DB) scratch() (vfs.File, error) {
	if !db.scratching.TryLock() {
		return nil, errors.New("another scratch file is open")
	}
	file, err := db.createScratch()
	if err != nil {
		db.scratching.Unlock()
		return nil, err
	}
	return scratch{file, db}, nil
}

func (db *DB) createScratch() (vfs.File, error) {
	if err := db.holdOpen(); err != nil {
		return nil, err
	}
	defer db.gate.RUnlock()
	unguarded := db.fs.Unwrap()
	usage, err := unguarded.GetDiskUsage(db.dir)
	if err != nil {
		return nil, err
	}
	// The database's files are compressed, and the copy is not.
	if usage.AvailBytes/8 < db.pebble.Metrics().DiskSpaceUsage() {
		return nil, errors.New("the disk has too little room")
	}
	name := unguarded.PathJoin(db.dir, "scratch-"+rand.Text())
	file, err := unguarded.Create(name, vfs.WriteCategoryUnspecified)
	if err != nil {
		return nil, err
	}
	if err := unguarded.Remove(name); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

type scratch struct {
	vfs.File
	db *DB
}

func (s scratch) Close() error {
	defer s.db.scratching.Unlock()
	return s.File.Close()
}
