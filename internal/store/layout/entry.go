package layout

import (
	"encoding/binary"
	"slices"
)

// Entry is an entry as it is stored.
type Entry struct {
	Parent ID
	// Name is the normalised RDN, and RDN the one that is shown.
	Name, RDN string
	UUID      UUID
	CSN       CSN
	// Attributes holds the user attributes, and the operational ones that have no field above.
	Attributes []Attribute
	// Logins is "" or comes from EncodeLogins. It is the group's own, and no part of the version that CSN names.
	Logins string
	// LastStep is the last modify or rename that the history has taken, which may have dropped it since.
	LastStep StepID
}

// Attribute has either Values, or Spilled values that live under keys of their own.
type Attribute struct {
	// Name is the type's first name with its sorted options.
	Name   string
	Values []string
	// Spilled counts the values under ValueKeys.
	Spilled uint64
	// Next is the Order of the next value to be spilled.
	Next uint64
}

// Len returns the number of values.
func (a Attribute) Len() int { return len(a.Values) + int(a.Spilled) }

// Find returns the place of the attribute with exactly this name, or -1.
func (e *Entry) Find(name string) int {
	for i := range e.Attributes {
		if e.Attributes[i].Name == name {
			return i
		}
	}
	return -1
}

// commonNames are stored as their place in this list, which is part of the format.
var commonNames = []string{
	"", "objectClass", "structuralObjectClass", "creatorsName", "createTimestamp", "modifiersName",
	"modifyTimestamp", "cn", "sn", "uid", "mail", "givenName", "userPassword", "description", "ou", "member",
	"telephoneNumber", "displayName", "uidNumber", "gidNumber", "homeDirectory", "loginShell", "title",
}

// Encode returns the stored form. Every attribute must have a value.
func (e *Entry) Encode() []byte {
	size := 72 + len(e.Name) + len(e.RDN) + len(e.Logins)
	for _, a := range e.Attributes {
		size += len(a.Name) + 2
		for _, v := range a.Values {
			size += len(v) + 2
		}
	}
	b := binary.AppendUvarint(make([]byte, 0, size), uint64(e.Parent))
	b = appendString(appendString(b, e.Name), e.RDN)
	b = append(append(b, e.UUID[:]...), e.CSN[:]...)
	b = binary.AppendUvarint(b, uint64(len(e.Attributes)))
	for _, a := range e.Attributes {
		b = binary.AppendUvarint(appendAttributeName(b, a.Name), uint64(len(a.Values)))
		for _, v := range a.Values {
			b = appendString(b, v)
		}
		if len(a.Values) == 0 {
			b = binary.AppendUvarint(binary.AppendUvarint(b, a.Spilled), a.Next)
		}
	}
	if e.LastStep != (StepID{}) {
		b = e.LastStep.append(appendString(b, e.Logins))
	} else if e.Logins != "" {
		b = appendString(b, e.Logins)
	}
	return b
}

// DecodeEntry reverses Encode. The entry's strings share the memory of value.
func DecodeEntry(value string) (*Entry, error) {
	e := new(Entry)
	if err := e.DecodeSome(value, nil); err != nil {
		return nil, err
	}
	return e, nil
}

// DecodeSome is DecodeEntry into e, without the attributes that keep, unless it is nil, turns
// down by their names. It overwrites e's list of attributes, but not their lists of values.
func (e *Entry) DecodeSome(value string, keep func(name string) bool) error {
	d, list := decoder{rest: value}, e.Attributes[:0]
	*e = Entry{Parent: ID(d.uvarint()), Name: d.string(), RDN: d.string()}
	copy(e.UUID[:], d.take(len(e.UUID)))
	copy(e.CSN[:], d.take(len(e.CSN)))
	left := d.count(3)
	expected := left
	if keep != nil {
		expected = min(left, 2)
	}
	if list == nil || cap(list) < expected {
		list = make([]Attribute, 0, expected)
	}
	for spare := make([]string, expected+expected/4); left > 0; left-- {
		a := Attribute{Name: d.attributeName()}
		n := d.count(1)
		if n == 0 {
			if a.Spilled, a.Next = d.uvarint(), d.uvarint(); a.Spilled == 0 || a.Spilled > a.Next {
				d.fail()
			}
		}
		if keep != nil && !keep(a.Name) {
			for range n {
				d.string()
			}
			continue
		}
		if n > len(spare) {
			spare = make([]string, n+left)
		}
		if n > 0 {
			a.Values, spare = spare[:n:n], spare[n:]
		}
		for j := range a.Values {
			a.Values[j] = d.string()
		}
		list = append(list, a)
	}
	if e.Attributes = list; d.rest != "" {
		if e.Logins = d.string(); d.rest != "" {
			e.LastStep = d.stepID()
		}
		if e.Logins == "" && e.LastStep == (StepID{}) {
			d.fail()
		}
	}
	return d.end("entry")
}

func appendAttributeName(b []byte, name string) []byte {
	if code := slices.Index(commonNames, name); code > 0 {
		return append(b, byte(code))
	}
	return appendString(append(b, 0), name)
}

func (d *decoder) attributeName() (name string) {
	switch code := d.uvarint(); {
	case code == 0:
		name = d.string()
	case code < uint64(len(commonNames)):
		name = commonNames[code]
	}
	if name == "" {
		d.fail()
	}
	return name
}

// Value is one value of a spilled attribute.
type Value struct {
	// Order sorts the values as they were added.
	Order uint64
	Text  string
}

// Encode returns the stored form.
func (v Value) Encode() string {
	var buf [binary.MaxVarintLen64]byte
	return string(binary.AppendUvarint(buf[:0], v.Order)) + v.Text
}

// DecodeValue reverses Encode.
func DecodeValue(value string) (Value, error) {
	d := decoder{rest: value}
	order := d.uvarint()
	return Value{order, d.rest}, d.check("value")
}
