package kv

import (
	"bytes"
	"errors"
	"sync"

	"github.com/cockroachdb/pebble/v2"
)

// Snapshot is a Reader of the state at one moment.
type Snapshot struct {
	source
	pebble *pebble.Snapshot
}

// Snapshot returns the state after the latest commit.
func (db *DB) Snapshot() (*Snapshot, error) {
	if err := db.holdOpen(); err != nil {
		return nil, err
	}
	defer db.gate.RUnlock()
	inner := db.pebble.NewSnapshot()
	s := &Snapshot{source{db, inner}, inner}
	db.snapshots.Store(s, nil)
	return s, nil
}

// Close releases the snapshot, of which no read may be running or follow.
func (s *Snapshot) Close() {
	if s.db.holdOpen() != nil {
		return
	}
	defer s.db.gate.RUnlock()
	if _, open := s.db.snapshots.LoadAndDelete(s); open {
		_ = s.pebble.Close() // It never fails.
	}
}

// source implements Reader over a pebble database or snapshot.
type source struct {
	db   *DB
	from pebble.Reader
}

// Get implements Reader.
func (s source) Get(key string) (string, bool, error) {
	if err := s.db.holdOpen(); err != nil {
		return "", false, err
	}
	defer s.db.gate.RUnlock()
	raw, closer, err := s.from.Get([]byte(key))
	if errors.Is(err, pebble.ErrNotFound) {
		return "", false, nil
	}
	if err != nil {
		return "", false, s.db.explain(err)
	}
	value := string(raw)
	if err := closer.Close(); err != nil {
		return "", false, s.db.explain(err)
	}
	return value, true, nil
}

// Scan implements Reader.
func (s source) Scan(span Span, limit int) ([]Pair, bool, error) {
	if span.Start >= span.End {
		return nil, false, nil
	}
	bounds := []byte(span.Start + span.End)
	return s.scan(&pebble.IterOptions{LowerBound: bounds[:len(span.Start)], UpperBound: bounds[len(span.Start):], UseL6Filters: true}, limit)
}

// first moves to the first key from start up to end.
func (db *DB) first(it *pebble.Iterator, start, end []byte) bool {
	if n := group(start); n > 0 && len(end) == n && bytes.Equal(start[:n-1], end[:n-1]) && end[n-1] == start[n-1]+1 {
		db.noteSeek()
		return it.SeekPrefixGE(start)
	}
	return it.First()
}

// scanBytes ends a scan early, so that large values cannot multiply with its limit.
const scanBytes = 256 << 10

// scanBuffer collects a scan's bytes, so that all its pairs share one allocation.
type scanBuffer struct {
	bytes []byte
	sizes []int
}

var scanBuffers = sync.Pool{New: func() any { return new(scanBuffer) }}

func (s source) scan(opts *pebble.IterOptions, limit int) (pairs []Pair, more bool, err error) {
	if err := s.db.holdOpen(); err != nil {
		return nil, false, err
	}
	defer s.db.gate.RUnlock()
	it, err := s.from.NewIter(opts)
	if err != nil {
		return nil, false, s.db.explain(err)
	}
	buf := scanBuffers.Get().(*scanBuffer)
	buf.bytes, buf.sizes = buf.bytes[:0], buf.sizes[:0]
	for ok := s.db.first(it, opts.LowerBound, opts.UpperBound); ok; ok = it.Next() {
		value, err := it.ValueAndErr()
		if err != nil {
			break // Close returns it.
		}
		buf.bytes = append(append(buf.bytes, it.Key()...), value...)
		buf.sizes = append(buf.sizes, len(it.Key()), len(value))
		if more = len(buf.sizes) >= 2*limit || len(buf.bytes) >= scanBytes; more {
			break
		}
	}
	if err := it.Close(); err != nil {
		return nil, false, s.db.explain(err)
	}
	pairs = buf.pairs()
	if cap(buf.bytes) <= 2*scanBytes {
		scanBuffers.Put(buf)
	}
	return pairs, more, nil
}

func (b *scanBuffer) pairs() []Pair {
	all := string(b.bytes)
	pairs := make([]Pair, len(b.sizes)/2)
	for i := range pairs {
		key, end := b.sizes[2*i], b.sizes[2*i]+b.sizes[2*i+1]
		pairs[i], all = Pair{all[:key], all[key:end]}, all[end:]
	}
	return pairs
}
