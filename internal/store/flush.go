package store

import (
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn"
)

// flushedPosition is the flushed position as it was read after some number of flushes.
type flushedPosition struct {
	flushes uint64
	at      vlsn.VLSN
}

// Flush makes every record applied so far survive a crash.
func (s *Store) Flush() error {
	if err := s.db.Flush(); err != nil {
		return err
	}
	// Read it now, so that Flushed is right after Close too.
	_, err := s.readFlushed()
	return err
}

// Flushed returns a VLSN that the store would have reached after a crash now.
// It follows the flushes that pebble starts by itself too, and never goes down.
func (s *Store) Flushed() vlsn.VLSN {
	at, _ := s.readFlushed() // After a failure the last answer still holds.
	return at
}

func (s *Store) readFlushed() (vlsn.VLSN, error) {
	for {
		known, flushes := s.flushed.Load(), s.db.Flushes()
		if known.flushes == flushes {
			return known.at, nil
		}
		value, found, err := s.db.GetFlushed(layout.HeadKey)
		var head layout.Head
		if found {
			head, err = layout.DecodeHead(value)
		}
		if err != nil {
			return known.at, err
		}
		if s.flushed.CompareAndSwap(known, &flushedPosition{flushes, head.Position.VLSN}) {
			return head.Position.VLSN, nil
		}
	}
}

// Checkpoint writes a copy of the store into dir, which must not exist, as a flat
// folder of files that Open accepts. It returns the copy's exact position and
// membership. Apply waits while the files are linked, so dir belongs on the store's file system.
func (s *Store) Checkpoint(dir string) (vlsn.Position, []byte, error) {
	// The long flush comes first, while Apply can still run.
	if err := s.Flush(); err != nil {
		return vlsn.Position{}, nil, err
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.Flush(); err != nil {
		return vlsn.Position{}, nil, err
	}
	if err := s.db.Checkpoint(dir); err != nil {
		return vlsn.Position{}, nil, err
	}
	copied := s.current.Load()
	return copied.head.Position, copied.membership, nil
}
