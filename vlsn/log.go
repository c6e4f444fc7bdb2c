package vlsn

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// ErrOutOfRange reports a VLSN that was trimmed away or is not written yet.
var ErrOutOfRange = errors.New("not in the log")

var errClosed = fmt.Errorf("%w, which is closed", ErrOutOfRange)

// tailBytes bounds the synced records that stay in memory for feeders and the store.
const tailBytes = 2 << 20

// Vote is the term that a node has reached, and whom it voted for in that term.
type Vote struct {
	Term Term
	For  [16]byte
}

// Log is a node's log on disk, with its newest records in memory. Append only
// orders a record; Sync makes all that were appended survive a power cut.
// It is safe for concurrent use.
//
// Invariants: base ≤ synced ≤ last and base ≤ durable ≤ last; durable never goes
// down; the tail ends at last and holds every record above synced.
type Log struct {
	db       *pebble.DB
	fs       vfs.FS
	dir      string
	readOnly bool

	// open is held shared around each read of db, which panics once it is closed. closed is set under writing too.
	open   sync.RWMutex
	closed bool
	// dropped is the size of the records that were trimmed since the last flush. It is guarded by writing.
	dropped uint64

	witnessing sync.Mutex
	witnessed  witness

	// writing is held across each commit, and taken before mu, so that appends and
	// reads go on while the disk syncs.
	writing sync.Mutex

	mu            sync.Mutex
	base, last    stored
	tail          []stored
	synced        VLSN
	syncedEnd     uint64
	durable       VLSN
	storedDurable VLSN
	memberships   []Record
	vote          Vote
	label         []byte
}

// Range returns the positions that the log can compare.
func (l *Log) Range() Range {
	l.mu.Lock()
	defer l.mu.Unlock()
	return Range{Base: l.base.VLSN, Last: l.last.VLSN}
}

// Last returns the position of the newest record, synced or not.
func (l *Log) Last() Position {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.last.Position
}

// Synced returns the highest VLSN that would survive a power cut.
func (l *Log) Synced() VLSN {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.synced
}

// Unsynced returns the size of the records that await Sync.
func (l *Log) Unsynced() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return int64(l.last.end - l.syncedEnd)
}

// Size returns the size of all records.
func (l *Log) Size() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return int64(l.last.end - l.base.end)
}

// SizeAfter returns the size of the records after v, or false if they are too many
// to be in memory.
func (l *Log) SizeAfter(v VLSN) (size int64, inMemory bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	tail := l.inTail(v + 1)
	if tail == nil {
		return 0, v >= l.last.VLSN
	}
	return int64(l.last.end-tail[0].end) + int64(tail[0].Size()), true
}

// SizeSince is SizeAfter for any v within Range. It may read the disk.
func (l *Log) SizeSince(v VLSN) (int64, error) {
	record, err := l.header(v)
	if err != nil {
		return 0, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return int64(l.last.end - record.end), nil
}

// Durable returns the highest VLSN known to be beyond the reach of any rollback.
func (l *Log) Durable() VLSN {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.durable
}

// SetDurable raises the durable VLSN to v. The next Sync stores it.
func (l *Log) SetDurable(v VLSN) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if v > l.last.VLSN {
		panic(fmt.Sprintf("vlsn: durable %d is beyond the last record %d", v, l.last.VLSN))
	}
	l.durable = max(l.durable, v)
}

// Membership returns the VLSN and payload of the newest membership record, even
// if it was trimmed.
func (l *Log) Membership() (VLSN, []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.memberships) == 0 {
		return 0, nil
	}
	newest := l.memberships[len(l.memberships)-1]
	return newest.VLSN, newest.Payload
}

// MembershipAt returns the payload of the membership record that is in force at v, which must be within Range.
func (l *Log) MembershipAt(v VLSN) (payload []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, record := range l.memberships {
		if record.VLSN <= v {
			payload = record.Payload
		}
	}
	return payload
}

// Vote returns the stored vote.
func (l *Log) Vote() Vote {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.vote
}

// Label returns what the log's owner stored with SetLabel or Reset.
func (l *Log) Label() []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.label
}

// Append adds records that continue the log.
func (l *Log) Append(records ...Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.tail)+len(records) > cap(l.tail) {
		// The tail moves along its array, and append's small steps would copy each record several times.
		l.tail = slices.Grow(l.tail, len(l.tail)+len(records))
	}
	for _, record := range records {
		if record.VLSN != l.last.VLSN+1 {
			panic(fmt.Sprintf("vlsn: appending %d after %d", record.VLSN, l.last.VLSN))
		}
		l.last = stored{Record: record, end: l.last.end + uint64(record.Size())}
		l.tail = append(l.tail, l.last)
		if record.Kind == Membership {
			l.memberships = append(l.memberships, record)
		}
	}
	l.last.Payload = nil
}

// inTail returns the part of the tail from v on, or nil if v is not in memory.
func (l *Log) inTail(v VLSN) []stored {
	if len(l.tail) == 0 || v < l.tail[0].VLSN || v > l.last.VLSN {
		return nil
	}
	return l.tail[v-l.tail[0].VLSN:]
}

// shedTail frees the oldest synced records once they exceed tailBytes.
func (l *Log) shedTail() {
	n := 0
	for n < len(l.tail) && l.tail[n].VLSN <= l.synced && l.syncedEnd-l.tail[n].end > tailBytes {
		n++
	}
	clear(l.tail[:n])
	l.tail = l.tail[n:]
}

// At returns the position at v, which must be within Range.
func (l *Log) At(v VLSN) (Position, error) {
	record, err := l.header(v)
	return record.Position, err
}

// header returns the record at v without its payload.
func (l *Log) header(v VLSN) (stored, error) {
	l.open.RLock()
	defer l.open.RUnlock()
	return l.openHeader(v)
}

// openHeader is header for a caller that holds l.open.
func (l *Log) openHeader(v VLSN) (stored, error) {
	if record, found, err := l.headerInMemory(v); found || err != nil {
		return record, err
	}
	if l.closed {
		return stored{}, errClosed
	}
	value, closer, err := l.db.Get(key(prefixRecord, v))
	if errors.Is(err, pebble.ErrNotFound) {
		if record, found, err := l.headerInMemory(v); found || err != nil {
			return record, err
		}
		return stored{}, l.missing(v)
	} else if err != nil {
		return stored{}, readError(err)
	}
	record, err := decodeStored(value)
	record.Payload = nil
	return record, errors.Join(err, closer.Close())
}

func (l *Log) headerInMemory(v VLSN) (record stored, found bool, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if v < l.base.VLSN || v > l.last.VLSN {
		return stored{}, false, fmt.Errorf("record %d: %w", v, ErrOutOfRange)
	}
	if v == l.base.VLSN {
		return l.base, true, nil
	}
	if tail := l.inTail(v); tail != nil {
		record = tail[0]
		record.Payload = nil
		return record, true, nil
	}
	return stored{}, false, nil
}

// Read returns records from one VLSN up to another: at least one, and no more
// once they reach maxBytes. Records that come from disk are checked against their
// fingerprints, so damage is never passed on.
func (l *Log) Read(from, to VLSN, maxBytes int) ([]Record, error) {
	l.mu.Lock()
	if from <= l.base.VLSN || from > to || to > l.last.VLSN {
		l.mu.Unlock()
		return nil, fmt.Errorf("records %d to %d: %w", from, to, ErrOutOfRange)
	}
	tail := l.inTail(from)
	if tail == nil {
		to = min(to, l.synced)
		l.mu.Unlock()
		return l.readDisk(from, to, maxBytes)
	}
	defer l.mu.Unlock()
	tail = tail[:to-from+1]
	limit := tail[0].end - uint64(tail[0].Size()) + uint64(maxBytes)
	if i := slices.IndexFunc(tail, func(s stored) bool { return s.end >= limit }); i >= 0 {
		tail = tail[:i+1]
	}
	records := make([]Record, len(tail))
	for i := range tail {
		records[i] = tail[i].Record
	}
	return records, nil
}
