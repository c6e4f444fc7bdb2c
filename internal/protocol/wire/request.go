package wire

import (
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
)

// MessageID ties responses to their request. 0 is for unsolicited notices.
type MessageID int32

// Kind is the tag of a request.
type Kind Tag

// The kinds of request.
const (
	KindBind     Kind = 0x60
	KindUnbind   Kind = 0x42
	KindSearch   Kind = 0x63
	KindModify   Kind = 0x66
	KindAdd      Kind = 0x68
	KindDelete   Kind = 0x4a
	KindRename   Kind = 0x6c
	KindCompare  Kind = 0x6e
	KindAbandon  Kind = 0x50
	KindExtended Kind = 0x77
)

// The OIDs that the server and a link's client both use.
const (
	OIDStartTLS    = "1.3.6.1.4.1.1466.20037"
	OIDPaged       = "1.2.840.113556.1.4.319"
	OIDManageDsaIT = "2.16.840.1.113730.3.4.2"
)

// Message is a request with its envelope.
type Message struct {
	ID   MessageID
	Kind Kind
	// Request is nil for an unbind.
	Request  Request
	Controls []Control
}

// Control is an extension of a request or a response.
type Control struct {
	OID      string
	Critical bool
	Value    string
}

// Request is a *Bind, *Search, *Write, *Compare, *Abandon or *Extended.
type Request interface{ request() }

type (
	// Bind asks to authenticate.
	Bind struct {
		Version int32
		DN      string
		// Simple is false for SASL and any other method, which have no Password.
		Simple   bool
		Password string
		// SASL is nil for any other method.
		SASL *SASL
	}

	// SASL is one step of a SASL bind.
	SASL struct {
		Mechanism, Credentials string
		HasCredentials         bool
	}

	// Search asks for entries.
	Search struct {
		Base  string
		Scope directory.Scope
		// Children leaves the base itself out of a subtree search.
		Children bool
		// SizeLimit counts entries and TimeLimit seconds; 0 is none.
		SizeLimit, TimeLimit int32
		TypesOnly            bool
		Filter               filter.Filter
		Attributes           []string
	}

	// Write is an add, a modify, a delete or a modify DN.
	Write struct{ directory.Change }

	// Compare asks whether an entry has a value.
	Compare struct{ DN, Attribute, Value string }

	// Abandon asks to stop an earlier request.
	Abandon struct{ ID MessageID }

	// Extended is an operation that its OID defines.
	Extended struct {
		OID      string
		Value    string
		HasValue bool
	}
)

func (*Bind) request()     {}
func (*Search) request()   {}
func (*Write) request()    {}
func (*Compare) request()  {}
func (*Abandon) request()  {}
func (*Extended) request() {}

// Decode reads what Read returned. If it fails with a *directory.Error, the message
// has its ID and Kind, and that error is the answer. Otherwise it fails with ErrMalformed.
func Decode(content string) (Message, error) {
	p := NewParser(content)
	m := Message{ID: MessageID(p.Int(TagInteger))}
	if !p.More() || m.ID <= 0 {
		return m, ErrMalformed
	}
	switch m.Kind = Kind(p.rest[0]); m.Kind {
	case KindUnbind:
		p.next()
	case KindAbandon:
		m.Request = &Abandon{MessageID(p.Int(Tag(m.Kind)))}
	case KindDelete:
		m.Request = &Write{directory.Delete(p.Bytes(Tag(m.Kind)))}
	default:
		body := p.Enter(Tag(m.Kind))
		m.Request = body.request(m.Kind)
	}
	if p.Has(Constructed(0)) {
		m.Controls = p.controls()
	}
	return m, p.err
}

func (p *Parser) request(kind Kind) Request {
	switch kind {
	case KindBind:
		return p.bind()
	case KindSearch:
		return p.search()
	case KindAdd:
		return &Write{p.add()}
	case KindModify:
		return &Write{p.modify()}
	case KindRename:
		return &Write{p.rename()}
	case KindCompare:
		dn, assertion := p.Bytes(TagString), p.Enter(TagSequence)
		return &Compare{dn, assertion.Bytes(TagString), assertion.Bytes(TagString)}
	case KindExtended:
		r := &Extended{OID: p.Bytes(Primitive(0))}
		r.Value, r.HasValue = p.Optional(Primitive(1))
		return r
	}
	p.fail(ErrMalformed)
	return nil
}

func (p *Parser) bind() *Bind {
	r := &Bind{Version: p.Int(TagInteger), DN: p.Bytes(TagString)}
	switch r.Password, r.Simple = p.Optional(Primitive(0)); {
	case r.Simple:
	case p.Has(Constructed(3)):
		step := p.Enter(Constructed(3))
		r.SASL = &SASL{Mechanism: step.Bytes(TagString)}
		r.SASL.Credentials, r.SASL.HasCredentials = step.Optional(TagString)
	default:
		p.next()
	}
	return r
}

func (p *Parser) search() *Search {
	const children, derefAlways = 3, 3
	scopes := [...]directory.Scope{directory.ScopeBase, directory.ScopeOne, directory.ScopeSub, children: directory.ScopeSub}
	r := &Search{Base: p.Bytes(TagString)}
	scope, deref := p.Int(TagEnumerated), p.Int(TagEnumerated)
	r.SizeLimit, r.TimeLimit, r.TypesOnly = p.Int(TagInteger), p.Int(TagInteger), p.Bool(TagBoolean)
	if min(scope, deref, r.SizeLimit, r.TimeLimit) < 0 || scope > children || deref > derefAlways {
		p.refuse(directory.ErrProtocol, "the scope, the alias option or a limit is out of range")
		return r
	}
	r.Scope, r.Children = scopes[scope], scope == children
	r.Filter, r.Attributes = p.Filter(), p.Strings(TagSequence)
	return r
}

func (p *Parser) attribute() directory.Attribute {
	a := p.Enter(TagSequence)
	return directory.Attribute{Name: a.Bytes(TagString), Values: a.Strings(TagSet)}
}

func (p *Parser) add() directory.Change {
	dn, list := p.Bytes(TagString), p.Enter(TagSequence)
	attributes := make([]directory.Attribute, list.count())
	for i := range attributes {
		attributes[i] = list.attribute()
	}
	if len(attributes) == 0 {
		p.refuse(directory.ErrProtocol, "the entry has no attributes")
	}
	return directory.Add(dn, attributes...)
}

func (p *Parser) modify() directory.Change {
	ops := [...]directory.ModOp{directory.ModAdd, directory.ModDelete, directory.ModReplace, directory.ModIncrement}
	dn, list := p.Bytes(TagString), p.Enter(TagSequence)
	mods := make([]directory.Mod, list.count())
	for i := range mods {
		step := list.Enter(TagSequence)
		op := step.Int(TagEnumerated)
		if op < 0 || int(op) >= len(ops) {
			p.refuse(directory.ErrProtocol, "unknown modification %d", op)
			break
		}
		mods[i] = directory.Mod{Op: ops[op], Attribute: step.attribute()}
	}
	return directory.Modify(dn, mods...)
}

func (p *Parser) rename() directory.Change {
	const affectsMultipleDSAs = 71
	c := directory.Change{Op: directory.OpRename, DN: p.Bytes(TagString), NewRDN: p.Bytes(TagString), DeleteOldRDN: p.Bool(TagBoolean)}
	var moves bool
	// To a Change an empty parent means "stay", but here it is the root.
	if c.NewParent, moves = p.Optional(Primitive(0)); moves && c.NewParent == "" {
		p.refuse(affectsMultipleDSAs, "the new name is not below the suffix")
	}
	return c
}

func (p *Parser) controls() []Control {
	const most = 64
	list := p.Enter(Constructed(0))
	n := list.count()
	if n > most {
		p.refuse(directory.ErrLimitExceeded, "the request has more than the limit of %d controls", most)
		return nil
	}
	controls := make([]Control, n)
	for i := range controls {
		c := list.Enter(TagSequence)
		controls[i] = Control{OID: c.Bytes(TagString), Critical: c.Has(TagBoolean) && c.Bool(TagBoolean)}
		controls[i].Value, _ = c.Optional(TagString)
	}
	return controls
}
