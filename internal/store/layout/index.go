package layout

import (
	"crypto/sha256"
	"strings"

	"github.com/repnode/repnode/internal/store/kv"
)

// Index is the number under which one index keeps its keys. Zero is no index.
type Index uint64

const (
	// MaxTerm is how many bytes of a value an ordered index sorts by.
	MaxTerm = 160
	// GramSize is the length of the terms of a substring index.
	GramSize = 3
	// MaxGramValue is the length of the longest value that is split into grams.
	MaxGramValue = 256

	// endOfTerm makes the keys of one term a group, so that looking one up reads few files.
	endOfTerm = kv.EndOfGroup
)

func (x Index) start(b []byte, text string) []byte {
	b = appendNumber(append(b, byte(Indexes)), uint64(x))
	for {
		before, after, zero := strings.Cut(text, "\x00")
		if b = append(b, before...); !zero {
			return b
		}
		b, text = append(b, 0, 0xff), after
	}
}

func (x Index) term(b []byte, term string) []byte {
	if len(term) > MaxTerm {
		sum := sha256.Sum256([]byte(term))
		term = term[:MaxTerm] + string(sum[:16])
	}
	return append(x.start(b, term), endOfTerm...)
}

// Key returns the key that says that entry id has term.
func (x Index) Key(term string, id ID, tag string) string {
	var buf [128]byte
	return string(append(appendNumber(x.term(buf[:0], term), uint64(id)), tag...))
}

// All is the span of the whole index.
func (x Index) All() kv.Span { return kv.Prefix(numberKey(Indexes, uint64(x), "")) }

// Equal is the span of the keys of exactly this term, for IDs from first on.
func (x Index) Equal(term string, first ID) kv.Span {
	var buf [192]byte
	end := x.term(buf[:0], term)
	size := len(end)
	both := appendNumber(append(end, end...), uint64(first))
	both[size-1]++ // The term ends with a 1.
	text := string(both)
	return kv.Span{Start: text[size:], End: text[:size]}
}

// StartingWith is a span that holds all terms with this prefix, and perhaps other long ones.
func (x Index) StartingWith(prefix string) kv.Span {
	return kv.Prefix(string(x.start(nil, prefix[:min(len(prefix), MaxTerm)])))
}

// AtLeast is a span that holds all terms from low up, and perhaps other long ones.
func (x Index) AtLeast(low string) kv.Span {
	return kv.Span{Start: x.StartingWith(low).Start, End: x.All().End}
}

// AtMost is a span that holds all terms up to high, and perhaps other long ones.
func (x Index) AtMost(high string) kv.Span {
	if len(high) >= MaxTerm {
		return kv.Span{Start: x.All().Start, End: x.StartingWith(high).End}
	}
	return kv.Span{Start: x.All().Start, End: x.Equal(high, 0).End}
}

// SplitIndexKey returns the term of an index key as it is stored, and the span of all keys that share it.
func SplitIndexKey(key string) (term string, same kv.Span, err error) {
	d := decoder{rest: key}
	d.take(1)
	d.number()
	term = d.term()
	if err := d.check("index key"); err != nil {
		return "", kv.Span{}, err
	}
	return term, kv.Prefix(key[:len(key)-len(d.rest)]), nil
}

// GramTag returns the tag of one value in a substring index.
func GramTag(options, normal string) string {
	sum := sha256.Sum256([]byte(options + "\x00" + normal))
	return string(sum[:8])
}

// WholeKey is Key for an index whose terms are never cut.
func (x Index) WholeKey(term string, id ID, tag string) string {
	return string(append(appendNumber(append(x.start(nil, term), endOfTerm...), uint64(id)), tag...))
}

// WholeStartingWith is the span of exactly the WholeKeys whose terms have this prefix.
func (x Index) WholeStartingWith(prefix string) kv.Span {
	return kv.Prefix(string(x.start(nil, prefix)))
}

// SplitWholeKey reverses WholeKey.
func SplitWholeKey(key string) (term string, id ID, tag string, err error) {
	d := decoder{rest: key}
	d.take(1)
	d.number()
	term, id = strings.ReplaceAll(d.term(), "\x00\xff", "\x00"), ID(d.number())
	return term, id, d.rest, d.check("index key")
}
