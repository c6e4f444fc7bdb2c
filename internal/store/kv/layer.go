package kv

import (
	"strings"

	"github.com/RaduBerinde/btreemap"
)

// Layer holds writes in memory, and reads as if they had been made to the Reader
// below it. It is not safe for concurrent use.
type Layer struct {
	below Reader
	// A write is in sorted if keys with its first byte have ever been scanned, and otherwise in hashed, which is cheaper.
	hashed  map[string]write
	sorted  *btreemap.BTreeMap[string, write]
	scanned [4]uint64
	// Written counts the bytes that Set and Delete were given, also those of keys that were written again.
	Written int
}

type write struct {
	value   string
	deleted bool
	// stamp tells Forget whether a later Absorb has overwritten the key.
	stamp uint64
}

var freeNodes = btreemap.NewFreeList[string, write](64)

// NewLayer returns an empty layer over below.
func NewLayer(below Reader) *Layer { return &Layer{below: below, hashed: map[string]write{}} }

func (l *Layer) isSorted(key string) bool {
	return key != "" && l.scanned[key[0]/64]&(1<<(key[0]%64)) != 0
}

// sort moves the writes that a span could hold into sorted.
func (l *Layer) sort(span Span) {
	scanned, first := l.scanned, 0
	if span.Start != "" {
		first = int(span.Start[0])
	}
	for space := first; span.End != "" && space <= int(span.End[0]); space++ {
		scanned[space/64] |= 1 << (space % 64)
	}
	if l.sorted == nil {
		l.sorted = btreemap.NewWithFreeList(8, strings.Compare, freeNodes)
	}
	if scanned == l.scanned {
		return
	}
	l.scanned = scanned
	for key, w := range l.hashed {
		if l.isSorted(key) {
			l.sorted.ReplaceOrInsert(key, w)
			delete(l.hashed, key)
		}
	}
}

// Share makes the layer safe for concurrent reading, until it is next written.
func (l *Layer) Share() { l.sort(Span{End: "\xff"}) }

func (l *Layer) put(key string, w write) {
	if l.isSorted(key) {
		l.sorted.ReplaceOrInsert(key, w)
	} else {
		l.hashed[key] = w
	}
}

func (l *Layer) find(key string) (w write, found bool) {
	if l.isSorted(key) {
		_, w, found = l.sorted.Get(key)
	} else {
		w, found = l.hashed[key]
	}
	return w, found
}

// Set gives key a value.
func (l *Layer) Set(key, value string) {
	l.Written += len(key) + len(value)
	l.put(key, write{value: value})
}

// Delete removes key.
func (l *Layer) Delete(key string) {
	l.Written += len(key)
	l.put(key, write{deleted: true})
}

// Len returns the number of keys written.
func (l *Layer) Len() int {
	if l.sorted == nil {
		return len(l.hashed)
	}
	return len(l.hashed) + l.sorted.Len()
}

// Memory returns about how many bytes the layer takes at most.
func (l *Layer) Memory() int {
	const perKey = 96
	return l.Written + perKey*l.Len()
}

// Get implements Reader.
func (l *Layer) Get(key string) (string, bool, error) {
	if w, ok := l.find(key); ok {
		return w.value, !w.deleted, nil
	}
	return l.below.Get(key)
}

// Scan implements Reader.
func (l *Layer) Scan(span Span, limit int) ([]Pair, bool, error) {
	l.sort(span)
	for chunk := limit; ; chunk = max(chunk, min(4*chunk, lastChunk)) {
		below, more, err := l.below.Scan(span, chunk)
		if err != nil {
			return nil, false, err
		}
		known := span
		if more {
			known.End = below[len(below)-1].Key + "\x00"
		}
		merged := l.merge(known, below, limit+1)
		if len(merged) > limit {
			return merged[:limit], true, nil
		}
		if len(merged) > 0 || !more {
			return merged, more, nil
		}
		span.Start = known.End
	}
}

// Visit implements Reader.
func (l *Layer) Visit(span Span, visit Visitor) error {
	for pair, err := range Walk(l, span) {
		if err != nil || !visit(pair.Key, pair.Value) {
			return err
		}
	}
	return nil
}

// merge lays the writes within span over below. It may stop once it has enough pairs.
func (l *Layer) merge(span Span, below []Pair, enough int) []Pair {
	var merged []Pair
	for key, w := range l.sorted.Ascend(btreemap.GE(span.Start), btreemap.LT(span.End)) {
		for len(below) > 0 && below[0].Key <= key {
			if below[0].Key != key {
				merged = append(merged, below[0])
			}
			below = below[1:]
		}
		if !w.deleted {
			merged = append(merged, Pair{key, w.value})
		}
		if len(merged) >= enough {
			return merged
		}
	}
	if merged == nil {
		return below
	}
	return append(merged, below...)
}

// Absorb takes over the writes of upper, and returns their keys for Forget.
func (l *Layer) Absorb(upper *Layer, stamp uint64) []string {
	keys := make([]string, 0, upper.Len())
	upper.drain(func(key string, w write) {
		w.stamp = stamp
		l.put(key, w)
		keys = append(keys, key)
	})
	return keys
}

// Forget drops what Absorb took over under stamp and nothing has overwritten,
// once the Reader below holds it too.
func (l *Layer) Forget(keys []string, stamp uint64) {
	for _, key := range keys {
		switch w, found := l.find(key); {
		case !found || w.stamp != stamp:
		case l.isSorted(key):
			l.sorted.Delete(key)
		default:
			delete(l.hashed, key)
		}
	}
	if len(l.hashed) == 0 && len(keys) > 1<<12 {
		l.hashed = map[string]write{} // A map never shrinks.
	}
}

// MoveTo empties the layer into a batch.
func (l *Layer) MoveTo(b *Batch) {
	l.drain(func(key string, w write) {
		if w.deleted {
			b.Delete(key)
		} else {
			b.Set(key, w.value)
		}
	})
}

func (l *Layer) drain(take func(string, write)) {
	for key, w := range l.hashed {
		take(key, w)
	}
	if clear(l.hashed); l.sorted == nil {
		return
	}
	l.sorted.AscendFunc(btreemap.Min[string](), btreemap.Max[string](), func(key string, w write) bool {
		take(key, w)
		return true
	})
	l.sorted.Clear(true)
}
