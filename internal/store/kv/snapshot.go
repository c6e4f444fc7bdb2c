package kv

import (
	"github.com/cockroachdb/pebble/v2"
)

// Snapshot is a Reader of the state at one moment.
type Snapshot struct {
	db     *DB
	pebble *pebble.Snapshot
	// commit is the number of the last commit that it shows.
	commit uint64
	idle   idleIterators
}

// Snapshot returns the state after the latest commit.
func (db *DB) Snapshot() (*Snapshot, error) {
	if err := db.holdOpen(); err != nil {
		return nil, err
	}
	defer db.gate.RUnlock()
	db.committing.Lock()
	defer db.committing.Unlock()
	s := &Snapshot{db: db, pebble: db.pebble.NewSnapshot(), commit: db.commits}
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
		s.release()
	}
}

func (s *Snapshot) release() {
	s.idle.drop()
	_ = s.pebble.Close() // It never fails.
}

// Get implements Reader.
func (s *Snapshot) Get(key string) (value string, found bool, err error) {
	if err := s.db.holdOpen(); err != nil {
		return "", false, err
	}
	defer s.db.gate.RUnlock()
	q := s.db.answers.question(askValue, key)
	if a, known := s.db.answers.recall(q, s.commit); known {
		return a.text, a.found, nil
	}
	it, err := s.iterator(key)
	if err != nil {
		return "", false, err
	}
	// The bounds keep pebble out of the files that cannot have the key.
	it.bound(key, key, "\x00")
	if found = it.SeekPrefixGE(it.lower); found {
		value = string(it.Value())
	}
	if err := s.rest(it); err != nil {
		return "", false, err
	}
	s.db.answers.remember(q, answer{value, found}, s.commit)
	return value, found, nil
}

// Scan implements Reader.
func (s *Snapshot) Scan(span Span, limit int) ([]Pair, bool, error) { return collect(s, span, limit) }

// ScanBack implements TwoWayReader.
func (s *Snapshot) ScanBack(span Span, limit int) ([]Pair, bool, error) {
	return collect(backward{s}, span, limit)
}

// backward is a snapshot whose visits go down.
type backward struct{ *Snapshot }

func (b backward) Visit(span Span, visit Visitor) error {
	if span.Start >= span.End {
		return nil
	}
	if err := b.db.holdOpen(); err != nil {
		return err
	}
	defer b.db.gate.RUnlock()
	it, err := b.iterator(span.Start)
	if err != nil {
		return err
	}
	it.bound(span.Start, span.End, "")
	for valid := it.Last(); valid && show(it.Iterator, visit); {
		valid = it.Prev()
	}
	return b.rest(it)
}

// Visit implements Reader.
func (s *Snapshot) Visit(span Span, visit Visitor) error {
	if span.Start >= span.End {
		return nil
	}
	if err := s.db.holdOpen(); err != nil {
		return err
	}
	defer s.db.gate.RUnlock()
	if shared := groupOfSpan(span); shared > 0 {
		return s.visitGroup(span, shared, visit)
	}
	it, err := s.iterator(span.Start)
	if err != nil {
		return err
	}
	it.bound(span.Start, span.End, "")
	visitFrom(it.Iterator, it.First(), visit)
	return s.rest(it)
}

// visitGroup visits the end of a group, whose name has so many bytes, and remembers it if it is short.
func (s *Snapshot) visitGroup(span Span, shared int, visit Visitor) error {
	q := s.db.answers.question(askGroup, span.Start)
	if a, known := s.db.answers.recall(q, s.commit); known {
		replay(a.text, span.Start[:shared], visit)
		return nil
	}
	it, err := s.iterator(span.Start)
	if err != nil {
		return err
	}
	s.db.noteSeek()
	it.bound(span.Start, span.End, "")
	t := transcript{shared: shared, text: it.spare[:0]}
	whole := visitFrom(it.Iterator, it.SeekPrefixGE(it.lower), func(key, value string) bool {
		t.add(key, value)
		return visit(key, value)
	})
	if it.spare = t.text; whole && !t.tooLong && it.Error() == nil {
		s.db.answers.remember(q, answer{borrow(t.text), true}, s.commit)
	}
	return s.rest(it)
}
