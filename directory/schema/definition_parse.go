package schema

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/text"
)

// ParseDefinition parses an RFC 4512 description. As real servers need, it
// takes fields in any order and case, names in place of OIDs, and needless
// quotes. It fails with ErrInvalidSyntax.
func ParseDefinition(kind Kind, description string) (Definition, error) {
	return parseDefinition(kind, description, "")
}

// parseDefinition reads what the log and the store hold. It must take no more than the
// first release does, whose nodes would stop at the rest.
func parseDefinition(kind Kind, description, source string) (Definition, error) {
	p := definitionParser{rest: description, def: Definition{Kind: kind, Source: source}, expand: func(oid string) string { return oid }}
	if p.parse(); p.rest != "" {
		p.fail("unexpected " + text.Quote(p.rest) + " after the closing parenthesis")
	}
	return p.result()
}

// parseInFile reads a definition as slapd does, and failing that as its author must have
// meant it. It also returns what follows the closing parenthesis, which slapd never looks at.
func parseInFile(kind Kind, description, source string, expand func(oid string) string) (_ Definition, rest string, _ error) {
	lenient := definitionParser{rest: description, def: Definition{Kind: kind, Source: source}, expand: expand}
	p := lenient
	p.asSlapd = true
	if p.parse(); p.err != nil {
		p = lenient
		p.parse()
	}
	def, err := p.result()
	return def, p.rest, err
}

func (p *definitionParser) result() (Definition, error) {
	switch {
	case p.err == nil:
		return p.def, nil
	case p.def.Name() == "":
		return Definition{}, directory.ErrInvalidSyntax.Errorf("%s%s definition: %v", sourcePrefix(p.def.Source), p.def.Kind, p.err)
	}
	return Definition{}, p.def.refuse(directory.ErrInvalidSyntax, p.err.Error())
}

// definitionParser keeps its first error, after which it yields no more tokens.
type definitionParser struct {
	rest   string
	def    Definition
	expand func(oid string) string
	err    error
	// asSlapd needs no blank after a quote or an OID. LDIF that was folded by hand often lacks one.
	asSlapd bool
}

const blanks = " \t\r\n"

func (p *definitionParser) fail(problem string) {
	if p.err == nil {
		p.err, p.rest = errors.New(problem), ""
	}
}

func (p *definitionParser) parse() {
	if p.def.Kind != KindAttribute && p.def.Kind != KindClass || !utf8.ValidString(p.rest) {
		p.fail("not a definition in UTF-8")
	}
	if !p.accept('(') {
		p.fail("expected an opening parenthesis")
	}
	p.def.OID = p.oid(p.oidWord())
	seen := map[string]bool{}
	for p.err == nil && !p.accept(')') {
		word := p.word()
		keyword := strings.ToUpper(word)
		switch {
		case strings.HasPrefix(keyword, "X-") && text.IsName(word):
			if values := p.list(); len(values) > 0 {
				p.def.Extensions = append(p.def.Extensions, Extension{Name: word, Values: values})
			}
		case strings.HasPrefix(word, "X-") && p.asSlapd:
			p.list() // No release could read it back.
		case seen[keyword]:
			p.fail(keyword + " appears twice")
		case p.commonField(keyword), p.def.Kind == KindAttribute && p.attributeField(keyword), p.def.Kind == KindClass && p.classField(keyword):
			seen[keyword] = true
		default:
			p.fail("unexpected " + text.Quote(word))
		}
	}
	p.rest = strings.Trim(p.rest, blanks)
}

func (p *definitionParser) commonField(keyword string) bool {
	switch keyword {
	case "NAME":
		p.def.Names = p.list()
		for _, name := range p.def.Names {
			if !text.IsName(name) {
				p.fail(text.Quote(name) + " is not a valid name")
			}
		}
	case "DESC":
		p.def.Desc = p.word()
	case "OBSOLETE":
		p.def.Obsolete = true
	case "SUP":
		p.def.Sup = p.references()
	default:
		return false
	}
	return true
}

func (p *definitionParser) attributeField(keyword string) bool {
	switch d := &p.def; keyword {
	case "EQUALITY":
		d.Equality = p.reference(p.word())
	case "ORDERING":
		d.Ordering = p.reference(p.word())
	case "SUBSTR":
		d.Substr = p.reference(p.word())
	case "SYNTAX":
		oid, bound, bounded := strings.Cut(p.oidWord(), "{")
		d.Syntax = p.oid(oid)
		length, err := strconv.ParseUint(strings.TrimSuffix(bound, "}"), 10, 31)
		if d.Length = int(length); bounded && err != nil && (!p.asSlapd || bound != "}") {
			p.fail("the length after SYNTAX is not a number")
		}
	case "SINGLE-VALUE":
		d.SingleValue = true
	case "COLLECTIVE":
		d.Collective = true
	case "NO-USER-MODIFICATION":
		d.NoUserModification = true
	case "USAGE":
		word := p.word()
		usage := slices.IndexFunc(usageWords, func(w string) bool { return strings.EqualFold(w, word) })
		if d.Usage = Usage(usage); usage < 0 {
			p.fail("unknown USAGE " + text.Quote(word))
		}
	default:
		return false
	}
	return true
}

func (p *definitionParser) classField(keyword string) bool {
	switch kind := slices.Index(classKindWords, keyword); {
	case kind >= 0:
		p.def.ClassKind = ClassKind(kind)
	case keyword == "MUST":
		p.def.Must = p.references()
	case keyword == "MAY":
		p.def.May = p.references()
	default:
		return false
	}
	return true
}

func (p *definitionParser) oid(word string) string {
	oid := p.expand(word)
	if strings.Contains(oid, ":") {
		p.fail(text.Quote(word) + " uses an OID macro that is not defined")
	}
	return p.reference(oid)
}

// reference accepts more than RFC 4512's oid: 389-ds has the likes of "1.2.3-oid".
func (p *definitionParser) reference(word string) string {
	if word == "" || strings.ContainsFunc(word, func(r rune) bool { return r >= utf8.RuneSelf || r != '.' && !text.IsKeyChar(byte(r)) }) {
		p.fail(text.Quote(word) + " is not a name or an OID")
		return ""
	}
	return word
}

func (p *definitionParser) references() []string {
	words := p.list()
	for _, word := range words {
		p.reference(word)
	}
	return words
}
