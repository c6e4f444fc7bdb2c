package schema

import (
	"regexp"
	"strings"

	"github.com/repnode/repnode/directory/internal/text"
)

// list reads one word, or several in parentheses.
func (p *definitionParser) list() []string {
	if !p.accept('(') {
		return []string{p.word()}
	}
	var words []string
	for p.err == nil && !p.accept(')') {
		if !p.accept('$') {
			words = append(words, p.word())
		}
	}
	return words
}

func (p *definitionParser) accept(c byte) bool {
	p.rest = strings.TrimLeft(p.rest, blanks)
	if p.rest == "" || p.rest[0] != c {
		return false
	}
	p.rest = p.rest[1:]
	return true
}

var quoteUnescapes = strings.NewReplacer(`\5C`, `\`, `\5c`, `\`, `\27`, `'`)

// word reads a bare word or a quoted string.
func (p *definitionParser) word() string {
	if p.accept('\'') {
		// A quote that is followed by more text is an apostrophe that its author did not escape.
		for i := range len(p.rest) {
			if p.rest[i] == '\'' && (p.asSlapd || i+1 == len(p.rest) || strings.IndexByte(blanks+")$", p.rest[i+1]) >= 0) {
				word := p.rest[:i]
				p.rest = p.rest[i+1:]
				return quoteUnescapes.Replace(word)
			}
		}
		p.fail("a quote is not closed")
		return ""
	}
	end := strings.IndexAny(p.rest, blanks+"()$'")
	switch {
	case end < 0:
		p.fail("the closing parenthesis is missing")
		return ""
	case end == 0:
		p.fail("unexpected " + text.Quote(p.rest[:1]))
		return ""
	}
	word := p.rest[:end]
	p.rest = p.rest[end:]
	return word
}

// runOnOID is an OID, perhaps with a length, that runs into the next keyword.
var runOnOID = regexp.MustCompile(`^([0-9.]*[0-9](?:\{[0-9]*\})?)(?i:NAME|DESC|OBSOLETE|SUP|EQUALITY|ORDERING|SUBSTR|SINGLE-VALUE|COLLECTIVE|USAGE|X-)`)

// oidWord is word, where an OID is due.
func (p *definitionParser) oidWord() string {
	if p.rest = strings.TrimLeft(p.rest, blanks); p.asSlapd {
		if found := runOnOID.FindStringSubmatch(p.rest); found != nil {
			p.rest = p.rest[len(found[1]):]
			return found[1]
		}
	}
	return p.word()
}
