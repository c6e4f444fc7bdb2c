package pebbledb

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/bits"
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
	if err = checkLargeBlocks(file, reader); err == nil {
		err = reader.ValidateBlockChecksums()
	}
	return errors.Join(err, reader.Close())
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checkLargeBlocks goes before pebble's own check. On a mismatch that looks for a flipped bit
// by trying 300,000 of them, which for a block with one large value takes minutes.
func checkLargeBlocks(file io.ReaderAt, reader *sstable.Reader) error {
	const large, mask = 64 << 10, 0xa282ead8
	layout, err := reader.Layout()
	if err != nil {
		return err
	}
	for _, block := range layout.Data {
		if block.Length < large {
			continue
		}
		// A block is followed by a byte for its compression, and the rotated and masked CRC of both.
		content := make([]byte, block.Length+5)
		if _, err := file.ReadAt(content, int64(block.Offset)); err != nil {
			return err
		}
		covered, sum := content[:block.Length+1], content[block.Length+1:]
		if bits.RotateLeft32(crc32.Checksum(covered, castagnoli), 17)+mask != binary.LittleEndian.Uint32(sum) {
			return fmt.Errorf("%w: the block at offset %d fails its checksum", ErrDamaged, block.Offset)
		}
	}
	return nil
}

// Compact compacts a span of keys, unless ctx has ended. Once begun it runs to its end, since pebble panics if it
// calls off a manual compaction that it has picked but not started. inParts frees the old files of each part before the next.
func Compact(ctx context.Context, db *pebble.DB, start, end []byte, inParts bool) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return db.Compact(context.WithoutCancel(ctx), start, end, inParts)
}
