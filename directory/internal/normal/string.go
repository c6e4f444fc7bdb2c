// Package normal turns attribute values into their normal forms: bytes that are
// equal when a matching rule calls the values equal, and whose order is the
// rule's order.
//
// Stores keep these bytes in their keys, so changing a form changes the storage format.
// Each function appends to dst, and reports false for a value that it cannot read.
package normal

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// Edges says which ends of a string are also ends of the whole value. Spaces
// are dropped there, but matter at the inner ends of a substring.
type Edges uint8

// The ends of a value.
const (
	Start Edges = 1 << iota
	End
	Whole = Start | End
)

// CaseIgnore prepares a string as RFC 4518 says, folding case.
func CaseIgnore(dst []byte, s string, edges Edges) ([]byte, bool) {
	return appendString(dst, s, edges, true)
}

// CaseExact prepares a string as RFC 4518 says, keeping case.
func CaseExact(dst []byte, s string, edges Edges) ([]byte, bool) {
	return appendString(dst, s, edges, false)
}

func appendString(dst []byte, s string, edges Edges, fold bool) ([]byte, bool) {
	if !isPlainASCII(s) {
		if !utf8.ValidString(s) {
			return dst, false
		}
		var room [128]byte
		if prepared, simple := appendRuneByRune(room[:0], s, fold); simple {
			return appendPrepared(dst, prepared, edges, fold), true
		}
		s = prepare(s, fold)
	}
	return appendPrepared(dst, s, edges, fold), true
}

// appendPrepared drops the spaces that do not count, and folds the case of ASCII.
func appendPrepared[T string | []byte](dst []byte, s T, edges Edges, fold bool) []byte {
	start, space := len(dst), false
	for i := range len(s) {
		c := s[i]
		if c == ' ' {
			space = true
			continue
		}
		if space && (len(dst) > start || edges&Start == 0) {
			dst = append(dst, ' ')
		}
		if fold && 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst, space = append(dst, c), false
	}
	if space && edges&End == 0 || len(dst) == start {
		dst = append(dst, ' ')
	}
	return dst
}

func isPlainASCII(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

var folder = cases.Fold()

// prepare maps and normalises. It skips the RFC's "prohibit" step, which would
// refuse every character that is newer than Unicode 3.2.
func prepare(s string, fold bool) string {
	s = strings.Map(mapRune, s)
	if fold {
		// Folding swaps the two cases of Cherokee, so lowering must follow it.
		s = strings.ToLower(folder.String(norm.NFKD.String(s)))
	}
	return norm.NFKC.String(s)
}

func mapRune(r rune) rune {
	switch {
	case ' ' <= r && r <= '~':
		return r
	case unicode.IsSpace(r):
		return ' '
	case r == 0x34f, r == 0x1806, r == 0xfffc, unicode.In(r, unicode.Cc, unicode.Cf, unicode.Variation_Selector):
		return -1
	}
	return r
}

// Telephone is CaseIgnore without spaces and hyphens.
func Telephone(dst []byte, s string, edges Edges) ([]byte, bool) {
	start := len(dst)
	dst, ok := CaseIgnore(dst, s, edges)
	kept := dst[:start]
	for _, c := range dst[start:] {
		if c != ' ' && c != '-' {
			kept = append(kept, c)
		}
	}
	return kept, ok
}

// Numeric keeps the digits of a string of digits and spaces.
func Numeric(dst []byte, s string, _ Edges) ([]byte, bool) {
	for i := range len(s) {
		if c := s[i]; '0' <= c && c <= '9' {
			dst = append(dst, c)
		} else if c != ' ' {
			return dst, false
		}
	}
	return dst, true
}

// Octets keeps every byte.
func Octets(dst []byte, s string, _ Edges) ([]byte, bool) { return append(dst, s...), true }

var listEscapes = strings.NewReplacer(`\24`, "$", `\5C`, `\`, `\5c`, `\`)

// List is CaseIgnore for each line of a postal address. Newlines, which no
// prepared string holds, join the lines so that no substring matches across two.
func List(dst []byte, s string) ([]byte, bool) {
	for line := range strings.SplitSeq(s, "$") {
		var ok bool
		if dst, ok = CaseIgnore(dst, listEscapes.Replace(line), Whole); !ok {
			return dst, false
		}
		dst = append(dst, '\n')
	}
	return dst[:len(dst)-1], true
}
