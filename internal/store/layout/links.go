package layout

import (
	"encoding/binary"
	"hash/fnv"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/vlsn"
)

// The keys and spaces that links and their consumers need.
const (
	HorizonKey = "mhorizon"
	LedgerKey  = "mledger"

	Arrivals  Space = 'a'
	Conflicts Space = 'k'
	Moves     Space = 'w'
)

// Unpack reverses PackCSN.
func (c CSN) Unpack() (directory.CSN, error) {
	d := decoder{rest: string(c[:])}
	return d.csn(), d.end("CSN")
}

func (d *decoder) csn() directory.CSN {
	var packed CSN
	copy(packed[:], d.take(len(packed)))
	c, err := directory.ParseCSN(packed.String())
	if err != nil {
		d.fail()
	}
	return c
}

func (d *decoder) vector() csn.Vector {
	v, err := csn.ParseVector(d.string())
	if err != nil {
		d.fail()
	}
	return v
}

// Since returns the keys of the c, d or w space whose CSN is above c.
func (s Space) Since(c directory.CSN) kv.Span {
	packed := PackCSN(c)
	return kv.Span{Start: kv.Prefix(string(rune(s)) + string(packed[:])).End, End: s.Span().End}
}

// KeyCSN returns the CSN in a c, d, o or w key.
func KeyCSN(key string) (directory.CSN, error) {
	d := decoder{rest: key}
	d.take(1)
	return d.csn(), d.check("key")
}

// Version names one state of one entry.
type Version struct {
	CSN  CSN
	UUID UUID
}

// KeyVersion returns the CSN and the UUID in a d or w key.
func KeyVersion(key string) (v Version, _ error) {
	d := decoder{rest: key}
	d.take(1)
	return d.version(), d.check("key")
}

func (d *decoder) version() (v Version) {
	copy(v.CSN[:], d.take(len(v.CSN)))
	copy(v.UUID[:], d.take(len(v.UUID)))
	return v
}

// Move is where an entry was before a rename.
type Move struct {
	Parent ID
	// Normal is the normalised DN.
	Normal string
}

// MovesOf is the span of the moves that led to a version.
func MovesOf(v Version) kv.Span {
	return kv.Prefix(string(Moves) + string(v.CSN[:]) + string(v.UUID[:]))
}

// Key returns the move's key. A link may move an entry twice under one CSN.
func (m Move) Key(v Version) string { return MovesOf(v).Start + shortHash(m.Normal) }

const shortHashSize = 8

// shortHash tells apart the keys of one version.
func shortHash(text string) string {
	sum := fnv.New64a()
	sum.Write([]byte(text))
	return string(sum.Sum(nil))
}

// Encode returns the stored form.
func (m Move) Encode() string { return EncodeID(m.Parent) + m.Normal }

// DecodeMove reverses Encode.
func DecodeMove(value string) (Move, error) {
	d := decoder{rest: value}
	parent := ID(d.number())
	return Move{parent, d.rest}, d.check("move")
}

// Arrival lists the versions of one record that were no newer than the newest CSN
// before it, and that a scan from that CSN would therefore miss.
type Arrival struct {
	Newest CSN
	Late   []Version
}

// ArrivalKey is the key of the Arrival of a record.
func ArrivalKey(at vlsn.VLSN) string { return numberKey(Arrivals, uint64(at), "") }

// Encode returns the stored form.
func (a Arrival) Encode() string {
	b := append(make([]byte, 0, len(a.Newest)+34*len(a.Late)), a.Newest[:]...)
	for _, v := range a.Late {
		b = append(append(b, v.CSN[:]...), v.UUID[:]...)
	}
	return string(b)
}

// DecodeArrival reverses Encode.
func DecodeArrival(value string) (a Arrival, _ error) {
	d := decoder{rest: value}
	copy(a.Newest[:], d.take(len(a.Newest)))
	for d.rest != "" {
		a.Late = append(a.Late, d.version())
	}
	return a, d.check("arrival")
}

// Horizon is the newest of the deletes, moves and arrivals that has expired. Nobody behind it can be told only what has changed.
type Horizon struct {
	CSNs csn.Vector
	VLSN vlsn.VLSN
}

// Encode returns the stored form.
func (h Horizon) Encode() string {
	return string(binary.AppendUvarint(appendString(nil, h.CSNs.String()), uint64(h.VLSN)))
}

// DecodeHorizon reverses Encode. The empty value is the zero Horizon.
func DecodeHorizon(value string) (Horizon, error) {
	if value == "" {
		return Horizon{}, nil
	}
	d := decoder{rest: value}
	return Horizon{d.vector(), vlsn.VLSN(d.uvarint())}, d.end("horizon")
}

// PassArrival moves the horizon past the arrival under key.
func (h *Horizon) PassArrival(key string) error {
	at, _, err := KeyNumber(key)
	h.VLSN = max(h.VLSN, vlsn.VLSN(at))
	return err
}

// ConflictsOf is the span of the losing versions of an entry.
func ConflictsOf(u UUID) kv.Span { return kv.Prefix(string(Conflicts) + string(u[:])) }

// ConflictKey is the key of a StoredConflict message.
func ConflictKey(v Version) string { return ConflictsOf(v.UUID).Start + string(v.CSN[:]) }

// PartConflictKey is the key of a StoredConflict that holds a part of a write, of which several may lose.
func PartConflictKey(v Version, part string) string { return ConflictKey(v) + shortHash(part) }

// ConflictCSN returns the CSN in a ConflictKey or a PartConflictKey.
func ConflictCSN(key string) (directory.CSN, error) {
	d := decoder{rest: key}
	d.take(1 + len(UUID{}))
	at := d.csn()
	if d.rest != "" {
		d.take(shortHashSize)
	}
	return at, d.end("key")
}
