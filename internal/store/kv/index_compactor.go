package kv

import (
	"context"
	"math"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/repnode/repnode/vlsn/pebbledb"
)

const (
	// seeksPerCheck is how many seeks pass between two looks at the files.
	seeksPerCheck = 4096
	// bytesPerSeek is about how much a compaction rewrites in the time that one seek loses to extra levels.
	bytesPerSeek = 256
	// maxCompacted keeps the compaction to a few seconds, since Close and other compactions wait for it.
	maxCompacted = 128 << 20
)

// indexCompactor compacts the grouped keys into one level when reads outweigh writes.
//
// Those keys are scattered, so a seek must try every level, and pebble merges levels
// only under the pressure of writes. The indexCompactor waits until the seeks since the last
// flush have lost as much time as the compaction takes, so it can at most double that loss.
type indexCompactor struct {
	// seeks counts from the last flush. It is negative while there is nothing to do.
	seeks atomic.Int64
	busy  atomic.Bool
	ctx   context.Context
	stop  context.CancelFunc
}

// noteSeek counts a seek within a group. The caller holds the database open.
func (db *DB) noteSeek() {
	f := &db.indexCompactor
	if seeks := f.seeks.Add(1); seeks > 0 && seeks%seeksPerCheck == 0 && f.busy.CompareAndSwap(false, true) {
		db.background.Go(func() {
			defer f.busy.Store(false)
			if err := db.compactIndexes(uint64(seeks)); err != nil && f.ctx.Err() == nil {
				db.Fail(db.explain(err))
			}
		})
	}
}

// compactIndexes compacts the grouped keys if so many seeks have paid for it.
func (db *DB) compactIndexes(seeks uint64) error {
	if err := db.holdOpen(); err != nil {
		return err
	}
	defer db.gate.RUnlock()
	depth, size, err := db.groupedFiles()
	if err != nil {
		return err
	}
	if depth > 1 && size <= maxCompacted {
		if seeks*bytesPerSeek < size {
			return nil
		}
		err = pebbledb.Compact(db.indexCompactor.ctx, db.pebble, []byte{Grouped}, []byte{Grouped + 1}, false)
	}
	db.indexCompactor.seeks.Store(math.MinInt64)
	return err
}

// groupedFiles returns the most files that a seek may have to try, and the size of all files with grouped keys.
func (db *DB) groupedFiles() (depth int, size uint64, _ error) {
	levels, err := db.pebble.SSTables(pebble.WithKeyRangeFilter([]byte{Grouped}, []byte{Grouped + 1}))
	for level, files := range levels {
		if level == 0 {
			depth += len(files)
		} else {
			depth += min(len(files), 1)
		}
		for _, file := range files {
			size += file.Size
		}
	}
	return depth, size, err
}
