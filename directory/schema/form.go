package schema

import (
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/normal"
	"github.com/repnode/repnode/directory/internal/text"
)

// A form is one way to normalise values. The equality, ordering and substrings
// rules of a family share theirs, which lets one index serve all three.
type form struct {
	value func(s *Schema, dst []byte, value string) ([]byte, bool)
	// part normalises a piece of a substring assertion; nil if the family has none.
	part func(dst []byte, part string, edges normal.Edges) ([]byte, bool)
}

var (
	caseIgnoreForm = stringForm(normal.CaseIgnore)
	caseExactForm  = stringForm(normal.CaseExact)
	telephoneForm  = stringForm(normal.Telephone)
	numericForm    = stringForm(normal.Numeric)
	octetsForm     = stringForm(normal.Octets)
	listForm       = &form{value: plainForm(normal.List).value, part: normal.CaseIgnore}
	integerForm    = plainForm(normal.Integer)
	timeForm       = plainForm(normal.Time)
	uuidForm       = plainForm(normal.UUID)
	csnForm        = plainForm(appendCSN)
	soundsForm     = plainForm(normal.Sounds)
	decimalForm    = plainForm(func(dst []byte, s string) ([]byte, bool) { return append(dst, s...), normal.IsInteger(s) })
	booleanForm    = plainForm(func(dst []byte, s string) ([]byte, bool) { return append(dst, s...), s == "TRUE" || s == "FALSE" })
	bitsForm       = plainForm(func(dst []byte, s string) ([]byte, bool) { return append(dst, s...), isBitString(s) })

	oidForm      = &form{value: (*Schema).appendOID}
	firstOIDForm = &form{value: func(s *Schema, dst []byte, value string) ([]byte, bool) {
		return s.appendOID(dst, firstComponent(value))
	}}
	firstIntegerForm = plainForm(func(dst []byte, s string) ([]byte, bool) { return normal.Integer(dst, firstComponent(s)) })

	// These get their functions in init, because normalising a DN refers back to them.
	dnForm, uniqueMemberForm = new(form), new(form)
)

func init() {
	dnForm.value = (*Schema).appendDN
	uniqueMemberForm.value = func(s *Schema, dst []byte, value string) ([]byte, bool) {
		name, uid := cutUID(value)
		dst, ok := s.appendDN(dst, name)
		return append(dst, uid...), ok
	}
}

func stringForm(f func([]byte, string, normal.Edges) ([]byte, bool)) *form {
	return &form{part: f, value: func(_ *Schema, dst []byte, value string) ([]byte, bool) { return f(dst, value, normal.Whole) }}
}

func plainForm(f func([]byte, string) ([]byte, bool)) *form {
	return &form{value: func(_ *Schema, dst []byte, value string) ([]byte, bool) { return f(dst, value) }}
}

// total reports whether every value of the syntax is sure to have this form.
func (f *form) total(s *syntax) bool {
	return f == octetsForm || s.textual && (f == caseIgnoreForm || f == caseExactForm || f == telephoneForm || f == listForm)
}

func (s *Schema) appendDN(dst []byte, value string) ([]byte, bool) {
	dn, err := directory.ParseDN(value)
	if err == nil {
		dst, err = s.NormalizeDN(dst, dn)
	}
	return dst, err == nil
}

func (s *Schema) appendOID(dst []byte, value string) ([]byte, bool) {
	if c := s.Class(value); c != nil {
		return append(dst, c.def.OID...), true
	}
	if t := s.Attribute(value); t != nil {
		return append(dst, t.def.OID...), true
	}
	if r := s.Rule(value); r != nil {
		return append(dst, r.oid...), true
	}
	return append(dst, value...), text.IsNumericOID(value)
}

// firstComponent returns the identifier that opens a definition, or a bare identifier as it is.
func firstComponent(value string) string {
	first, _, _ := strings.Cut(strings.TrimLeft(value, "( "), " ")
	return first
}
