package wire

import (
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
)

// undefined stands for an item that no entry can answer: the OID 1.1 names no attribute.
var undefined = filter.Filter{Kind: filter.Present, Attribute: "1.1"}

// Filter returns the next element as a search filter.
func (p *Parser) Filter() filter.Filter { return p.filter(1) }

func (p *Parser) filter(depth int) filter.Filter {
	tag, content := p.next()
	f, body := filter.Filter{Kind: filter.Kind(tag & 0x1f)}, Parser{content, p.progress}
	switch {
	case tag == Primitive(byte(filter.Present)):
		f.Attribute = content
	case tag&0xc0 != 0x80:
		p.fail(ErrMalformed)
	case f.Kind > filter.Extensible:
		return undefined
	case tag != Constructed(byte(f.Kind)) || f.Kind == filter.Present:
		p.fail(ErrMalformed)
	case f.Kind <= filter.Not:
		f.Children = body.operands(depth)
		if f.Kind == filter.Not && len(f.Children) != 1 {
			p.fail(ErrMalformed)
		}
	case f.Kind == filter.Substrings:
		return body.substrings()
	case f.Kind == filter.Extensible:
		return body.extensible()
	default:
		f.Attribute, f.Value = body.Bytes(TagString), body.Bytes(TagString)
	}
	return f
}

// countParts is count for the parts of a filter.
func (p *Parser) countParts() int {
	n := p.count()
	if p.parts += n; p.parts > maxFilterParts {
		p.refuse(directory.ErrLimitExceeded, "the filter has more than the limit of %d parts", maxFilterParts)
		return 0
	}
	return n
}

func (p *Parser) operands(depth int) []filter.Filter {
	if depth > directory.MaxFilterDepth {
		p.refuse(directory.ErrLimitExceeded, "the filter nests deeper than the limit of %d", directory.MaxFilterDepth)
	}
	operands := make([]filter.Filter, p.countParts())
	for i := range operands {
		operands[i] = p.filter(depth + 1)
	}
	return operands
}

func (p *Parser) substrings() filter.Filter {
	f := filter.Filter{Kind: filter.Substrings, Attribute: p.Bytes(TagString)}
	pieces := p.Enter(TagSequence)
	n, hollow := pieces.countParts(), false
	for i := range n {
		tag, piece := pieces.next()
		switch hollow = hollow || piece == ""; {
		case tag == Primitive(0) && i == 0:
			f.Initial = piece
		case tag == Primitive(1):
			f.Any = append(f.Any, piece)
		case tag == Primitive(2) && i == n-1:
			f.Final = piece
		default:
			p.refuse(directory.ErrProtocol, "the pieces of a substrings filter are out of order")
		}
	}
	if n == 0 {
		p.refuse(directory.ErrProtocol, "a substrings filter has no pieces")
	}
	if hollow {
		return undefined
	}
	return f
}

func (p *Parser) extensible() filter.Filter {
	f := filter.Filter{Kind: filter.Extensible}
	f.Rule, _ = p.Optional(Primitive(1))
	f.Attribute, _ = p.Optional(Primitive(2))
	f.Value = p.Bytes(Primitive(3))
	f.DNAttributes = p.Has(Primitive(4)) && p.Bool(Primitive(4))
	return f
}
