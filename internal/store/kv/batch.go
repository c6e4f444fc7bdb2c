package kv

import (
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

// Batch is a list of writes that take effect together, in order. Its user
// must keep it from overlapping the database's Close.
type Batch struct {
	db     *DB
	pebble *pebble.Batch
}

// NewBatch returns an empty batch, which must be closed.
func (db *DB) NewBatch() *Batch { return &Batch{db, db.pebble.NewBatch()} }

// Set gives key a value.
func (b *Batch) Set(key, value string) {
	op := b.pebble.SetDeferred(len(key), len(value))
	copy(op.Key, key)
	copy(op.Value, value)
	must(op.Finish())
}

// Delete removes key.
func (b *Batch) Delete(key string) {
	op := b.pebble.DeleteDeferred(len(key))
	copy(op.Key, key)
	must(op.Finish())
}

// DeleteSpan removes all keys of span.
func (b *Batch) DeleteSpan(span Span) {
	must(b.pebble.DeleteRange([]byte(span.Start), []byte(span.End), nil))
}

// Commit makes the writes visible. They survive a crash only once flushed.
func (b *Batch) Commit() error {
	if err := b.db.enter(); err != nil {
		return err
	}
	defer b.db.gate.RUnlock()
	if err := b.db.Fault(); err != nil {
		return err
	}
	if err := b.pebble.Commit(pebble.NoSync); err != nil {
		return b.db.explain(err)
	}
	return nil
}

// Close releases the batch, whether or not it was committed.
func (b *Batch) Close() { must(b.pebble.Close()) }

// must checks calls that fail only on an indexed batch or a closed one.
func must(err error) {
	if err != nil {
		panic(fmt.Sprintf("kv: misused batch: %v", err))
	}
}
