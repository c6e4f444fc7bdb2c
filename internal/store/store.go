package store

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/vlsn"
)

// ErrClosed is the result of using a Store, or a View, after either was closed.
var ErrClosed = kv.ErrClosed

// Options configures a Store. The zero value is the real disk with default sizes.
type Options = kv.Options

// The default and the least of Options.CacheSize.
const (
	DefaultCacheSize = kv.DefaultCacheSize
	MinCacheSize     = 1 << 20
)

// Store is one node's directory. Its methods are safe for concurrent use.
type Store struct {
	db      *kv.DB
	current atomic.Pointer[version]
	flushed atomic.Pointer[flushedPosition]

	// writing is held to change the database or to need it unchanged. Readers never take it.
	writing sync.Mutex

	receipts *storedReceipts
	builder  *builder
}

// Open opens the store in dir, creating it if need be.
func Open(dir string, options Options) (*Store, error) {
	s, err := open(dir, options)
	if err != nil {
		return nil, fmt.Errorf("open the store in %s: %w", dir, err)
	}
	s.builder.start(s.buildStep, s.db)
	if len(s.current.Load().head.Builds) > 0 {
		s.builder.wake()
	}
	return s, nil
}

func open(dir string, options Options) (*Store, error) {
	db, err := kv.Open(dir, options)
	if err != nil {
		return nil, err
	}
	s := &Store{db: db, builder: newBuilder()}
	if err := s.load(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

func (s *Store) load() error {
	loaded, err := loadState(s.db)
	if err != nil {
		return err
	}
	if s.receipts, err = loadReceipts(s.db); err != nil {
		return err
	}
	s.flushed.Store(&flushedPosition{at: loaded.head.Position.VLSN})
	return s.publish(loaded)
}

// Applied returns the position of the last record applied, or the zero Position.
func (s *Store) Applied() vlsn.Position { return s.current.Load().head.Position }

// Membership returns the payload of the last membership record applied, or nil. It must not be changed.
func (s *Store) Membership() []byte { return s.current.Load().membership }

// TermAt returns the term of the applied record v, and 0 for VLSN 0.
func (s *Store) TermAt(v vlsn.VLSN) (vlsn.Term, error) { return s.current.Load().termAt(v) }

// Size returns about how many bytes the store takes on disk.
func (s *Store) Size() int64 { return s.db.Size() }

// Compact gives back the disk space of what has been deleted.
func (s *Store) Compact(ctx context.Context) error { return s.db.Compact(ctx) }

// Scan reads all of the store's files through fs, and reports damage.
func (s *Store) Scan(fs vfs.FS) error { return s.db.Check(fs) }

// Close flushes the store and releases it. It waits for no view: open ones get
// ErrClosed from their next step. After a fault it returns that fault.
func (s *Store) Close() error {
	s.builder.stop()
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.db.Closed() {
		return nil
	}
	return errors.Join(s.Flush(), s.db.Close())
}
