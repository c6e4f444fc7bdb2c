package kv

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/vlsn/pebbledb"
)

// CheckTables verifies the checksum of every block of every table in dir.
func CheckTables(fs vfs.FS, dir string) error {
	names, err := fs.List(dir)
	if err != nil {
		return err
	}
	options := pebble.Options{Comparer: comparer()}
	options.EnsureDefaults()
	for _, name := range names {
		if !strings.HasSuffix(name, ".sst") {
			continue
		}
		if err := checkTable(fs, fs.PathJoin(dir, name), options.MakeReaderOptions()); err != nil {
			return fmt.Errorf("table %s: %w", name, pebbledb.Classify(err))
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
