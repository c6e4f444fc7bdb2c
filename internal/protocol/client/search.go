package client

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/protocol/wire"
)

// ManageDsaIT asks for referrals and glue as ordinary entries.
var ManageDsaIT = wire.Control{OID: wire.OIDManageDsaIT}

var (
	errNotLDAP = errors.New("the provider's answer is not LDAP")
	errHungUp  = errors.New("the provider has closed the connection")
	errSilent  = errors.New("the provider has been silent")
)

// Search starts a search, whose responses come from Next.
func (c *Conn) Search(q directory.Query, controls ...wire.Control) error {
	parsed, err := filter.Parse(cmp.Or(q.Filter, "(objectClass=*)"))
	if err != nil {
		return err
	}
	compiled, err := goldap.CompileFilter(parsed.String())
	if err != nil {
		return err
	}
	return c.send(wire.KindSearch, func(b *wire.Buffer) {
		b.Bytes(wire.TagString, q.Base)
		b.Int(wire.TagEnumerated, [...]int32{directory.ScopeBase: 0, directory.ScopeOne: 1, directory.ScopeSub: 2}[q.Scope])
		b.Int(wire.TagEnumerated, 0) // aliases are entries like any other
		b.Int(wire.TagInteger, 0)
		b.Int(wire.TagInteger, 0)
		b.Bool(wire.TagBoolean, false)
		*b = append(*b, compiled.Bytes()...)
		list := b.Open(wire.TagSequence)
		for _, name := range q.Attributes {
			b.Bytes(wire.TagString, name)
		}
		b.Close(list)
	}, controls)
}

// Kind tells responses apart.
type Kind uint8

// The kinds of response.
const (
	// Result ends an operation that has succeeded.
	Result Kind = iota
	Entry
	Reference
	Intermediate
)

// Response is one message from the server.
type Response struct {
	Kind  Kind
	Entry directory.Entry
	// OID and Value belong to an Intermediate.
	OID, Value string
	Controls   []wire.Control
}

// Control returns the value of the control with this OID, and whether there is one.
func (r Response) Control(oid string) (string, bool) {
	for _, c := range r.Controls {
		if c.OID == oid {
			return c.Value, true
		}
	}
	return "", false
}

// Buffered reports whether part of another response has arrived already.
func (c *Conn) Buffered() bool { return c.in.Buffered() > 0 }

// Next waits for a response, for ever if patience is 0. A result other than success is a *directory.Error.
func (c *Conn) Next(patience time.Duration) (Response, error) {
	var deadline time.Time
	if patience > 0 {
		deadline = time.Now().Add(patience)
	}
	if err := c.socket.SetReadDeadline(deadline); err != nil {
		return Response{}, err
	}
	content, err := wire.Read(c.in, directory.MaxTransactionSize)
	switch {
	case errors.Is(err, io.EOF):
		return Response{}, errHungUp
	case errors.Is(err, os.ErrDeadlineExceeded):
		return Response{}, fmt.Errorf("%w for %v", errSilent, patience)
	case errors.Is(err, wire.ErrMalformed):
		return Response{}, errNotLDAP
	case err != nil:
		return Response{}, err
	}
	return decode(content, c.lastID)
}

// The tags of responses.
const (
	tagEntry        wire.Tag = 0x64
	tagReference    wire.Tag = 0x73
	tagIntermediate wire.Tag = 0x79
	tagBindDone     wire.Tag = 0x61
	tagSearchDone   wire.Tag = 0x65
	tagModifyDone   wire.Tag = 0x67
	tagExtendedDone wire.Tag = 0x78
)

func decode(content string, awaited wire.MessageID) (r Response, refusal error) {
	p := wire.NewParser(content)
	id := wire.MessageID(p.Int(wire.TagInteger))
	switch {
	case p.Has(tagEntry):
		r.Kind, r.Entry = Entry, decodeEntry(p.Enter(tagEntry))
	case p.Has(tagReference):
		r.Kind = Reference
		p.Bytes(tagReference)
	case p.Has(tagIntermediate):
		body := p.Enter(tagIntermediate)
		r.Kind = Intermediate
		r.OID, _ = body.Optional(wire.Primitive(0))
		r.Value, _ = body.Optional(wire.Primitive(1))
	default:
		refusal = decodeResult(&p)
	}
	if p.Has(wire.Constructed(0)) {
		for list := p.Enter(wire.Constructed(0)); list.More(); {
			fields := list.Enter(wire.TagSequence)
			c := wire.Control{OID: fields.Bytes(wire.TagString)}
			c.Critical = fields.Has(wire.TagBoolean) && fields.Bool(wire.TagBoolean)
			c.Value, _ = fields.Optional(wire.TagString)
			r.Controls = append(r.Controls, c)
		}
	}
	// A notice of disconnection has the ID 0.
	if p.Err() != nil || id != awaited && refusal == nil {
		return Response{}, errNotLDAP
	}
	return r, refusal
}

func decodeEntry(body wire.Parser) directory.Entry {
	e := directory.Entry{DN: body.Bytes(wire.TagString)}
	for list := body.Enter(wire.TagSequence); list.More(); {
		fields := list.Enter(wire.TagSequence)
		if a := directory.Attr(fields.Bytes(wire.TagString), fields.Strings(wire.TagSet)...); len(a.Values) > 0 {
			e.Attributes = append(e.Attributes, a)
		}
	}
	return e
}

func decodeResult(p *wire.Parser) error {
	tag := tagSearchDone
	for _, other := range []wire.Tag{tagBindDone, tagModifyDone, tagExtendedDone} {
		if p.Has(other) {
			tag = other
		}
	}
	body := p.Enter(tag)
	number, matched, message := body.Int(wire.TagEnumerated), body.Bytes(wire.TagString), body.Bytes(wire.TagString)
	if number == 0 {
		return nil
	}
	code := directory.ErrOther
	if 0 < number && number <= int32(directory.ErrSyncRefreshRequired) {
		code = directory.Code(number)
	}
	if message != "" && message != code.Error() {
		message = fmt.Sprintf("%s: %.300s", code.Error(), message)
	}
	return &directory.Error{Code: code, MatchedDN: matched, Message: message}
}
