package pebbledb

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Tables returns the names of the table files that an open database uses now.
func Tables(db *pebble.DB) (names []string, _ error) {
	levels, err := db.SSTables()
	for _, table := range slices.Concat(levels...) {
		names = append(names, table.BackingSSTNum.String()+".sst")
	}
	slices.Sort(names)
	return slices.Compact(names), err
}

// CheckTables verifies the checksum of every block of the tables that list names. It goes
// past pebble's cache, and the database may run meanwhile. A nil comparer is pebble's own.
func CheckTables(fs vfs.FS, dir string, comparer *pebble.Comparer, list func() ([]string, error)) error {
	options := pebble.Options{Comparer: comparer}
	options.EnsureDefaults()
	names, err := list()
	if err != nil {
		return err
	}
	for _, name := range names {
		path := fs.PathJoin(dir, name)
		err := checkTable(fs, path, options.MakeReaderOptions())
		if errors.Is(err, os.ErrNotExist) {
			// A compaction may have replaced it.
			var still []string
			if still, err = list(); slices.Contains(still, name) {
				err = fmt.Errorf("%w: it is missing", ErrDamaged)
			}
		}
		if err != nil {
			return fmt.Errorf("table %s: %w", path, Classify(err))
		}
	}
	return nil
}

func checkTable(fs vfs.FS, path string, options sstable.ReaderOptions) error {
	file, err := fs.Open(path)
	if err != nil {
		return err
	}
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return errors.Join(err, file.Close())
	}
	reader, err := sstable.NewReader(context.Background(), readable, options)
	if err != nil {
		return errors.Join(err, readable.Close())
	}
	return errors.Join(reader.ValidateBlockChecksums(), reader.Close())
}
