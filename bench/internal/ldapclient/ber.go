package ldapclient

import (
	"encoding/binary"
	"errors"
)

// The tags of RFC 4511 that are in use here.
const (
	tagBoolean     = 0x01
	tagInteger     = 0x02
	tagString      = 0x04
	tagEnumerated  = 0x0a
	tagSequence    = 0x30
	tagSet         = 0x31
	tagBind        = 0x60
	tagSearch      = 0x63
	tagSearchEntry = 0x64
	tagAdd         = 0x68
	tagSimple      = 0x80
	tagPresent     = 0x87
	tagControls    = 0xa0
	tagFilter      = 0xa0 // plus the filter.Kind
	tagPiece       = 0x80 // plus 0, 1 or 2 for the initial, an inner and the final substring
)

var errMalformed = errors.New("the server sent a malformed message")

// encoder builds one message, of under 64 KiB, in a buffer that is used again.
type encoder struct{ bytes []byte }

// nest writes an element whose content fill writes. LDAP allows a length to take more bytes than it needs.
func (e *encoder) nest(tag byte, fill func()) {
	e.bytes = append(e.bytes, tag, 0x82, 0, 0)
	start := len(e.bytes)
	fill()
	binary.BigEndian.PutUint16(e.bytes[start-2:], uint16(len(e.bytes)-start))
}

func (e *encoder) text(tag byte, s string) {
	e.nest(tag, func() { e.bytes = append(e.bytes, s...) })
}

// number writes a value below 32768.
func (e *encoder) number(tag byte, n uint16) {
	if n < 0x80 {
		e.bytes = append(e.bytes, tag, 1, byte(n))
	} else {
		e.bytes = append(e.bytes, tag, 2, byte(n>>8), byte(n))
	}
}

// header reads the start of an element, and returns its own size and that of the content.
func header(b []byte) (size, length int, ok bool) {
	if len(b) < 2 {
		return 0, 0, false
	}
	if b[1] < 0x80 {
		return 2, int(b[1]), true
	}
	if size = 2 + int(b[1]&0x7f); size > 6 || size > len(b) {
		return 0, 0, false
	}
	for _, digit := range b[2:size] {
		length = length<<8 | int(digit)
	}
	return size, length, true
}

// elements is a run of encoded elements.
type elements []byte

// next takes the first element. If there is none, or it is cut short, the tag is 0.
func (e *elements) next() (tag byte, content elements) {
	b := *e
	size, length, ok := header(b)
	if !ok || size+length > len(b) {
		*e = nil
		return 0, nil
	}
	*e = b[size+length:]
	return b[0], b[size : size+length]
}

// at returns the content of element i.
func (e elements) at(i int) (content elements) {
	for range i + 1 {
		_, content = e.next()
	}
	return content
}
