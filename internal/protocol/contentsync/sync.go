// Package contentsync encodes the controls and messages of LDAP content synchronisation
// (RFC 4533), and the extension by which two repnodes tell each other more.
//
// Both ends use it, and it does no I/O. A decoder returns ErrMalformed for bytes that do not fit.
package contentsync

import (
	"errors"

	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/store/layout"
)

// The OIDs of RFC 4533.
const (
	OIDRequest = "1.3.6.1.4.1.4203.1.9.1.1"
	OIDState   = "1.3.6.1.4.1.4203.1.9.1.2"
	OIDDone    = "1.3.6.1.4.1.4203.1.9.1.3"
	OIDInfo    = "1.3.6.1.4.1.4203.1.9.1.4"
)

// ErrMalformed reports a control or a message that cannot be read.
var ErrMalformed = errors.New("a sync control or message is malformed")

func encode(fields func(*wire.Buffer)) string { return encodeAs(wire.TagSequence, fields) }

func encodeAs(tag wire.Tag, fields func(*wire.Buffer)) string {
	var b wire.Buffer
	m := b.Open(tag)
	fields(&b)
	b.Close(m)
	return string(b)
}

// decode lets fields follow that it does not know, so that later versions can add some.
func decode(value string, tag wire.Tag, fields func(*wire.Parser) bool) error {
	outer := wire.NewParser(value)
	if p := outer.Enter(tag); !fields(&p) || outer.Err() != nil || outer.More() {
		return ErrMalformed
	}
	return nil
}

func putCookie(b *wire.Buffer, cookie string) {
	if cookie != "" {
		b.Bytes(wire.TagString, cookie)
	}
}

func flag(p *wire.Parser, byDefault bool) bool {
	if !p.Has(wire.TagBoolean) {
		return byDefault
	}
	return p.Bool(wire.TagBoolean)
}

func readUUID(text string) (u layout.UUID, ok bool) {
	copy(u[:], text)
	return u, len(text) == len(u)
}

// The modes of a Request.
const (
	refreshOnly       = 1
	refreshAndPersist = 3
)

// Request is the control that starts a synchronisation.
type Request struct {
	Persist bool
	Cookie  string
	// ReloadHint says that all entries are welcome, if the cookie is too old.
	ReloadHint bool
}

// Encode returns the control's value.
func (r Request) Encode() string {
	return encode(func(b *wire.Buffer) {
		if r.Persist {
			b.Int(wire.TagEnumerated, refreshAndPersist)
		} else {
			b.Int(wire.TagEnumerated, refreshOnly)
		}
		putCookie(b, r.Cookie)
		b.Bool(wire.TagBoolean, r.ReloadHint)
	})
}

// DecodeRequest reverses Encode.
func DecodeRequest(value string) (r Request, err error) {
	err = decode(value, wire.TagSequence, func(p *wire.Parser) bool {
		mode := p.Int(wire.TagEnumerated)
		r.Persist = mode == refreshAndPersist
		r.Cookie, _ = p.Optional(wire.TagString)
		r.ReloadHint = flag(p, false)
		return r.Persist || mode == refreshOnly
	})
	return r, err
}

// EntryState says why an entry is sent.
type EntryState int32

// The states of an entry.
const (
	StatePresent EntryState = iota
	StateAdd
	StateModify
	StateDelete
)

// State is the control on each entry.
type State struct {
	State  EntryState
	UUID   layout.UUID
	Cookie string
}

// Encode returns the control's value.
func (s State) Encode() string {
	return encode(func(b *wire.Buffer) {
		b.Int(wire.TagEnumerated, int32(s.State))
		b.Bytes(wire.TagString, string(s.UUID[:]))
		putCookie(b, s.Cookie)
	})
}

// DecodeState reverses Encode.
func DecodeState(value string) (s State, err error) {
	err = decode(value, wire.TagSequence, func(p *wire.Parser) (ok bool) {
		s.State = EntryState(p.Int(wire.TagEnumerated))
		s.UUID, ok = readUUID(p.Bytes(wire.TagString))
		s.Cookie, _ = p.Optional(wire.TagString)
		return ok && StatePresent <= s.State && s.State <= StateDelete
	})
	return s, err
}

// Done is the control that ends a refreshOnly search.
type Done struct {
	Cookie string
	// Deletes says that deleted entries were named. Otherwise all entries that were not named are gone.
	Deletes bool
}

// Encode returns the control's value.
func (d Done) Encode() string {
	return encode(func(b *wire.Buffer) {
		if putCookie(b, d.Cookie); d.Deletes {
			b.Bool(wire.TagBoolean, true)
		}
	})
}

// DecodeDone reverses Encode.
func DecodeDone(value string) (d Done, err error) {
	err = decode(value, wire.TagSequence, func(p *wire.Parser) bool {
		d.Cookie, _ = p.Optional(wire.TagString)
		d.Deletes = flag(p, false)
		return true
	})
	return d, err
}

// InfoKind tells the intermediate messages apart.
type InfoKind byte

// The kinds of Info.
const (
	NewCookie InfoKind = iota
	EndOfDeletes
	EndOfPresents
	IDSet
)

// Info is an intermediate message.
type Info struct {
	Kind   InfoKind
	Cookie string
	// More is set at the end of a phase if the refresh goes on.
	More bool
	// UUIDs belong to an IDSet. They are deleted if Deletes is set, and otherwise present.
	UUIDs   []layout.UUID
	Deletes bool
}

// Encode returns the message's value.
func (i Info) Encode() string {
	if i.Kind == NewCookie {
		return encodeAs(wire.Primitive(0), func(b *wire.Buffer) { *b = append(*b, i.Cookie...) })
	}
	return encodeAs(wire.Constructed(byte(i.Kind)), func(b *wire.Buffer) {
		if putCookie(b, i.Cookie); i.More || i.Deletes {
			b.Bool(wire.TagBoolean, i.Deletes)
		}
		if i.Kind == IDSet {
			set := b.Open(wire.TagSet)
			for _, u := range i.UUIDs {
				b.Bytes(wire.TagString, string(u[:]))
			}
			b.Close(set)
		}
	})
}

// DecodeInfo reverses Encode.
func DecodeInfo(value string) (i Info, err error) {
	if p := wire.NewParser(value); p.Has(wire.Primitive(0)) {
		if i.Cookie = p.Bytes(wire.Primitive(0)); p.Err() != nil {
			err = ErrMalformed
		}
		return i, err
	}
	if value == "" {
		return i, ErrMalformed
	}
	i.Kind = InfoKind(value[0] & 0x1f)
	err = decode(value, wire.Constructed(byte(i.Kind)), func(p *wire.Parser) bool {
		if i.Cookie, _ = p.Optional(wire.TagString); i.Kind != IDSet {
			i.More = !flag(p, true)
			return i.Kind == EndOfDeletes || i.Kind == EndOfPresents
		}
		i.Deletes = flag(p, false)
		for _, text := range p.Strings(wire.TagSet) {
			u, ok := readUUID(text)
			if i.UUIDs = append(i.UUIDs, u); !ok {
				return false
			}
		}
		return true
	})
	return i, err
}
