package schema

import (
	"slices"
	"strconv"
	"strings"

	"github.com/repnode/repnode/directory"
)

// Kind says what a [Definition] defines.
type Kind uint8

// The kinds of definition.
const (
	KindAttribute Kind = iota + 1
	KindClass
)

// String returns "attribute" or "object class".
func (k Kind) String() string {
	if k == KindClass {
		return "object class"
	}
	return "attribute"
}

// Usage says whom an attribute type serves. All but the first are operational.
type Usage uint8

// The usages of RFC 4512.
const (
	UserApplications Usage = iota
	DirectoryOperation
	DistributedOperation
	DSAOperation
)

var usageWords = []string{"userApplications", "directoryOperation", "distributedOperation", "dSAOperation"}

// ClassKind says how an object class combines with others.
type ClassKind uint8

// The kinds of object class.
const (
	Structural ClassKind = iota
	Auxiliary
	Abstract
)

var classKindWords = []string{"STRUCTURAL", "AUXILIARY", "ABSTRACT"}

// Definition is an RFC 4512 description of an attribute type or an object class.
type Definition struct {
	Kind     Kind
	OID      string
	Names    []string
	Desc     string
	Obsolete bool
	// Sup names the supertype, or the superclasses.
	Sup        []string
	Extensions []Extension

	// These describe an attribute type. Length is advice, and is not enforced.
	Equality, Ordering, Substr string
	Syntax                     string
	Length                     int
	SingleValue                bool
	Collective                 bool
	NoUserModification         bool
	Usage                      Usage

	// These describe an object class.
	ClassKind ClassKind
	Must, May []string

	// Variant lets the definition take the place of the standard one with its OID, though it
	// contradicts that: see [Schema.Extend]. It is no part of the printed form.
	Variant bool

	// Source is the "file:line" that errors about the definition start with, if any.
	Source string
}

// Extension is a private field of a definition, such as X-ORIGIN. Only one has an
// effect: X-ALLOW-EMPTY, beside the syntax Directory String, admits the empty value.
type Extension struct {
	Name   string
	Values []string
}

// Name returns the first name, or the OID if there is none.
func (d Definition) Name() string {
	if len(d.Names) > 0 {
		return d.Names[0]
	}
	return d.OID
}

// String returns the definition in the form of RFC 4512.
func (d Definition) String() string {
	words := []string{"(", d.OID}
	field := func(keyword, separator string, values ...string) {
		if len(values) > 1 {
			words = append(words, keyword, "(", strings.Join(values, separator), ")")
		} else if len(values) == 1 && values[0] != "" {
			words = append(words, keyword, values[0])
		}
	}
	flag := func(keyword string, set bool) {
		if set {
			words = append(words, keyword)
		}
	}
	field("NAME", " ", printAll(d.Names, quote)...)
	if d.Desc != "" {
		field("DESC", " ", quote(d.Desc))
	}
	flag("OBSOLETE", d.Obsolete)
	field("SUP", " $ ", d.Sup...)
	if d.Kind == KindClass {
		words = append(words, wordFor(classKindWords, int(d.ClassKind)))
		field("MUST", " $ ", d.Must...)
		field("MAY", " $ ", d.May...)
	} else {
		field("EQUALITY", "", d.Equality)
		field("ORDERING", "", d.Ordering)
		field("SUBSTR", "", d.Substr)
		if d.Syntax != "" && d.Length > 0 {
			d.Syntax += "{" + strconv.Itoa(d.Length) + "}"
		}
		field("SYNTAX", "", d.Syntax)
		flag("SINGLE-VALUE", d.SingleValue)
		flag("COLLECTIVE", d.Collective)
		flag("NO-USER-MODIFICATION", d.NoUserModification)
		flag("USAGE "+wordFor(usageWords, int(d.Usage)), d.Usage != UserApplications)
	}
	for _, x := range d.Extensions {
		field(x.Name, " ", printAll(x.Values, quote)...)
	}
	return strings.Join(words, " ") + " )"
}

func wordFor(words []string, n int) string {
	if n < len(words) {
		return words[n]
	}
	return strconv.Itoa(n)
}

var quoteEscapes = strings.NewReplacer(`\`, `\5C`, `'`, `\27`)

func quote(s string) string { return "'" + quoteEscapes.Replace(s) + "'" }

func (d Definition) clone() Definition {
	d.Names, d.Sup, d.Must, d.May = slices.Clone(d.Names), slices.Clone(d.Sup), slices.Clone(d.Must), slices.Clone(d.May)
	d.Extensions = slices.Clone(d.Extensions)
	for i, x := range d.Extensions {
		d.Extensions[i].Values = slices.Clone(x.Values)
	}
	return d
}

// keys lists everything by which the definition can be referred to.
func (d Definition) keys() []string { return append([]string{d.OID}, d.Names...) }

func (d Definition) refuse(code directory.Code, problem string) error {
	return code.Errorf("%s", d.remark(problem))
}

func (d Definition) remark(what string) string {
	return sourcePrefix(d.Source) + d.Kind.String() + " " + d.Name() + ": " + what
}

func sourcePrefix(source string) string {
	if source == "" {
		return ""
	}
	return source + ": "
}
