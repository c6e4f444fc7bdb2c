package vlsn

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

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
		return nil, fmt.Errorf("open the log: %w", cmp.Or(pebbledb.Fault(options.FS), pebbledb.Classify(err)))
	}
	l := &Log{db: db, fs: options.FS, dir: dir, readOnly: o.ReadOnly}
	if err = l.load(); err == nil {
		err = l.checkWitness()
	}
	if err == nil && l.label == nil && !o.ReadOnly {
		// pebble writes a new database's first write-ahead log in an old format, in
		// which damage passes for a torn tail. Flushing starts the next.
		err = db.Flush()
	}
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
	return errors.Join(err, l.db.Close())
}

func (l *Log) load() (err error) {
	it, err := l.db.NewIter(nil)
	if err != nil {
		return readError(err)
	}
	defer func() { err = errors.Join(err, readError(it.Close())) }()
	for it.First(); it.Valid() && it.Key()[0] < prefixRecord; it.Next() {
		if err := l.loadKey(it.Key(), it.Value()); err != nil {
			return err
		}
	}
	if it.Error() != nil {
		return readError(it.Error())
	}
	l.last = l.base
	if it.SeekLT([]byte{prefixRecord + 1}) && it.Key()[0] == prefixRecord {
		if l.last, err = decodeStored(it.Value()); err != nil {
			return err
		}
		l.last.Payload = nil
	}
	if it.Error() != nil {
		return readError(it.Error())
	}
	if it.SeekGE(keyVote) {
		if err := l.loadKey(it.Key(), it.Value()); err != nil {
			return err
		}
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
			if now, _ := l.At(prev.VLSN); now != prev {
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
	if e.err == nil {
		e.err = e.batch.Commit(pebble.Sync)
	}
	if err := errors.Join(e.err, e.batch.Close(), pebbledb.Fault(l.fs)); err != nil {
		return fmt.Errorf("write the log: %w", err)
	}
	return nil
}
