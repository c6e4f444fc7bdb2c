package kv

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2"
)

// Batch is a list of writes that take effect together, in order. Its user
// must keep it from overlapping the database's Close.
type Batch struct {
	db     *DB
	pebble *pebble.Batch
	// unsorted holds the latest writes. pebble's memtable takes a key that follows the
	// one before it at almost no cost, and must search for the place of any other.
	unsorted *[]queued
	size     int
	// marks are those of the written keys in the cache of answers.
	marks markSet
}

type queued struct {
	// start is the first eight bytes of key, which mostly settle a comparison.
	start      uint64
	key, value string
	order      int32
	deleted    bool
}

// maxUnsorted bounds the writes that wait to be sorted.
const maxUnsorted = 8192

var queues = sync.Pool{New: func() any { return new([]queued) }}

// NewBatch returns an empty batch, which must be closed.
func (db *DB) NewBatch() *Batch {
	return &Batch{db: db, pebble: db.pebble.NewBatch(), unsorted: queues.Get().(*[]queued)}
}

// Set gives key a value.
func (b *Batch) Set(key, value string) { b.queue(queued{key: key, value: value}) }

// Delete removes key.
func (b *Batch) Delete(key string) { b.queue(queued{key: key, deleted: true}) }

func (b *Batch) queue(w queued) {
	var start [8]byte
	copy(start[:], w.key)
	w.start = binary.BigEndian.Uint64(start[:])
	w.order, b.size = int32(len(*b.unsorted)), b.size+len(w.key)+len(w.value)
	if *b.unsorted = append(*b.unsorted, w); len(*b.unsorted) == maxUnsorted {
		b.sort()
	}
}

// sort moves the queued writes into pebble's batch.
func (b *Batch) sort() {
	slices.SortFunc(*b.unsorted, func(x, y queued) int {
		if x.start != y.start {
			return cmp.Compare(x.start, y.start)
		}
		if byKey := strings.Compare(x.key, y.key); byKey != 0 {
			return byKey
		}
		return cmp.Compare(x.order, y.order)
	})
	for _, w := range *b.unsorted {
		b.marks.add(b.db.answers.markOf(w.key))
		var op *pebble.DeferredBatchOp
		if w.deleted {
			op = b.pebble.DeleteDeferred(len(w.key))
		} else {
			op = b.pebble.SetDeferred(len(w.key), len(w.value))
		}
		copy(op.Key, w.key)
		copy(op.Value, w.value)
		must(op.Finish())
	}
	b.discard()
}

func (b *Batch) discard() {
	clear(*b.unsorted)
	*b.unsorted = (*b.unsorted)[:0]
}

// DeleteSpan removes all keys of span.
func (b *Batch) DeleteSpan(span Span) {
	b.sort()
	b.marks.all = true
	must(b.pebble.DeleteRange([]byte(span.Start), []byte(span.End), nil))
}

// Commit makes the writes visible. They survive a crash only once flushed.
func (b *Batch) Commit() error {
	if err := b.db.holdOpen(); err != nil {
		return err
	}
	defer b.db.gate.RUnlock()
	if err := b.db.Fault(); err != nil {
		return err
	}
	b.sort()
	b.db.committing.Lock()
	defer b.db.committing.Unlock()
	b.db.commits++
	b.db.answers.mark(&b.marks, b.db.commits)
	if err := b.pebble.Commit(pebble.NoSync); err != nil {
		return b.db.explain(err)
	}
	return nil
}

// Size returns the bytes of the keys and values so far.
func (b *Batch) Size() int { return b.size }

// CommitPart is Commit, and leaves the batch empty for more writes.
func (b *Batch) CommitPart() error {
	err := b.Commit()
	must(b.pebble.Close())
	b.pebble, b.size, b.marks = b.db.pebble.NewBatch(), 0, markSet{}
	return err
}

// Close releases the batch, whether or not it was committed.
func (b *Batch) Close() {
	b.discard()
	queues.Put(b.unsorted)
	must(b.pebble.Close())
}

// must checks calls that fail only on an indexed batch or a closed one.
func must(err error) {
	if err != nil {
		panic(fmt.Sprintf("kv: misused batch: %v", err))
	}
}
