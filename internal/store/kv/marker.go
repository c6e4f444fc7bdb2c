package kv

import (
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/internal/pebbledb"
)

// orderedMarkers syncs a folder before pebble creates a marker file in it. pebble
// syncs the name of a new manifest only together with the marker that points to
// it, so a power cut could keep the marker alone, and the database would not open.
type orderedMarkers struct {
	vfs.FS
	// fail takes the error of the sync, which pebble would answer with a panic.
	fail func(error)
}

func (fs orderedMarkers) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if strings.HasPrefix(fs.PathBase(name), "marker.manifest.") {
		if err := pebbledb.SyncDir(fs.FS, fs.PathDir(name)); err != nil {
			fs.fail(err)
		}
	}
	return fs.FS.Create(name, category)
}

func (fs orderedMarkers) Unwrap() vfs.FS { return fs.FS }
