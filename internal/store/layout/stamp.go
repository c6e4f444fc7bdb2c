package layout

import (
	"encoding/binary"
	"encoding/hex"
	"strings"

	"github.com/google/uuid"

	"github.com/repnode/repnode/directory"
)

// UUID is an entry's entryUUID.
type UUID = uuid.UUID

// ParseUUID reads the 36-character form, and no other.
func ParseUUID(text string) (UUID, bool) {
	u, err := uuid.Parse(text)
	return u, err == nil && len(text) == 36
}

// CSN is a change sequence number with its digits packed two to a byte.
type CSN [18]byte

const csnShape = "00000000000000.000000Z#000000#000#000000"

// PackCSN returns the stored form of c.
func PackCSN(c directory.CSN) CSN {
	var packed CSN
	var buf [len(csnShape)]byte
	text, _ := c.AppendText(buf[:0]) // It never fails.
	n := 0
	for i := range csnShape {
		if csnShape[i] == '0' {
			digit := text[i]&0xf + text[i]>>6*9 // The letters start at 0x61.
			packed[n/2] |= digit << (4 - 4*(n%2))
			n++
		}
	}
	return packed
}

// String returns the 40-character form.
func (c CSN) String() string {
	var digits [2 * len(c)]byte
	hex.Encode(digits[:], c[:])
	text, n := []byte(csnShape), 0
	for i := range text {
		if text[i] == '0' {
			text[i] = digits[n]
			n++
		}
	}
	return string(text)
}

// Tombstone is what a delete leaves of an entry, under its UUID.
type Tombstone struct {
	CSN CSN
	// DN is the entry's last name.
	DN string
	// Via is the number of the link that lost sight of the entry, if that is all that
	// is known: it may have been deleted, or only have left the link's scope.
	Via uint64
	// Cover is set if the delete came without a CSN: it is the cookie that closed the refresh.
	Cover directory.ContextCSN
}

// Encode returns the stored form.
func (t Tombstone) Encode() string {
	if t.Via == 0 {
		return string(t.CSN[:]) + t.DN
	}
	return string(appendString(binary.AppendUvarint(append(t.CSN[:], 0), t.Via), t.Cover.String())) + t.DN
}

// DecodeTombstone reverses Encode.
func DecodeTombstone(value string) (t Tombstone, err error) {
	d := decoder{rest: value}
	copy(t.CSN[:], d.take(len(t.CSN)))
	if strings.HasPrefix(d.rest, "\x00") {
		d.take(1)
		t.Via, t.Cover = d.uvarint(), d.vector()
	}
	t.DN = d.rest
	return t, d.check("tombstone")
}
