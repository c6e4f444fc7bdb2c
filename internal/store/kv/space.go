package kv

import (
	"bytes"
	"context"

	"github.com/cockroachdb/pebble/v2"

	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Size returns the bytes of the tables in use, or 0 once the database is closed.
func (db *DB) Size() int64 {
	if db.holdOpen() != nil {
		return 0
	}
	defer db.gate.RUnlock()
	return db.pebble.Metrics().Total().TablesSize
}

// Compact gives back the space of what has been deleted or overwritten. It goes by the
// tables of the last level, since one compaction of everything would need room for a whole copy.
func (db *DB) Compact(ctx context.Context) error {
	if err := db.Flush(); err != nil {
		return err
	}
	for start := []byte{0}; start != nil && ctx.Err() == nil; {
		var err error
		if start, err = db.compactFrom(ctx, start); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// compactFrom compacts one stretch of keys, and returns the start of the next, or nil.
func (db *DB) compactFrom(ctx context.Context, start []byte) (next []byte, _ error) {
	if err := db.holdOpen(); err != nil {
		return nil, err
	}
	defer db.gate.RUnlock()
	end := []byte{0xff}
	levels, err := db.pebble.SSTables(pebble.WithKeyRangeFilter(start, end))
	if err != nil {
		return nil, err
	}
	if last := levels[len(levels)-1]; len(last) > 0 && bytes.Compare(last[0].Largest.UserKey, start) >= 0 {
		end = append(bytes.Clone(last[0].Largest.UserKey), 0)
		next = end
	}
	return next, db.explain(pebbledb.Compact(ctx, db.pebble, start, end, true))
}
