package kv

import (
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"
)

// maxIdle bounds the iterators that one snapshot keeps.
const maxIdle = 64

// iterator is a snapshot's iterator that outlives its read. Opening one, and the files
// of each level under it, costs as much as the seek that follows.
type iterator struct {
	*pebble.Iterator
	lane lane
	// shape is the DB's when it was opened.
	shape uint64
	// lower is the present lower bound, and spare is for its user.
	lower, spare []byte
}

// lane tells apart the stretches of keys that lie in different files: the spaces, and in the grouped one the first indexes.
type lane [2]byte

func laneOf(key string) (l lane) {
	if copy(l[:1], key); len(key) > 2 && key[0] == Grouped {
		l[1] = key[2]
	}
	return l
}

// bound limits the iterator to the keys from start up to end and its ending.
func (it *iterator) bound(start, end, ending string) {
	bounds := append(append(append(it.lower[:0], start...), end...), ending...)
	it.lower = bounds[:len(start)]
	it.SetBounds(it.lower, bounds[len(start):])
}

// idleIterators holds the iterators of a snapshot between reads, the latest last.
type idleIterators struct {
	mu   sync.Mutex
	list []*iterator
}

func (idle *idleIterators) take(l lane) *iterator {
	idle.mu.Lock()
	defer idle.mu.Unlock()
	for i, it := range slices.Backward(idle.list) {
		if it.lane == l {
			idle.list = slices.Delete(idle.list, i, i+1)
			return it
		}
	}
	return nil
}

func (idle *idleIterators) drop() {
	idle.mu.Lock()
	defer idle.mu.Unlock()
	for _, it := range idle.list {
		_ = it.Close() // One with an error never gets here.
	}
	idle.list = nil
}

// iterator returns one for keys like this, which the caller must hand to rest.
func (s *Snapshot) iterator(key string) (*iterator, error) {
	l := laneOf(key)
	if it := s.idle.take(l); it != nil {
		return it, nil
	}
	shape := s.db.shape.Load()
	inner, err := s.pebble.NewIter(nil)
	if err != nil {
		return nil, s.db.explain(err)
	}
	return &iterator{Iterator: inner, lane: l, shape: shape}, nil
}

// rest keeps an iterator for the next read, and returns the error of this one.
func (s *Snapshot) rest(it *iterator) error {
	s.idle.mu.Lock()
	defer s.idle.mu.Unlock()
	if it.Error() == nil && it.shape == s.db.shape.Load() {
		if s.idle.list = append(s.idle.list, it); len(s.idle.list) <= maxIdle {
			return nil
		}
		it = s.idle.list[0]
		s.idle.list = slices.Delete(s.idle.list, 0, 1)
	}
	if err := it.Close(); err != nil {
		return s.db.explain(err)
	}
	return nil
}

// noteReshaping is called by pebble, under its lock, when a flush or a compaction ends. An
// idle iterator would go on reading the memtables and files that this replaces, and keep them alive.
func (db *DB) noteReshaping() {
	db.background.Go(func() {
		if db.holdOpen() != nil {
			return
		}
		defer db.gate.RUnlock()
		// This waits for that lock, under which pebble switches to the new files.
		_ = db.pebble.NewSnapshot().Close() // It never fails.
		db.shape.Add(1)
		for snapshot := range db.snapshots.Range {
			snapshot.(*Snapshot).idle.drop()
		}
	})
}
