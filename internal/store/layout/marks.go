package layout

import (
	"crypto/sha256"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// The spaces that only a cluster with a merging link fills.
const (
	Removals    Space = 'o'
	MarksByVLSN Space = 'q'
	Marks       Space = 's'
)

// MarkSpaces lists them in the order of their keys.
var MarkSpaces = []Space{Removals, MarksByVLSN, Marks}

// MarksKey is the key of an EntryMarks message.
func MarksKey(u UUID) string { return string(Marks) + string(u[:]) }

// MarksOf is the span of the ValueMarks of an attribute.
func MarksOf(u UUID, attribute string) kv.Span { return kv.Prefix(MarksKey(u) + attribute + "\x00") }

// ValueMarkKey is the key of the ValueMark message of the value with this normal form.
func ValueMarkKey(u UUID, attribute, normal string) string {
	sum := sha256.Sum256([]byte(normal))
	return MarksOf(u, attribute).Start + string(sum[:valueHashSize])
}

// MarkedValue returns the entry and the attribute in a ValueMarkKey.
func MarkedValue(key string) (u UUID, attribute string, _ error) {
	d := decoder{rest: key}
	d.take(1)
	d.fill(u[:])
	attribute = d.take(max(0, len(d.rest)-valueHashSize-1))
	d.take(valueHashSize + 1)
	return u, attribute, d.end("key")
}

// RemovalKey is the key that places the mark of a removed value in the order of removals.
func RemovalKey(at CSN, markKey string) string { return string(Removals) + string(at[:]) + markKey }

// RemovedMark returns the ValueMarkKey in a RemovalKey.
func RemovedMark(key string) (string, error) {
	d := decoder{rest: key}
	d.take(1 + len(CSN{}))
	return d.rest, d.check("key")
}

// MarkVLSNKey is the key that places a mark among those of its attribute, in the order in which they were stored.
func MarkVLSNKey(markKey string, at vlsn.VLSN) string {
	hash := len(markKey) - valueHashSize
	return string(appendNumber([]byte(string(MarksByVLSN)+markKey[1:hash]), uint64(at))) + markKey[hash:]
}

// MarksSince is the span of the MarkVLSNKeys of an attribute that are above a VLSN.
func MarksSince(u UUID, attribute string, after vlsn.VLSN) kv.Span {
	prefix := string(MarksByVLSN) + MarksOf(u, attribute).Start[1:]
	return kv.Span{Start: string(appendNumber([]byte(prefix), uint64(after)+1)), End: kv.Prefix(prefix).End}
}

// ListedMark returns the ValueMarkKey for a key in MarksSince.
func ListedMark(u UUID, attribute, key string) string {
	return MarksOf(u, attribute).Start + key[max(0, len(key)-valueHashSize):]
}

// EncodeMarks returns the stored form of an EntryMarks or a ValueMark.
func EncodeMarks(m proto.Message) (string, error) {
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(m)
	return string(encoded), err
}

// DecodeMarks reverses EncodeMarks.
func DecodeMarks(value string, m proto.Message) error {
	if proto.Unmarshal([]byte(value), m) != nil {
		return fmt.Errorf("%w: malformed marks", pebbledb.ErrDamaged)
	}
	return nil
}
