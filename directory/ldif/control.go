package ldif

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/internal/lines"
	"github.com/repnode/repnode/directory/internal/text"
)

const (
	treeDeleteOID  = "1.2.840.113556.1.4.805"
	permissiveOID  = "1.2.840.113556.1.4.1413"
	assertionOID   = "1.3.6.1.1.12"
	manageDsaITOID = "2.16.840.1.113730.3.4.2"
)

// applyControl reads "oid [criticality] [: value]".
func applyControl(c *directory.Change, control string) error {
	head, _, _ := strings.Cut(control, ":")
	oid, criticality, _ := strings.Cut(strings.TrimSpace(head), " ")
	criticality = strings.ToLower(strings.TrimSpace(criticality))
	if !text.IsNumericOID(oid) || criticality != "" && criticality != "true" && criticality != "false" {
		return errors.New(`expected "control: OID true" or "control: OID false"`)
	}
	switch oid {
	case treeDeleteOID:
		c.Subtree = true
	case permissiveOID:
		c.Permissive = true
	case assertionOID:
		_, value, form, err := lines.Cut([]byte(control))
		in, budget := cryptobyte.String(value), maxFilterParts
		f, ok := decodeFilter(&in, 0, &budget)
		if err != nil || form == lines.URL || !ok || !in.Empty() {
			return errors.New("the assertion control does not hold a filter in BER")
		}
		*c = c.If(f.String())
		_, err = filter.Parse(c.Condition)
		return err
	case manageDsaITOID:
	default:
		if criticality == "true" {
			return &directory.Error{Code: directory.ErrCriticalExtension, Message: fmt.Sprintf("the critical control %s is not supported", text.Clip(oid, 80))}
		}
	}
	return nil
}

// maxFilterParts bounds the memory that a few bytes of BER can claim.
const maxFilterParts = 1 << 18

func contextTag(n int) asn1.Tag { return asn1.Tag(n).ContextSpecific() }

// encodeFilter writes the Filter of RFC 4511, which is the value of the assertion control.
func encodeFilter(b *cryptobyte.Builder, f filter.Filter) {
	add := func(b *cryptobyte.Builder, tag asn1.Tag, s string, always bool) {
		if s != "" || always {
			b.AddASN1(tag, func(b *cryptobyte.Builder) { b.AddBytes([]byte(s)) })
		}
	}
	if f.Kind == filter.Present {
		add(b, contextTag(int(f.Kind)), f.Attribute, true)
		return
	}
	b.AddASN1(contextTag(int(f.Kind)).Constructed(), func(b *cryptobyte.Builder) {
		switch f.Kind {
		case filter.And, filter.Or, filter.Not:
			for _, child := range f.Children {
				encodeFilter(b, child)
			}
		case filter.Substrings:
			add(b, asn1.OCTET_STRING, f.Attribute, true)
			b.AddASN1(asn1.SEQUENCE, func(b *cryptobyte.Builder) {
				add(b, contextTag(0), f.Initial, false)
				for _, part := range f.Any {
					add(b, contextTag(1), part, false)
				}
				add(b, contextTag(2), f.Final, false)
			})
		case filter.Extensible:
			add(b, contextTag(1), f.Rule, false)
			add(b, contextTag(2), f.Attribute, false)
			add(b, contextTag(3), f.Value, true)
			if f.DNAttributes {
				add(b, contextTag(4), "\xff", true)
			}
		default:
			add(b, asn1.OCTET_STRING, f.Attribute, true)
			add(b, asn1.OCTET_STRING, f.Value, true)
		}
	})
}

func decodeFilter(in *cryptobyte.String, depth int, budget *int) (f filter.Filter, ok bool) {
	var body cryptobyte.String
	var tag asn1.Tag
	if *budget--; *budget < 0 || depth > directory.MaxFilterDepth || !in.ReadAnyASN1(&body, &tag) || tag&0xc0 != contextTag(0) {
		return f, false
	}
	read := func(from *cryptobyte.String, tag asn1.Tag, into *string) bool {
		var s cryptobyte.String
		found := from.PeekASN1Tag(tag) && from.ReadASN1(&s, tag)
		*into = string(s)
		return found
	}
	switch f.Kind, ok = filter.Kind(tag&0x1f), true; f.Kind {
	case filter.And, filter.Or, filter.Not:
		for ok && !body.Empty() {
			var child filter.Filter
			child, ok = decodeFilter(&body, depth+1, budget)
			f.Children = append(f.Children, child)
		}
	case filter.Present:
		f.Attribute, body = string(body), nil
	case filter.Substrings:
		var parts cryptobyte.String
		ok = read(&body, asn1.OCTET_STRING, &f.Attribute) && body.ReadASN1(&parts, asn1.SEQUENCE)
		read(&parts, contextTag(0), &f.Initial)
		for part := ""; *budget > 0 && read(&parts, contextTag(1), &part); *budget-- {
			f.Any = append(f.Any, part)
		}
		read(&parts, contextTag(2), &f.Final)
		ok = ok && parts.Empty()
	case filter.Extensible:
		var flag string
		read(&body, contextTag(1), &f.Rule)
		read(&body, contextTag(2), &f.Attribute)
		ok = read(&body, contextTag(3), &f.Value)
		f.DNAttributes = read(&body, contextTag(4), &flag) && flag != "\x00"
	default:
		ok = f.Kind <= filter.Approximate && read(&body, asn1.OCTET_STRING, &f.Attribute) && read(&body, asn1.OCTET_STRING, &f.Value)
	}
	return f, ok && body.Empty()
}
