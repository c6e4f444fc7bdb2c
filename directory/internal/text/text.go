// Package text holds the lexical rules that the directory's parsers share, and
// makes users' text fit for a one-line message.
package text

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Unsafe reports whether printing r could move the cursor, start a terminal
// command, break the line or reorder the text around it.
func Unsafe(r rune) bool {
	return unicode.IsControl(r) || r > 0x600 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// Printable escapes the unsafe characters and invalid UTF-8 in s.
func Printable(s string) string {
	var b strings.Builder
	for i := 0; i < len(s); {
		r, size := utf8.DecodeRuneInString(s[i:])
		switch {
		case size == 1 && (r == utf8.RuneError || Unsafe(r)):
			fmt.Fprintf(&b, `\x%02x`, s[i])
		case Unsafe(r):
			fmt.Fprintf(&b, `\u%04x`, r)
		default:
			b.WriteString(s[i : i+size])
		}
		i += size
	}
	return b.String()
}

// Clip shortens s to about limit bytes, and marks the cut.
func Clip(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	for limit > 0 && !utf8.RuneStart(s[limit]) {
		limit--
	}
	return s[:limit] + "..."
}

// Quote returns the start of s, printable and in quotes.
func Quote(s string) string { return `"` + Printable(Clip(s, 80)) + `"` }

// IsDigit reports whether c is an ASCII digit.
func IsDigit(c byte) bool { return '0' <= c && c <= '9' }

// IsLetter reports whether c is an ASCII letter.
func IsLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }

// IsKeyChar reports whether c may follow the first letter of a name. RFC 4512
// lacks the underscore, but schemas in use have it.
func IsKeyChar(c byte) bool { return IsLetter(c) || IsDigit(c) || c == '-' || c == '_' }

// IsName reports whether s is the short name of a schema element.
func IsName(s string) bool { return s != "" && IsLetter(s[0]) && isKeyChars(s) }

func isKeyChars(s string) bool {
	for i := range len(s) {
		if !IsKeyChar(s[i]) {
			return false
		}
	}
	return true
}

// IsNumericOID reports whether s is two or more numbers joined by dots.
func IsNumericOID(s string) bool {
	arcs := 0
	for arc := range strings.SplitSeq(s, ".") {
		if !IsNumber(arc) {
			return false
		}
		arcs++
	}
	return arcs > 1
}

// IsNumber reports whether s is a decimal number with no sign and no leading zero.
func IsNumber(s string) bool {
	for i := range len(s) {
		if !IsDigit(s[i]) {
			return false
		}
	}
	return s != "" && (s[0] != '0' || len(s) == 1)
}

// IsOID reports whether s is a name or a numeric OID.
func IsOID(s string) bool { return IsName(s) || IsNumericOID(s) }

// IsDescription reports whether s is an attribute type followed by any options.
func IsDescription(s string) bool {
	name, options, found := strings.Cut(s, ";")
	if found {
		for option := range strings.SplitSeq(options, ";") {
			if option == "" || !isKeyChars(option) {
				return false
			}
		}
	}
	return IsOID(name)
}

// HexByte decodes the two hexadecimal digits at the start of s.
func HexByte(s string) (byte, bool) {
	if len(s) < 2 {
		return 0, false
	}
	high, low := hexDigit(s[0]), hexDigit(s[1])
	return high<<4 | low, high|low < 16
}

func hexDigit(c byte) byte {
	switch {
	case IsDigit(c):
		return c - '0'
	case 'a' <= c|0x20 && c|0x20 <= 'f':
		return c | 0x20 - 'a' + 10
	}
	return 16
}
