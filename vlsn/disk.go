package vlsn

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Options configure Open. The zero value opens a log on the real disk.
type Options struct {
	FS     vfs.FS
	Logger hclog.Logger
	// OnFault hears of disk failures and damage that no call is waiting on.
	OnFault func(error)
	// ReadOnly opens an existing log without changing a file.
	ReadOnly bool
}

// Open opens the log in dir, creating an empty one if there is none.
func Open(dir string, o Options) (*Log, error) {
	return openWith(dir, o, func(l *Log) error {
		if err := cmp.Or(l.loadOwner(), l.loadLast()); err != nil {
			return err
		}
		if err := l.checkWitness(); err != nil || l.label != nil || o.ReadOnly {
			return err
		}
		// pebble writes a new database's first write-ahead log in an old format, in
		// which damage passes for a torn tail. Flushing starts the next.
		return l.db.Flush()
	})
}

// Salvage opens a log that Open refuses because its last record is unreadable. The log is
// read-only and shows no records, but has its label, vote and membership. Salvage fails if
// those are unreadable too, or may be older than the ones that were last stored.
func Salvage(dir string, o Options) (*Log, error) {
	o.ReadOnly = true
	return openWith(dir, o, func(l *Log) error {
		if err := l.loadOwner(); err != nil {
			return err
		}
		if l.loadLast() != nil {
			// The durable VLSN rides in that record, so only the term can be checked.
			l.durable = math.MaxUint64
		}
		err := l.checkWitness()
		l.last, l.synced, l.durable = l.base, l.base.VLSN, l.base.VLSN
		return err
	})
}

func openWith(dir string, o Options, load func(*Log) error) (*Log, error) {
	options := pebbledb.Options(o.FS, o.Logger, o.OnFault)
	options.ReadOnly = o.ReadOnly
	// Small, so that pebble soon reuses its memory and its write-ahead files: both cost
	// far more the first time that they are written.
	options.MemTableSize = 2 << 20
	options.CacheSize, options.MaxOpenFiles = 1<<20, 100
	// Records are written once and mostly never read from disk.
	options.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	options.Levels[0].BlockSize = 32 << 10
	db, err := pebble.Open(dir, options)
	if err != nil {
		return nil, fmt.Errorf("open the log: %w", cmp.Or(pebbledb.Fault(options.FS), pebbledb.ClassifyOpen(err)))
	}
	l := &Log{db: db, fs: options.FS, dir: dir, readOnly: o.ReadOnly}
	err = load(l)
	// After a failed write, whatever else went wrong only looks like damage.
	if err := cmp.Or(pebbledb.Fault(l.fs), err); err != nil {
		_ = db.Close() // it could only repeat the cause
		return nil, fmt.Errorf("open the log: %w", err)
	}
	return l, nil
}

// Close closes the log. Records that were not synced are lost.
func (l *Log) Close() (err error) {
	if !l.readOnly {
		err = l.Witness()
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	l.open.Lock()
	defer l.open.Unlock()
	l.closed = true
	return errors.Join(err, l.db.Close())
}

// holdOpen keeps pebble open until the caller calls l.open.RUnlock, unless it fails.
func (l *Log) holdOpen() error {
	if l.open.RLock(); l.closed {
		l.open.RUnlock()
		return errClosed
	}
	return nil
}

// Scan reads all of the log's tables through fs, which may pace the reads, and reports damage.
func (l *Log) Scan(fs vfs.FS) error {
	return pebbledb.CheckTables(fs, l.dir, nil, func() ([]string, error) {
		if err := l.holdOpen(); err != nil {
			return nil, err
		}
		defer l.open.RUnlock()
		return pebbledb.Tables(l.db)
	})
}

// loadOwner reads all but the records, and stays out of their tables, which may be damaged.
func (l *Log) loadOwner() error {
	return cmp.Or(l.loadKeys(nil, []byte{prefixRecord}), l.loadKeys([]byte{prefixRecord + 1}, nil))
}

func (l *Log) loadKeys(from, before []byte) (err error) {
	it, err := l.db.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: before})
	if err != nil {
		return readError(err)
	}
	defer func() { err = errors.Join(err, readError(it.Close())) }()
	for it.First(); it.Valid(); it.Next() {
		if err := l.loadKey(it.Key(), it.Value()); err != nil {
			return err
		}
	}
	return nil
}

func (l *Log) loadLast() (err error) {
	it, err := l.db.NewIter(&pebble.IterOptions{LowerBound: key(prefixRecord, l.base.VLSN+1), UpperBound: []byte{prefixRecord + 1}})
	if err != nil {
		return readError(err)
	}
	defer func() { err = errors.Join(err, readError(it.Close())) }()
	if l.last = l.base; it.Last() {
		if l.last, err = decodeStored(it.Value()); err != nil {
			return err
		}
		l.last.Payload = nil
	}
	if it.Error() != nil {
		return readError(it.Error())
	}
	l.synced, l.syncedEnd = l.last.VLSN, l.last.end
	l.durable = max(l.durable, l.last.durable, l.base.VLSN)
	l.storedDurable = l.durable
	if l.durable > l.last.VLSN {
		return fmt.Errorf("%w: the log ends at %d, below its durable VLSN %d", pebbledb.ErrDamaged, l.last.VLSN, l.durable)
	}
	return nil
}

func (l *Log) loadKey(key, value []byte) (err error) {
	switch {
	case bytes.Equal(key, keyBase):
		l.base, err = decodeStored(value)
		l.base.Payload = nil
	case bytes.Equal(key, keyDurable) && len(value) == 8:
		l.durable = VLSN(binary.BigEndian.Uint64(value))
	case bytes.Equal(key, keyLabel):
		l.label = bytes.Clone(value)
	case bytes.Equal(key, keyVote) && len(value) == 24:
		l.vote = Vote{Term: Term(binary.BigEndian.Uint64(value)), For: [16]byte(value[8:])}
	case key[0] == prefixMembership:
		record := Record{Kind: Membership, Payload: bytes.Clone(value)}
		record.VLSN, err = keyVLSN(key)
		l.memberships = append(l.memberships, record)
	default:
		err = fmt.Errorf("%w: log key %x", pebbledb.ErrDamaged, key)
	}
	return err
}

func (l *Log) readDisk(from, to VLSN, maxBytes int) (records []Record, err error) {
	prev, err := l.At(from - 1)
	if err != nil {
		return nil, err
	}
	if err := l.holdOpen(); err != nil {
		return nil, err
	}
	defer l.open.RUnlock()
	it, err := l.db.NewIter(&pebble.IterOptions{LowerBound: key(prefixRecord, from), UpperBound: key(prefixRecord, to+1)})
	if err != nil {
		return nil, readError(err)
	}
	defer func() { err = errors.Join(err, readError(it.Close())) }()
	for size, ok := 0, it.First(); ok && (size < maxBytes || size == 0); ok = it.Next() {
		record, err := decodeStored(bytes.Clone(it.Value()))
		if err != nil {
			return nil, err
		}
		if record.VLSN != prev.VLSN+1 {
			return nil, l.missing(prev.VLSN + 1)
		}
		if err := record.Follows(prev); err != nil {
			if now, _ := l.openHeader(prev.VLSN); now.Position != prev {
				return nil, fmt.Errorf("record %d was rolled back: %w", prev.VLSN, ErrOutOfRange)
			}
			return nil, fmt.Errorf("%w: %w", pebbledb.ErrDamaged, err)
		}
		records, prev, size = append(records, record.Record), record.Position, size+record.Size()
	}
	if len(records) == 0 && it.Error() == nil {
		return nil, l.missing(from)
	}
	return records, nil
}

// missing explains why the disk lacks record v: a trim or rollback overtook the
// read, or the log is damaged.
func (l *Log) missing(v VLSN) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if v <= l.base.VLSN || v > l.synced || l.inTail(v) != nil {
		return fmt.Errorf("record %d: %w", v, ErrOutOfRange)
	}
	return fmt.Errorf("%w: the log lacks record %d", pebbledb.ErrDamaged, v)
}

func readError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("read the log: %w", pebbledb.Classify(err))
}

// edit collects changes to the disk that commit together.
type edit struct {
	batch *pebble.Batch
	err   error
}

func (l *Log) edit() *edit { return &edit{batch: l.db.NewBatch()} }

func (e *edit) set(key, value []byte) { e.err = errors.Join(e.err, e.batch.Set(key, value, nil)) }

func (e *edit) setDurable(v VLSN) { e.set(keyDurable, binary.BigEndian.AppendUint64(nil, uint64(v))) }

// drop removes the keys of one prefix for the VLSNs from..to, both included.
func (e *edit) drop(prefix byte, from, to VLSN) {
	if from <= to {
		e.err = errors.Join(e.err, e.batch.DeleteRange(key(prefix, from), key(prefix, to+1), nil))
	}
}

// commit syncs the edit. The caller holds l.writing.
func (l *Log) commit(e *edit) error {
	if l.closed {
		e.err = errClosed
	}
	if e.err == nil {
		e.err = e.batch.Commit(pebble.Sync)
	}
	if err := errors.Join(e.err, e.batch.Close(), pebbledb.Fault(l.fs)); err != nil {
		return fmt.Errorf("write the log: %w", err)
	}
	return nil
}
