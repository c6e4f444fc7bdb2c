// Package kv is the store's ordered key-value space: pebble without a
// write-ahead log, and layers of pending writes over it.
//
// No reader has hold of pebble between two calls, so the database can close
// under its readers, who then get ErrClosed. A crash keeps a prefix of whole
// batches. Start at DB.
package kv

import "iter"

// Pair is a key and its value.
type Pair struct{ Key, Value string }

// Span is the keys from Start up to, but not including, End.
type Span struct{ Start, End string }

// Prefix returns the span of all keys that start with prefix, which must hold a byte below 0xff.
func Prefix(prefix string) Span {
	n := len(prefix)
	for prefix[n-1] == 0xff {
		n--
	}
	return Span{prefix, prefix[:n-1] + string([]byte{prefix[n-1] + 1})}
}

// Holds reports whether key lies in s.
func (s Span) Holds(key string) bool { return s.Start <= key && key < s.End }

// After returns the part of s that lies above key.
func (s Span) After(key string) Span { return Span{max(s.Start, key+"\x00"), s.End} }

// Reader reads one state of the key space.
type Reader interface {
	// Get returns the value of key, and whether there is one.
	Get(key string) (value string, found bool, err error)
	// Scan returns the first pairs of span in order: at most limit, and fewer if
	// they are large. Unless more is set, they are all of the span.
	Scan(span Span, limit int) (pairs []Pair, more bool, err error)
	// Visit shows the pairs of span to a Visitor in order, and copies nothing.
	Visit(span Span, visit Visitor) error
}

// TwoWayReader can also read from the end.
type TwoWayReader interface {
	Reader
	// ScanBack is Scan from the last pair of span down.
	ScanBack(span Span, limit int) (pairs []Pair, more bool, err error)
}

// Visitor looks at a pair, and reports whether it wants the next. Its strings hold only during the
// call. It must not use the Reader, and must end its visit soon: the database cannot close meanwhile.
type Visitor func(key, value string) bool

// The chunks of a Walk start small, since most walks are short or abandoned.
const (
	firstChunk = 8
	lastChunk  = 512
)

// Walk yields the pairs of span in order, in bounded memory. The loop's body may use r.
func Walk(r Reader, span Span) iter.Seq2[Pair, error] { return walk(r.Scan, span, Span.After) }

// WalkBack is Walk from the last pair down.
func WalkBack(r TwoWayReader, span Span) iter.Seq2[Pair, error] {
	return walk(r.ScanBack, span, func(s Span, key string) Span { return Span{s.Start, key} })
}

func walk(scan func(Span, int) ([]Pair, bool, error), span Span, beyond func(Span, string) Span) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		rest := span
		for chunk := firstChunk; ; chunk = min(4*chunk, lastChunk) {
			pairs, more, err := scan(rest, chunk)
			if err != nil {
				yield(Pair{}, err)
				return
			}
			for _, pair := range pairs {
				if !yield(pair, nil) {
					return
				}
			}
			if !more {
				return
			}
			rest = beyond(rest, pairs[len(pairs)-1].Key)
		}
	}
}

// First returns the lowest pair of span, and whether there is one.
func First(r Reader, span Span) (Pair, bool, error) {
	pairs, _, err := r.Scan(span, 1)
	if err != nil || len(pairs) == 0 {
		return Pair{}, false, err
	}
	return pairs[0], true, nil
}
