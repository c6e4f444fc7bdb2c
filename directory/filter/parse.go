package filter

import (
	"fmt"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/text"
)

// maxItems bounds the memory of a parsed filter, which is some 40 times that of its text.
const maxItems = 1 << 18

// Parse parses an RFC 4515 filter, with the "(&)" and "(|)" of RFC 4526. Like
// ldapsearch it accepts spaces between operands and a single item without
// parentheses. The empty string matches everything. It fails with
// directory.ErrInvalidFilter or directory.ErrLimitExceeded, and its errors give a
// position instead of quoting values.
func Parse(s string) (Filter, error) {
	if len(s) > directory.MaxTransactionSize {
		return Filter{}, errLimit("is larger than the limit of 64 MiB")
	}
	p := parser{input: s}
	if p.skipSpace(); p.at == len(s) {
		return Filter{}, nil
	}
	parse := p.item
	if s[p.at] == '(' {
		parse = func() (Filter, error) { return p.filter(0) }
	}
	f, err := parse()
	if err != nil {
		return Filter{}, err
	}
	if p.skipSpace(); p.at < len(s) {
		return Filter{}, p.fail("expected the end; join several filters with (&...) or (|...)")
	}
	return f, nil
}

type parser struct {
	input string
	at    int
	items int
}

func (p *parser) filter(depth int) (f Filter, err error) {
	if p.items++; p.items > maxItems {
		return f, errTooMany()
	}
	if !p.accept("(") {
		return f, p.fail(`expected "("`)
	}
	switch p.skipSpace(); {
	case p.accept("&"):
		f, err = p.operands(And, depth+1)
	case p.accept("|"):
		f, err = p.operands(Or, depth+1)
	case p.accept("!"):
		f, err = p.operands(Not, depth+1)
	default:
		f, err = p.item()
	}
	if err == nil && !p.accept(")") {
		err = p.fail(`expected ")"`)
	}
	return f, err
}

func (p *parser) operands(kind Kind, depth int) (Filter, error) {
	f := Filter{Kind: kind}
	if depth > directory.MaxFilterDepth {
		return f, errTooDeep()
	}
	for p.skipSpace(); p.at < len(p.input) && p.input[p.at] != ')'; p.skipSpace() {
		child, err := p.filter(depth)
		if err != nil {
			return f, err
		}
		f.Children = append(f.Children, child)
	}
	if kind == Not && len(f.Children) != 1 {
		return f, p.fail(`"!" takes exactly one filter`)
	}
	return f, nil
}

func (p *parser) item() (f Filter, err error) {
	f.Attribute = p.name()
	extensible := strings.HasPrefix(p.input[p.at:], ":")
	if !text.IsDescription(f.Attribute) && (f.Attribute != "" || !extensible) {
		return f, p.fail("expected an attribute name")
	}
	switch {
	case extensible:
		f.Kind, err = Extensible, p.extensible(&f)
	case p.accept(">="):
		f.Kind = GreaterOrEqual
	case p.accept("<="):
		f.Kind = LessOrEqual
	case p.accept("~="):
		f.Kind = Approximate
	case p.accept("="):
		f.Kind = Equal
	default:
		err = p.fail("expected =, >=, <=, ~= or :=")
	}
	if err != nil {
		return f, err
	}
	return p.assertion(f)
}

func (p *parser) extensible(f *Filter) error {
	for !p.accept(":=") {
		if f.Rule != "" || !p.accept(":") {
			return p.fail(`expected ":="`)
		}
		switch name := p.name(); {
		case strings.EqualFold(name, "dn") && !f.DNAttributes:
			f.DNAttributes = true
		case text.IsOID(name):
			f.Rule = name
		default:
			return p.fail("expected a matching rule")
		}
	}
	if f.Attribute == "" && f.Rule == "" {
		return p.fail("expected an attribute name or a matching rule")
	}
	return nil
}

func (p *parser) assertion(f Filter) (Filter, error) {
	var parts []string
	for more := true; more; {
		part, err := p.value()
		if err != nil {
			return f, err
		}
		if more = p.accept("*"); more && (f.Kind != Equal || part == "" && len(parts) > 0) {
			return f, p.fail(`misplaced "*"; a plain star is written \2a`)
		}
		if p.items += min(len(parts), 1); p.items > maxItems {
			return f, errTooMany()
		}
		parts = append(parts, part)
	}
	switch last := len(parts) - 1; {
	case last == 0:
		f.Value = parts[0]
	case last == 1 && parts[0] == "" && parts[1] == "":
		f.Kind = Present
	default:
		f.Kind, f.Initial, f.Final = Substrings, parts[0], parts[last]
		f.Any = append(f.Any, parts[1:last]...)
	}
	return f, nil
}

func (p *parser) value() (string, error) {
	var unescaped []byte
	start := p.at
	for p.at < len(p.input) && p.input[p.at] != ')' && p.input[p.at] != '*' {
		switch p.input[p.at] {
		case '(':
			return "", p.fail(`parentheses inside a value are written \28 and \29`)
		case '\\':
			unescaped = append(unescaped, p.input[start:p.at]...)
			rest := p.input[p.at+1:]
			if c, ok := text.HexByte(rest); ok {
				unescaped, p.at = append(unescaped, c), p.at+3
			} else if rest != "" && strings.IndexByte(`()*\`, rest[0]) >= 0 {
				// The escapes of RFC 1960, which OpenLDAP still reads.
				unescaped, p.at = append(unescaped, rest[0]), p.at+2
			} else {
				return "", p.fail(`a backslash inside a value is written \5c`)
			}
			start = p.at
		default:
			p.at++
		}
	}
	if unescaped == nil {
		return p.input[start:p.at], nil
	}
	return string(unescaped) + p.input[start:p.at], nil
}

func (p *parser) name() string {
	start := p.at
	for p.at < len(p.input) && (text.IsKeyChar(p.input[p.at]) || p.input[p.at] == '.' || p.input[p.at] == ';') {
		p.at++
	}
	return p.input[start:p.at]
}

func (p *parser) accept(token string) bool {
	found := strings.HasPrefix(p.input[p.at:], token)
	if found {
		p.at += len(token)
	}
	return found
}

func (p *parser) skipSpace() {
	p.at = len(p.input) - len(strings.TrimLeft(p.input[p.at:], " \t\r\n"))
}

func (p *parser) fail(problem string) error {
	return &directory.Error{Code: directory.ErrInvalidFilter, Message: fmt.Sprintf("invalid filter at byte %d: %s", p.at+1, problem)}
}

func errTooDeep() error {
	return errLimit(fmt.Sprintf("nests deeper than the limit of %d", directory.MaxFilterDepth))
}

func errTooMany() error {
	return errLimit(fmt.Sprintf("has more than the limit of %d parts", maxItems))
}

func errLimit(problem string) error {
	return &directory.Error{Code: directory.ErrLimitExceeded, Message: "the filter " + problem}
}
