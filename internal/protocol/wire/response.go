package wire

import (
	"math/bits"

	"github.com/repnode/repnode/directory"
)

// Buffer collects BER elements and whole responses.
type Buffer []byte

// Mark is an element that has been opened and awaits its length.
type Mark int

// Open starts an element that holds others.
func (b *Buffer) Open(tag Tag) Mark {
	*b = append(*b, byte(tag), 0)
	return Mark(len(*b))
}

// Close ends the element that was opened last.
func (b *Buffer) Close(m Mark) {
	length := len(*b) - int(m)
	if length < 0x80 {
		(*b)[m-1] = byte(length)
		return
	}
	extra := (bits.Len(uint(length)) + 7) / 8
	*b = append(*b, make([]byte, extra)...)
	copy((*b)[int(m)+extra:], (*b)[m:])
	(*b)[m-1] = 0x80 | byte(extra)
	for i := range extra {
		(*b)[int(m)+i] = byte(length >> (8 * (extra - 1 - i)))
	}
}

// head starts an element whose length is known.
func (b *Buffer) head(tag Tag, length int) {
	if length < 0x80 {
		*b = append(*b, byte(tag), byte(length))
		return
	}
	extra := sizeOf(length) - length - 2
	*b = append(*b, byte(tag), 0x80|byte(extra))
	for i := extra - 1; i >= 0; i-- {
		*b = append(*b, byte(length>>(8*i)))
	}
}

// sizeOf returns the size of an element with so much content.
func sizeOf(length int) int {
	if length < 0x80 {
		return 2 + length
	}
	return 2 + (bits.Len(uint(length))+7)/8 + length
}

// Bytes appends an element with this content.
func (b *Buffer) Bytes(tag Tag, content string) {
	b.head(tag, len(content))
	*b = append(*b, content...)
}

func intSize(n int32) int { return bits.Len32(uint32(n))/8 + 1 }

// Int appends an integer that is not negative.
func (b *Buffer) Int(tag Tag, n int32) {
	size := intSize(n)
	*b = append(*b, byte(tag), byte(size))
	for i := size - 1; i >= 0; i-- {
		*b = append(*b, byte(n>>(8*i)))
	}
}

// Bool appends a boolean.
func (b *Buffer) Bool(tag Tag, value bool) {
	if *b = append(*b, byte(tag), 1, 0); value {
		(*b)[len(*b)-1] = 0xff
	}
}

// The result codes that are no failure, and so are not in package directory.
const (
	Success      directory.Code = 0
	CompareFalse directory.Code = 5
	CompareTrue  directory.Code = 6
	// SASLInProgress asks for a bind's next step, with an empty challenge.
	SASLInProgress directory.Code = 14
)

// Result ends an operation.
type Result struct {
	Code               directory.Code
	MatchedDN, Message string
	Controls           []Control

	// OID and Value belong to an extended operation. An empty Value is sent only with HasValue.
	OID, Value string
	HasValue   bool
}

// The tags of the responses that are not a request's own plus one.
const (
	tagEntry        Tag = 0x64
	tagSearchDone   Tag = 0x65
	tagDeleteDone   Tag = 0x6b
	tagIntermediate Tag = 0x79
)

// Result appends the last response to a request. An unbind and an abandon have none.
func (b *Buffer) Result(id MessageID, kind Kind, r Result) {
	tag := Tag(kind) + 1
	switch kind {
	case KindUnbind, KindAbandon:
		return
	case KindSearch:
		tag = tagSearchDone
	case KindDelete:
		tag = tagDeleteDone
	}
	message, body := b.openMessage(id), b.Open(tag)
	b.Int(TagEnumerated, int32(r.Code))
	b.Bytes(TagString, r.MatchedDN)
	b.Bytes(TagString, r.Message)
	if r.Code == SASLInProgress {
		b.Bytes(Primitive(7), "")
	}
	if r.OID != "" {
		b.Bytes(Primitive(10), r.OID)
	}
	if r.HasValue {
		b.Bytes(Primitive(11), r.Value)
	}
	b.Close(body)
	b.closeMessage(message, r.Controls)
}

// Disconnection appends the notice that the server is about to close the connection.
func (b *Buffer) Disconnection(code directory.Code, why string) {
	b.Result(0, KindExtended, Result{Code: code, Message: why, OID: "1.3.6.1.4.1.1466.20036"})
}

// Intermediate appends a response that does not end its operation.
func (b *Buffer) Intermediate(id MessageID, oid, value string) {
	message, body := b.openMessage(id), b.Open(tagIntermediate)
	b.Bytes(Primitive(0), oid)
	b.Bytes(Primitive(1), value)
	b.Close(body)
	b.Close(message)
}

func (b *Buffer) openMessage(id MessageID) Mark {
	m := b.Open(TagSequence)
	b.Int(TagInteger, int32(id))
	return m
}

func (b *Buffer) closeMessage(message Mark, controls []Control) {
	b.controls(controls)
	b.Close(message)
}

func (b *Buffer) controls(controls []Control) {
	if len(controls) == 0 {
		return
	}
	list := b.Open(Constructed(0))
	for _, c := range controls {
		control := b.Open(TagSequence)
		b.Bytes(TagString, c.OID)
		b.Bytes(TagString, c.Value)
		b.Close(control)
	}
	b.Close(list)
}
