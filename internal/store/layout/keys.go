package layout

import (
	"crypto/sha256"
	"math/bits"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/vlsn"
)

// ID names an entry for its whole life. IDs count up from 1, alike on every node.
type ID uint64

// Root is the parent of the suffix entry.
const Root ID = 0

// The keys of which there is only one.
const (
	HeadKey       = "mhead"
	SettingsKey   = "msettings"
	MembershipKey = "mmembership"
)

// Space is the first byte of a key.
type Space byte

// The key spaces.
const (
	Terms      Space = 't'
	Receipts   Space = 'r'
	Entries    Space = 'e'
	Names      Space = 'n'
	Values     Space = 'v'
	UUIDs      Space = 'u'
	CSNs       Space = 'c'
	Tombstones Space = 'x'
	Deletions  Space = 'd'
	Indexes    Space = kv.Grouped
)

// Span returns all keys of the space.
func (s Space) Span() kv.Span { return kv.Prefix(string(rune(s))) }

func appendNumber(b []byte, n uint64) []byte {
	size := (bits.Len64(n) + 7) / 8
	b = append(b, byte(size))
	for i := size - 1; i >= 0; i-- {
		b = append(b, byte(n>>(8*i)))
	}
	return b
}

func numberKey(space Space, n uint64, rest string) string {
	var buf [96]byte
	return string(append(appendNumber(append(buf[:0], byte(space)), n), rest...))
}

// KeyNumber returns the number that follows the first byte of key: the ID in an
// e or v key, the parent in an n key, the index in an i key, the VLSN in a t or r key.
func KeyNumber(key string) (n uint64, rest string, err error) {
	d := decoder{rest: key}
	d.take(1)
	n = d.number()
	return n, d.rest, d.check("key")
}

// TermKey is the key of the term that starts at first.
func TermKey(first vlsn.VLSN) string { return numberKey(Terms, uint64(first), "") }

// ReceiptsKey is the key of the batch of receipts that ends at last.
func ReceiptsKey(last vlsn.VLSN) string { return numberKey(Receipts, uint64(last), "") }

// EntryKey is the key of an Entry.
func EntryKey(id ID) string { return numberKey(Entries, uint64(id), "") }

// NameKey is the key that leads from a parent and a normalised RDN to an ID.
func NameKey(parent ID, name string) string { return numberKey(Names, uint64(parent), name) }

// Children is the span of the name keys under parent.
func Children(parent ID) kv.Span { return kv.Prefix(NameKey(parent, "")) }

const valueHashSize = 16

// ValueKey is the key of the value with this normal form in a spilled attribute.
func ValueKey(id ID, attribute, normal string) string {
	sum := sha256.Sum256([]byte(normal))
	return numberKey(Values, uint64(id), attribute+"\x00"+string(sum[:valueHashSize]))
}

// ValuesOf is the span of all values of a spilled attribute.
func ValuesOf(id ID, attribute string) kv.Span {
	return kv.Prefix(numberKey(Values, uint64(id), attribute+"\x00"))
}

// UUIDKey is the key that leads from the UUID of a live entry to its ID.
func UUIDKey(u UUID) string { return string(UUIDs) + string(u[:]) }

// CSNKey is the key that places an entry in the order of changes.
func CSNKey(c CSN, id ID) string {
	var buf [32]byte
	return string(appendNumber(append(append(buf[:0], byte(CSNs)), c[:]...), uint64(id)))
}

// ChangedAt is the span of the CSNKeys of exactly this CSN.
func ChangedAt(c CSN) kv.Span { return kv.Prefix(string(CSNs) + string(c[:])) }

// TombstoneKey is the key of a Tombstone.
func TombstoneKey(u UUID) string { return string(Tombstones) + string(u[:]) }

// DeletionKey is the key that places a tombstone in the order of deletes.
func DeletionKey(c CSN, u UUID) string { return string(Deletions) + string(c[:]) + string(u[:]) }

// EncodeID returns the value of a name key or a UUID key.
func EncodeID(id ID) string {
	var buf [9]byte
	return string(appendNumber(buf[:0], uint64(id)))
}

// DecodeID reverses EncodeID.
func DecodeID(value string) (ID, error) {
	d := decoder{rest: value}
	id := ID(d.number())
	return id, d.end("ID")
}

// Owner returns the entry that a pair of the e, n, v, b, u, c or i space belongs to.
func Owner(p kv.Pair) (ID, error) {
	d := decoder{rest: p.Key[1:]}
	switch Space(p.Key[0]) {
	case Names, UUIDs:
		return DecodeID(p.Value)
	case CSNs:
		d.take(len(CSN{}))
	case Indexes:
		d.number()
		d.term()
	}
	id := ID(d.number())
	return id, d.check("key")
}
