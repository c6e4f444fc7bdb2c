package kv

import (
	"encoding/binary"
	"errors"
	"sync"
	"unsafe"

	"github.com/cockroachdb/pebble/v2"
)

// Get implements Reader.
func (db *DB) Get(key string) (string, bool, error) {
	if err := db.holdOpen(); err != nil {
		return "", false, err
	}
	defer db.gate.RUnlock()
	raw, closer, err := db.pebble.Get([]byte(key))
	if errors.Is(err, pebble.ErrNotFound) {
		return "", false, nil
	}
	if err != nil {
		return "", false, db.explain(err)
	}
	value := string(raw)
	if err := closer.Close(); err != nil {
		return "", false, db.explain(err)
	}
	return value, true, nil
}

// Scan implements Reader.
func (db *DB) Scan(span Span, limit int) ([]Pair, bool, error) { return collect(db, span, limit) }

// Visit implements Reader.
func (db *DB) Visit(span Span, visit Visitor) error { return db.visit(span, false, visit) }

func (db *DB) visit(span Span, onlyFlushed bool, visit Visitor) error {
	if span.Start >= span.End {
		return nil
	}
	if err := db.holdOpen(); err != nil {
		return err
	}
	defer db.gate.RUnlock()
	bounds := []byte(span.Start + span.End)
	start := bounds[:len(span.Start)]
	it, err := db.pebble.NewIter(&pebble.IterOptions{LowerBound: start, UpperBound: bounds[len(start):], OnlyReadGuaranteedDurable: onlyFlushed})
	if err != nil {
		return db.explain(err)
	}
	if groupOfSpan(span) > 0 {
		db.noteSeek()
		visitFrom(it, it.SeekPrefixGE(start), visit)
	} else {
		visitFrom(it, it.First(), visit)
	}
	if err := it.Close(); err != nil {
		return db.explain(err)
	}
	return nil
}

// borrow returns bytes as a string that holds only for as long as they do not change.
func borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// visitFrom goes on from a seek, and reports whether it has reached the end. The iterator keeps any error.
func visitFrom(it *pebble.Iterator, valid bool, visit Visitor) bool {
	for ; valid; valid = it.Next() {
		if !show(it, visit) {
			return false
		}
	}
	return true
}

func show(it *pebble.Iterator, visit Visitor) (goOn bool) {
	value, err := it.ValueAndErr()
	return err == nil && visit(borrow(it.Key()), borrow(value))
}

// scanBytes ends a scan early, so that large values cannot multiply with its limit.
const scanBytes = 256 << 10

// scanBuffer collects a scan's bytes, so that all its pairs share one allocation.
type scanBuffer struct {
	bytes []byte
	sizes []int
}

var scanBuffers = sync.Pool{New: func() any { return new(scanBuffer) }}

// collect is Scan by way of Visit.
func collect(r Reader, span Span, limit int) (pairs []Pair, more bool, err error) {
	buf := scanBuffers.Get().(*scanBuffer)
	buf.bytes, buf.sizes = buf.bytes[:0], buf.sizes[:0]
	if err := r.Visit(span, func(key, value string) bool {
		buf.bytes = append(append(buf.bytes, key...), value...)
		buf.sizes = append(buf.sizes, len(key), len(value))
		more = len(buf.sizes) >= 2*limit || len(buf.bytes) >= scanBytes
		return !more
	}); err != nil {
		return nil, false, err
	}
	pairs = buf.pairs()
	if cap(buf.bytes) <= 2*scanBytes {
		scanBuffers.Put(buf)
	}
	return pairs, more, nil
}

func (b *scanBuffer) pairs() []Pair {
	all := string(b.bytes)
	pairs := make([]Pair, len(b.sizes)/2)
	for i := range pairs {
		key, end := b.sizes[2*i], b.sizes[2*i]+b.sizes[2*i+1]
		pairs[i], all = Pair{all[:key], all[key:end]}, all[end:]
	}
	return pairs
}

// transcript writes down the pairs of a short visit within one group, without the bytes that their keys share.
type transcript struct {
	shared  int
	text    []byte
	tooLong bool
}

func (t *transcript) add(key, value string) {
	key = key[t.shared:]
	if t.tooLong = t.tooLong || len(t.text)+len(key)+len(value) > maxAnswer; !t.tooLong {
		t.text = binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16(t.text, uint16(len(key))), uint16(len(value)))
		t.text = append(append(t.text, key...), value...)
	}
}

// replay visits the pairs of a transcript's text.
func replay(text, shared string, visit Visitor) {
	if text == "" {
		return
	}
	buf := scanBuffers.Get().(*scanBuffer)
	defer scanBuffers.Put(buf)
	buf.bytes = append(buf.bytes[:0], shared...)
	for more := true; more && text != ""; {
		key := 4 + int(text[0]) + int(text[1])<<8
		end := key + int(text[2]) + int(text[3])<<8
		buf.bytes = append(buf.bytes[:len(shared)], text[4:key]...)
		more, text = visit(borrow(buf.bytes), text[key:end]), text[end:]
	}
}
