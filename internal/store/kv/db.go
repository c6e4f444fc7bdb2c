package kv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/vlsn/pebbledb"
)

// ErrClosed is the result of using a database, or a snapshot, after its Close.
var ErrClosed = errors.New("the store is closed")

// Options configures a DB. The zero value is the real disk with default sizes.
type Options struct {
	// FS is the file system; nil is the real disk.
	FS vfs.FS
	// Logger hears pebble's messages; it may be nil.
	Logger hclog.Logger
	// OnFault hears once of a failed write, damage or a background error, from any
	// goroutine. It may be nil, and must not block or call the store.
	OnFault func(error)
	// CacheSize bounds the bytes of cached answers, cached blocks and memtables together,
	// which are taken only as they are used. The default is DefaultCacheSize.
	CacheSize int64
	// MemTableSize is how many bytes of writes collect before they are flushed,
	// and so about how much a restart replays. The default is about 8 MiB.
	MemTableSize uint64
}

// DefaultCacheSize holds the daily reads of about 100,000 people.
const DefaultCacheSize = 160 << 20

func (o Options) cacheSize() int64 { return cmp.Or(o.CacheSize, DefaultCacheSize) }

func (o Options) answersSize() int64 { return o.cacheSize() / 2 }

// DB is a pebble database that keeps only what it has flushed. After a fault it
// refuses all writes. As a Reader it shows the latest commit.
type DB struct {
	pebble *pebble.DB
	fs     vfs.FS
	dir    string
	fault  fault
	// flushes counts the flushes that have ended.
	flushes        atomic.Uint64
	indexCompactor indexCompactor
	// shape rises after each flush and compaction.
	shape      atomic.Uint64
	background sync.WaitGroup

	// committing is held to commit or to take a snapshot, so that commits numbers their states.
	committing sync.Mutex
	commits    uint64
	answers    answerCache

	// gate is held shared around every use of pebble, which panics once closed.
	gate   sync.RWMutex
	closed atomic.Bool
	// scratching is held while a scratch file is open.
	scratching sync.Mutex
	// snapshots holds the open *Snapshot values, for Close to release.
	snapshots sync.Map
}

// fault remembers the first failure.
type fault struct {
	first  atomic.Pointer[error]
	struck chan struct{}
	report func(error)
}

func (f *fault) set(err error) {
	if f.first.CompareAndSwap(nil, &err) {
		close(f.struck)
		if f.report != nil {
			f.report(err)
		}
	}
}

// Open opens the database in dir, creating it if need be.
func Open(dir string, o Options) (*DB, error) {
	db := &DB{dir: dir, fault: fault{struck: make(chan struct{}), report: o.OnFault}}
	opts := pebbledb.Options(o.FS, o.Logger, db.fault.set)
	setOptions(opts, o)
	opts.EventListener.FlushEnd = func(pebble.FlushInfo) {
		db.flushes.Add(1)
		db.indexCompactor.seeks.Store(0)
		db.noteReshaping()
	}
	opts.EventListener.CompactionEnd = func(pebble.CompactionInfo) { db.noteReshaping() }
	db.fs = opts.FS
	if err := db.answers.open(o.answersSize()); err != nil {
		return nil, err
	}
	if err := db.openPebble(opts); err != nil {
		db.background.Wait()
		return nil, errors.Join(db.explain(pebbledb.ClassifyOpen(err)), free(db.answers.memory))
	}
	db.indexCompactor.ctx, db.indexCompactor.stop = context.WithCancel(context.Background())
	if err := db.Fault(); err != nil {
		_ = db.Close() // It can only repeat the fault.
		return nil, err
	}
	return db, nil
}

// openPebble keeps the work that pebble's events start from running before there is a database.
func (db *DB) openPebble(opts *pebble.Options) (err error) {
	db.gate.Lock()
	defer db.gate.Unlock()
	db.pebble, err = pebble.Open(db.dir, opts)
	db.closed.Store(err != nil)
	return err
}

// Fault returns the failure that has stopped all writes, or nil.
func (db *DB) Fault() error {
	if err := pebbledb.Fault(db.fs); err != nil {
		return err
	}
	if err := db.fault.first.Load(); err != nil {
		return *err
	}
	return nil
}

// Fail records a fault that the caller has found.
func (db *DB) Fail(err error) { db.fault.set(err) }

// explain blames a frozen disk for err, since the files that it never wrote look damaged.
func (db *DB) explain(err error) error {
	if frozen := pebbledb.Fault(db.fs); frozen != nil {
		return frozen
	}
	return pebbledb.Classify(err)
}

// Closed reports whether Close has been called.
func (db *DB) Closed() bool { return db.closed.Load() }

// holdOpen keeps pebble open until the caller calls db.gate.RUnlock, unless it fails.
func (db *DB) holdOpen() error {
	db.gate.RLock()
	if db.Closed() {
		db.gate.RUnlock()
		return ErrClosed
	}
	return nil
}

// Flush makes every commit so far survive a crash.
func (db *DB) Flush() error {
	if err := db.holdOpen(); err != nil {
		return err
	}
	defer db.gate.RUnlock()
	if err := db.Fault(); err != nil {
		return err
	}
	done, err := db.pebble.AsyncFlush()
	if err != nil {
		return db.explain(err)
	}
	select {
	case <-done:
	case <-db.fault.struck:
	}
	return db.Fault()
}

// Flushes returns a count that rises whenever GetFlushed may have a new answer.
func (db *DB) Flushes() uint64 { return db.flushes.Load() }

// GetFlushed returns the value that key would have after a crash.
func (db *DB) GetFlushed(key string) (value string, found bool, err error) {
	err = db.visit(Span{key, key + "\x00"}, true, func(_, stored string) bool {
		value, found = strings.Clone(stored), true
		return false
	})
	if err = cmp.Or(err, db.Fault()); err != nil {
		return "", false, err
	}
	return value, found, nil
}

// Checkpoint copies what has been flushed into the new folder dir, by hard links where it can.
func (db *DB) Checkpoint(dir string) error {
	if err := db.holdOpen(); err != nil {
		return err
	}
	defer db.gate.RUnlock()
	if err := db.pebble.Checkpoint(dir); err != nil {
		return fmt.Errorf("checkpoint in %s: %w", dir, db.explain(err))
	}
	return db.Fault()
}

// Close releases the database and its snapshots, and drops what is not flushed.
func (db *DB) Close() error {
	db.indexCompactor.stop()
	defer db.background.Wait()
	db.gate.Lock()
	defer db.gate.Unlock()
	if db.closed.Swap(true) {
		return nil
	}
	for snapshot := range db.snapshots.Range {
		snapshot.(*Snapshot).release()
	}
	db.snapshots.Clear()
	return errors.Join(db.pebble.Close(), free(db.answers.memory))
}
