package wire

import (
	"errors"
	"math"

	"github.com/repnode/repnode/directory"
)

// Entry appends one result of a search.
func (b *Buffer) Entry(id MessageID, e directory.Entry, typesOnly bool, controls ...Control) {
	_ = b.EntryInParts(id, e, typesOnly, controls, Parts{Size: math.MaxInt}) // Only Parts can fail it.
}

// Parts lets an entry be larger than a buffer should grow.
type Parts struct {
	// Send takes what the buffer holds, whenever a value has filled that to Size, and large runs of values as they are.
	Size int
	Send func([]byte) error
	// Deferred may have, at an attribute's place, the values that it lacks.
	Deferred []Values
}

// Values are those of an attribute that is too large to hold. The ones of under 128
// bytes come in runs, in which each is a lead byte, a byte with its length, and its text.
type Values interface {
	// Measure returns the bytes of all runs, and tells long the length of each other value.
	Measure(long func(length int)) (runs int, _ error)
	Each(lead byte, short func(run []byte) error, long func(value string) error) error
}

// sendFrom empties the buffer if it has at least so many bytes.
func (b *Buffer) sendFrom(size int, send func([]byte) error) error {
	part := *b
	if len(part) < size {
		return nil
	}
	*b = part[:0]
	return send(part)
}

func (p *Parts) defers(place int) bool { return place < len(p.Deferred) && p.Deferred[place] != nil }

// EntryInParts is Entry in bounded memory. After an error, the message may be incomplete.
func (b *Buffer) EntryInParts(id MessageID, e directory.Entry, typesOnly bool, controls []Control, parts Parts) error {
	var ending Buffer
	ending.controls(controls)
	var few [16]int
	sizes, list, err := measure(few[:0], e.Attributes, typesOnly, &parts)
	if err != nil {
		return err
	}
	body := sizeOf(len(e.DN)) + sizeOf(list)
	b.head(TagSequence, sizeOf(intSize(int32(id)))+sizeOf(body)+len(ending))
	b.Int(TagInteger, int32(id))
	b.head(tagEntry, body)
	b.Bytes(TagString, e.DN)
	b.head(TagSequence, list)
	err = b.attributes(e.Attributes, sizes, &parts)
	*b = append(*b, ending...)
	return err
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
	whole := Parts{Size: math.MaxInt}
	sizes, list, _ := measure(nil, attributes, typesOnly, &whole) // Only Parts can fail these.
	b.head(tag, list)
	_ = b.attributes(attributes, sizes, &whole)
}

// measure appends the size of each attribute's values, and returns the size of all the attributes.
func measure(sizes []int, attributes []directory.Attribute, typesOnly bool, parts *Parts) (_ []int, list int, err error) {
	for i, a := range attributes {
		size := 0
		switch {
		case typesOnly:
		case parts.defers(i):
			if size, err = measureDeferred(parts.Deferred[i]); err != nil {
				return nil, 0, err
			}
		default:
			for _, value := range a.Values {
				size += sizeOf(len(value))
			}
		}
		sizes, list = append(sizes, size), list+sizeOf(sizeOf(len(a.Name))+sizeOf(size))
	}
	return sizes, list, nil
}

func measureDeferred(values Values) (int, error) {
	others := 0
	runs, err := values.Measure(func(length int) { others += sizeOf(length) })
	return runs + others, err
}

func (b *Buffer) attributes(attributes []directory.Attribute, sizes []int, parts *Parts) (err error) {
	for i, a := range attributes {
		b.head(TagSequence, sizeOf(len(a.Name))+sizeOf(sizes[i]))
		b.Bytes(TagString, a.Name)
		switch b.head(TagSet, sizes[i]); {
		case sizes[i] == 0:
		case parts.defers(i):
			err = b.deferredValues(parts.Deferred[i], sizes[i], parts.Size, parts.Send)
		default:
			for j := 0; j < len(a.Values) && err == nil; j++ {
				b.Bytes(TagString, a.Values[j])
				err = b.sendFrom(parts.Size, parts.Send)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// errMismeasured keeps the bytes of a value from passing for the next message.
var errMismeasured = errors.New("the values of an attribute do not have the size that was stored for them")

func (b *Buffer) deferredValues(values Values, size, partSize int, send func([]byte) error) error {
	err := values.Each(byte(TagString), func(run []byte) error {
		if size -= len(run); size < 0 {
			return errMismeasured
		}
		if len(run) < partSize {
			*b = append(*b, run...)
			return b.sendFrom(partSize, send)
		}
		if err := b.sendFrom(1, send); err != nil {
			return err
		}
		return send(run)
	}, func(value string) error {
		if size -= sizeOf(len(value)); size < 0 {
			return errMismeasured
		}
		b.Bytes(TagString, value)
		return b.sendFrom(partSize, send)
	})
	if err == nil && size > 0 {
		return errMismeasured
	}
	return err
}
