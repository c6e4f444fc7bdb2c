package kv

import (
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/vlsn/pebbledb"
)

// CheckTables verifies the checksum of every block of every table in the folder of a closed database.
func CheckTables(fs vfs.FS, dir string) error {
	return pebbledb.CheckTables(fs, dir, comparer(), func() ([]string, error) {
		names, err := fs.List(dir)
		return slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, ".sst") }), err
	})
}

// Check is CheckTables for an open database. It reads through fs, which may pace the reads.
func (db *DB) Check(fs vfs.FS) error {
	return pebbledb.CheckTables(fs, db.dir, comparer(), func() ([]string, error) {
		if err := db.holdOpen(); err != nil {
			return nil, err
		}
		defer db.gate.RUnlock()
		return pebbledb.Tables(db.pebble)
	})
}
