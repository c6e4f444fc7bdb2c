package vlsn

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Sync stores every record appended so far, and the durable VLSN, with one sync
// of the disk. Writers that append while it runs share the next one.
func (l *Log) Sync() error {
	l.writing.Lock()
	defer l.writing.Unlock()
	return l.sync()
}

func (l *Log) sync() error {
	l.mu.Lock()
	pending, durable, stale := l.inTail(l.synced+1), l.durable, l.storedDurable < l.durable
	l.mu.Unlock()
	if len(pending) == 0 && !stale {
		return nil
	}
	e := l.edit()
	if len(pending) == 0 {
		e.setDurable(durable)
	}
	var value []byte
	for _, record := range pending {
		record.durable = min(durable, record.VLSN)
		value = record.append(value[:0])
		e.set(key(prefixRecord, record.VLSN), value)
		if record.Kind == Membership {
			e.set(key(prefixMembership, record.VLSN), record.Payload)
		}
	}
	if err := l.commit(e); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.storedDurable = durable
	if n := len(pending); n > 0 {
		l.synced, l.syncedEnd = pending[n-1].VLSN, pending[n-1].end
		l.shedTail()
	}
	return nil
}

// SetVote stores a vote before it returns.
func (l *Log) SetVote(vote Vote) error {
	value := append(binary.BigEndian.AppendUint64(nil, uint64(vote.Term)), vote.For[:]...)
	return l.put(keyVote, value, func() { l.vote = vote })
}

// SetLabel stores a few bytes of the owner's, such as whose log this is.
func (l *Log) SetLabel(label []byte) error {
	return l.put(keyLabel, label, func() { l.label = label })
}

func (l *Log) put(key, value []byte, publish func()) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	e := l.edit()
	e.set(key, value)
	if err := l.commit(e); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	publish()
	return nil
}

// Truncate atomically removes the records after to, which must not be below the
// durable VLSN. No Append may run at the same time.
func (l *Log) Truncate(to VLSN) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	durable := l.Durable()
	if to < durable {
		panic(fmt.Sprintf("vlsn: truncating to %d, below durable %d", to, durable))
	}
	if err := l.sync(); err != nil {
		return err
	}
	last, err := l.header(to)
	if err != nil {
		return err
	}
	e, end := l.edit(), l.Last().VLSN
	e.drop(prefixRecord, to+1, end)
	e.drop(prefixMembership, to+1, end)
	// The newest durable VLSN may ride in a record that goes.
	e.setDurable(durable)

	// Forget the records first, so that a reader never takes their absence for damage.
	l.mu.Lock()
	l.tail = slices.DeleteFunc(l.tail, func(s stored) bool { return s.VLSN > to })
	l.memberships = slices.DeleteFunc(l.memberships, func(r Record) bool { return r.VLSN > to })
	l.last, l.synced, l.syncedEnd = last, to, last.end
	l.mu.Unlock()
	return l.commit(e)
}

// Surplus returns the highest VLSN that can be dropped while keeping keep bytes
// of records. It returns the base until the log is an eighth over, so that
// trimming happens in few, large steps.
func (l *Log) Surplus(keep int64) (VLSN, error) {
	l.mu.Lock()
	base, last := l.base, l.last
	l.mu.Unlock()
	if size := last.end - base.end; size <= uint64(keep)+uint64(keep)/8 {
		return base.VLSN, nil
	}
	low, high := base.VLSN, last.VLSN
	for low < high {
		middle := high - (high-low)/2
		record, err := l.header(middle)
		if err != nil {
			return base.VLSN, err
		}
		if record.end+uint64(keep) <= last.end {
			low = middle
		} else {
			high = middle - 1
		}
	}
	return low, nil
}

// Trim drops the records up to and including to, but none that is not both
// durable and synced. The log remembers the last one's position as its base.
func (l *Log) Trim(to VLSN) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.mu.Lock()
	from := l.base.VLSN + 1
	to = min(to, l.durable, l.synced)
	l.mu.Unlock()
	if to < from {
		return nil
	}
	base, err := l.header(to)
	if err != nil {
		return err
	}
	e := l.edit()
	// From 0, or a file that two trims share would be covered by neither, and would stay.
	e.drop(prefixRecord, 0, to)
	e.set(keyBase, base.append(nil))

	l.mu.Lock()
	size := base.end - l.base.end
	l.base = base
	l.tail = slices.DeleteFunc(slices.Clone(l.tail), func(s stored) bool { return s.VLSN <= to })
	for len(l.memberships) > 1 && l.memberships[1].VLSN <= to {
		e.drop(prefixMembership, l.memberships[0].VLSN, l.memberships[0].VLSN)
		l.memberships = l.memberships[1:]
	}
	l.mu.Unlock()
	return l.commitDrop(e, size)
}

// commitDrop is commit for an edit that drops records of the given size. pebble deletes their
// files only once it has flushed the edit, which on a quiet node it would never do by itself.
func (l *Log) commitDrop(e *edit, size uint64) error {
	const worthAFlush = 1 << 20
	if err := l.commit(e); err != nil {
		return err
	}
	if l.dropped += size; l.dropped < worthAFlush {
		return nil
	}
	l.dropped = 0
	_, err := l.db.AsyncFlush()
	return err
}

// Reclaim frees the disk of trimmed records, if they still take much of it. pebble deletes their files by
// itself, but overlooks those that it is compacting just then, until the next Trim. So this is for a quiet log.
func (l *Log) Reclaim(ctx context.Context) error {
	from, before, tolerated := key(prefixRecord, 0), key(prefixRecord, l.Range().Base), uint64(1<<20+l.Size()/4)
	if err := l.holdOpen(); err != nil {
		return err
	}
	defer l.open.RUnlock()
	dead, err := l.db.EstimateDiskUsage(from, before)
	if err == nil && dead > tolerated && !bytes.Equal(from, before) {
		err = pebbledb.Compact(ctx, l.db, from, before, false)
	}
	return cmp.Or(pebbledb.Fault(l.fs), pebbledb.Classify(err))
}

// Reset atomically replaces the whole log with an empty one that continues from
// base, under the given membership and label. The vote stays. No Append may run
// at the same time.
func (l *Log) Reset(base Position, membership, label []byte) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	start := stored{Record: Record{Position: base}}
	e, end := l.edit(), l.Last().VLSN
	e.drop(prefixRecord, 0, end)
	e.drop(prefixMembership, 0, end)
	e.set(keyBase, start.append(nil))
	e.set(key(prefixMembership, base.VLSN), membership)
	e.set(keyLabel, label)
	e.setDurable(base.VLSN)

	l.mu.Lock()
	size := l.last.end - l.base.end
	l.base, l.last, l.tail, l.label = start, start, nil, label
	l.synced, l.syncedEnd, l.durable, l.storedDurable = base.VLSN, 0, base.VLSN, base.VLSN
	l.memberships = []Record{{Position: base, Kind: Membership, Payload: membership}}
	l.mu.Unlock()
	return l.commitDrop(e, size)
}
