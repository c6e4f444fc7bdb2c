// Package wire reads LDAP requests and writes LDAP responses (RFC 4511).
//
// It goes straight between BER and the types of package directory, with no tree in
// between. A decoded request shares the memory of its message, and what it adds is
// bounded, whatever the bytes claim. Start at Read and Decode, and at Buffer.
package wire

import (
	"errors"
	"fmt"

	"github.com/repnode/repnode/directory"
)

// ErrMalformed reports bytes that are not an LDAP request. The connection cannot go on after them.
var ErrMalformed = errors.New("the message is not valid LDAP")

// Tag is the identifier of a BER element. LDAP needs none longer than a byte.
type Tag byte

// The universal tags that LDAP uses.
const (
	TagBoolean    Tag = 0x01
	TagInteger    Tag = 0x02
	TagString     Tag = 0x04
	TagEnumerated Tag = 0x0a
	TagSequence   Tag = 0x30
	TagSet        Tag = 0x31
)

// Primitive returns the context-specific tag [n] of a simple value.
func Primitive(n byte) Tag { return Tag(0x80 | n) }

// Constructed returns the context-specific tag [n] of a value that holds others.
func Constructed(n byte) Tag { return Tag(0xa0 | n) }

// Two bytes of BER can ask for a hundred of memory, so the parts of a message are counted.
const (
	maxListItems   = 1 << 21
	maxFilterParts = 1 << 15
)

// Parser reads a run of BER elements. After the first fault, here or in a Parser
// that came from it, all reads return zero values and Err reports the fault.
type Parser struct {
	rest string
	*progress
}

// progress is shared by all parsers of one message.
type progress struct {
	err          error
	items, parts int
}

// NewParser returns a parser of the elements in ber.
func NewParser(ber string) Parser { return Parser{ber, new(progress)} }

// Err returns ErrMalformed, a *directory.Error for a value that is well-formed but not allowed, or nil.
func (p *Parser) Err() error { return p.err }

// More reports whether there is another element to read.
func (p *Parser) More() bool { return p.rest != "" && p.err == nil }

// Has reports whether the next element has this tag.
func (p *Parser) Has(tag Tag) bool { return p.More() && Tag(p.rest[0]) == tag }

// Bytes returns the content of the next element, which must have this tag.
func (p *Parser) Bytes(tag Tag) string {
	found, content := p.next()
	if found != tag {
		p.fail(ErrMalformed)
		return ""
	}
	return content
}

// Optional is Bytes for an element that may be absent.
func (p *Parser) Optional(tag Tag) (content string, present bool) {
	if !p.Has(tag) {
		return "", false
	}
	return p.Bytes(tag), true
}

// Enter returns a parser of the elements inside the next one.
func (p *Parser) Enter(tag Tag) Parser { return Parser{p.Bytes(tag), p.progress} }

// Int returns the next element as a 32-bit integer.
func (p *Parser) Int(tag Tag) int32 {
	content := p.Bytes(tag)
	if content == "" || len(content) > 8 {
		p.fail(ErrMalformed)
		return 0
	}
	n := int64(int8(content[0]))
	for _, b := range []byte(content[1:]) {
		n = n<<8 | int64(b)
	}
	if n != int64(int32(n)) {
		p.fail(ErrMalformed)
	}
	return int32(n)
}

// Bool returns the next element as a boolean.
func (p *Parser) Bool(tag Tag) bool {
	content := p.Bytes(tag)
	if len(content) != 1 {
		p.fail(ErrMalformed)
	}
	return len(content) == 1 && content[0] != 0
}

// Strings returns the octet strings inside the next element.
func (p *Parser) Strings(tag Tag) []string {
	list := p.Enter(tag)
	values := make([]string, list.count())
	for i := range values {
		values[i] = list.Bytes(TagString)
	}
	return values
}

// count returns how many elements are left, and charges them to the message.
func (p Parser) count() (n int) {
	for ; p.More(); n++ {
		if p.items++; p.items > maxListItems {
			p.refuse(directory.ErrLimitExceeded, "the request has more than the limit of %d values", maxListItems)
		}
		p.next()
	}
	if p.err != nil {
		return 0
	}
	return n
}

func (p *Parser) next() (Tag, string) {
	size, length := header(p.rest)
	if p.err != nil || size <= 0 || size > len(p.rest) || length > len(p.rest)-size {
		p.fail(ErrMalformed)
		return 0, ""
	}
	tag, content := Tag(p.rest[0]), p.rest[size:size+length]
	p.rest = p.rest[size+length:]
	return tag, content
}

// header returns the size of the tag and length at the start of ber, and the length.
// A size beyond len(ber) asks for that many bytes, and 0 rejects the header. Lengths
// need not be minimal, since many clients always spend four bytes.
func header[T string | []byte](ber T) (size, length int) {
	switch {
	case len(ber) < 2:
		return 2, 0
	case ber[0]&0x1f == 0x1f, ber[1] == 0x80, ber[1] > 0x88:
		return 0, 0
	case ber[1] < 0x80:
		return 2, int(ber[1])
	}
	size = 2 + int(ber[1]&0x7f)
	for i := 2; i < min(size, len(ber)); i++ {
		if length >= 1<<23 {
			return 0, 0
		}
		length = length<<8 | int(ber[i])
	}
	return size, length
}

func (p *progress) fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

func (p *progress) refuse(code directory.Code, format string, args ...any) {
	p.fail(&directory.Error{Code: code, Message: fmt.Sprintf(format, args...)})
}
