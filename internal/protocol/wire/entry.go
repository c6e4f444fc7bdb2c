package wire

import (
	"math"

	"github.com/repnode/repnode/directory"
)

// Entry appends one result of a search.
func (b *Buffer) Entry(id MessageID, e directory.Entry, typesOnly bool, controls ...Control) {
	b.EntryInParts(id, e, typesOnly, controls, math.MaxInt, nil)
}

// EntryInParts is Entry, and calls send, which must empty the buffer, whenever a value has filled that to partSize.
func (b *Buffer) EntryInParts(id MessageID, e directory.Entry, typesOnly bool, controls []Control, partSize int, send func()) {
	var room [8]byte
	number, ending := Buffer(room[:0]), Buffer(nil)
	number.Int(TagInteger, int32(id))
	ending.controls(controls)
	var few [16]int
	sizes, list := measure(few[:0], e.Attributes, typesOnly)
	body := sizeOf(len(e.DN)) + sizeOf(list)

	b.head(TagSequence, len(number)+sizeOf(body)+len(ending))
	*b = append(*b, number...)
	b.head(tagEntry, body)
	b.Bytes(TagString, e.DN)
	b.head(TagSequence, list)
	b.attributes(e.Attributes, sizes, partSize, send)
	*b = append(*b, ending...)
}

// BareEntry appends an entry with no envelope, as the read controls hold it.
func (b *Buffer) BareEntry(e directory.Entry, typesOnly bool) {
	body := b.Open(tagEntry)
	b.Bytes(TagString, e.DN)
	b.Attributes(TagSequence, e.Attributes, typesOnly)
	b.Close(body)
}

// Attributes appends a list of attributes.
func (b *Buffer) Attributes(tag Tag, attributes []directory.Attribute, typesOnly bool) {
	sizes, list := measure(nil, attributes, typesOnly)
	b.head(tag, list)
	b.attributes(attributes, sizes, math.MaxInt, nil)
}

// measure appends the size of each attribute's values, and returns the size of all the attributes.
func measure(sizes []int, attributes []directory.Attribute, typesOnly bool) (_ []int, list int) {
	for _, a := range attributes {
		size := 0
		for i := 0; i < len(a.Values) && !typesOnly; i++ {
			size += sizeOf(len(a.Values[i]))
		}
		sizes, list = append(sizes, size), list+sizeOf(sizeOf(len(a.Name))+sizeOf(size))
	}
	return sizes, list
}

func (b *Buffer) attributes(attributes []directory.Attribute, sizes []int, partSize int, send func()) {
	for i, a := range attributes {
		b.head(TagSequence, sizeOf(len(a.Name))+sizeOf(sizes[i]))
		b.Bytes(TagString, a.Name)
		if b.head(TagSet, sizes[i]); sizes[i] == 0 {
			continue
		}
		for _, value := range a.Values {
			if b.Bytes(TagString, value); len(*b) >= partSize {
				send()
			}
		}
	}
}
