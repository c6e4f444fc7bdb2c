// Package filter parses and prints LDAP search filters.
//
// A [Filter] is syntax alone, from [Parse] or built field by field. Parsing what it
// prints gives it back.
//
// Put users' text into a filter only through [Escape].
package filter

import (
	"strings"
	"unicode/utf8"

	"github.com/repnode/repnode/directory/internal/text"
)

// Kind is the kind of a filter. Its numbers are the tags of RFC 4511.
type Kind uint8

// The kinds of filter. An And of nothing is true, and an Or of nothing is false.
const (
	And Kind = iota
	Or
	Not
	Equal
	Substrings
	GreaterOrEqual
	LessOrEqual
	Present
	Approximate
	Extensible
)

// Filter is a search filter. Its values hold no escapes. The zero Filter matches everything.
type Filter struct {
	Kind Kind
	// Children are the operands of And and Or, or the one operand of Not.
	Children []Filter
	// Attribute may be "" only in an Extensible filter that has a Rule.
	Attribute string
	Value     string

	// Initial, Any and Final are the pieces of a Substrings filter; "" means absent.
	Initial string
	Any     []string
	Final   string

	// Rule is the matching rule of an Extensible filter, if it names one.
	Rule string
	// DNAttributes makes an Extensible filter look at the entry's DN too.
	DNAttributes bool
}

var operators = map[Kind]string{
	And: "&", Or: "|", Not: "!", Equal: "=", Substrings: "=", GreaterOrEqual: ">=", LessOrEqual: "<=",
	Present: "=*", Approximate: "~=", Extensible: ":=",
}

// String returns the filter in the form of RFC 4515, on one line. It shows
// every value, so keep filters on passwords out of logs.
func (f Filter) String() string {
	var b strings.Builder
	f.print(&b)
	return b.String()
}

func (f Filter) print(b *strings.Builder) {
	b.WriteByte('(')
	if f.Kind > Not {
		// Names that came over the wire are unchecked, and must not be able to change the structure.
		b.WriteString(Escape(f.Attribute))
	}
	if f.Kind == Extensible && f.DNAttributes {
		b.WriteString(":dn")
	}
	if f.Kind == Extensible && f.Rule != "" {
		b.WriteString(":" + Escape(f.Rule))
	}
	b.WriteString(operators[f.Kind])
	switch f.Kind {
	case And, Or, Not:
		for _, child := range f.Children {
			child.print(b)
		}
	case Substrings:
		for i, part := range f.parts() {
			if i > 0 {
				b.WriteByte('*')
			}
			b.WriteString(Escape(part))
		}
	case Present:
	default:
		b.WriteString(Escape(f.Value))
	}
	b.WriteByte(')')
}

func (f Filter) parts() []string {
	return append(append([]string{f.Initial}, f.Any...), f.Final)
}

// Escape makes any bytes stand for themselves as a value in a filter.
func Escape(value string) string {
	const digits = "0123456789abcdef"
	var b strings.Builder
	b.Grow(len(value))
	for len(value) > 0 {
		r, size := utf8.DecodeRuneInString(value)
		if strings.ContainsRune(`()*\`, r) || r == utf8.RuneError || text.Unsafe(r) {
			for _, c := range []byte(value[:size]) {
				b.Write([]byte{'\\', digits[c>>4], digits[c&15]})
			}
		} else {
			b.WriteString(value[:size])
		}
		value = value[size:]
	}
	return b.String()
}
