package directory

import (
	"encoding/asn1"
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/repnode/repnode/directory/internal/text"
)

// ParseDN parses an RFC 4514 name. Like OpenLDAP it also accepts spaces around
// the separators, semicolons for commas, and values in double quotes. It fails
// with [ErrInvalidDN] or [ErrLimitExceeded].
func ParseDN(s string) (DN, error) {
	if len(s) > MaxDNSize {
		return nil, errDNTooLong()
	}
	dn, err := parseDN(s)
	if err != nil {
		return nil, &Error{Code: ErrInvalidDN, DN: s, Message: "invalid DN: " + err.Error()}
	}
	return dn, nil
}

// ParseRDN parses a name that must consist of exactly one RDN.
func ParseRDN(s string) (RDN, error) {
	dn, err := ParseDN(s)
	if err != nil {
		return nil, err
	}
	if len(dn) != 1 {
		return nil, &Error{Code: ErrInvalidDN, DN: s, Message: "invalid RDN: expected one type=value, such as uid=ada"}
	}
	return dn[0], nil
}

func parseDN(s string) (DN, error) {
	if s = skipSpace(s); s == "" {
		return nil, nil
	}
	if !utf8.ValidString(s) {
		return nil, errors.New("not UTF-8")
	}
	// All RDNs share one array, so that a name without escapes costs two allocations.
	count := strings.Count(s, "=")
	avas, dn := make([]AVA, 0, count), make(DN, 0, count)
	for start := 0; ; {
		ava, rest, err := parseAVA(s)
		if err != nil {
			return nil, err
		}
		avas = append(avas, ava)
		if rest == "" || rest[0] != '+' {
			dn = append(dn, avas[start:len(avas):len(avas)])
			start = len(avas)
		}
		if rest == "" {
			return dn, nil
		}
		s = skipSpace(rest[1:])
	}
}

// parseAVA returns the rest of s from the separator on.
func parseAVA(s string) (ava AVA, rest string, err error) {
	end := 0
	for end < len(s) && (text.IsKeyChar(s[end]) || s[end] == '.') {
		end++
	}
	ava.Type, rest = s[:end], skipSpace(s[end:])
	if !text.IsName(ava.Type) && end > 4 && strings.EqualFold(s[:4], "oid.") {
		ava.Type = s[4:end]
	}
	if s == "" {
		return ava, "", errors.New("it ends with a separator")
	}
	if !text.IsOID(ava.Type) || rest == "" || rest[0] != '=' {
		return ava, "", errors.New("expected type=value at " + text.Quote(s) + `; a comma inside a value is written \,`)
	}
	switch rest = skipSpace(rest[1:]); {
	case strings.HasPrefix(rest, "#"):
		ava.Value, rest, err = parseHexValue(rest[1:])
	case strings.HasPrefix(rest, `"`):
		ava.Value, rest, err = parseQuotedValue(rest[1:])
	default:
		ava.Value, rest, err = parseValue(rest)
	}
	if rest = skipSpace(rest); err == nil && rest != "" && !isSeparator(rest[0]) {
		err = errors.New("expected a comma at " + text.Quote(rest))
	}
	return ava, rest, err
}

func parseValue(s string) (value, rest string, err error) {
	end, escaped := 0, false
	for i := 0; i < len(s) && !isSeparator(s[i]); i++ {
		switch s[i] {
		case '\\':
			i, escaped = min(i+1, len(s)-1), true
		case 0, '"', '<', '>':
			return "", "", errors.New(text.Quote(s[i:i+1]) + " needs a backslash before it")
		case ' ', '\t', '\n', '\r':
			continue
		}
		end = i + 1
	}
	if value = s[:end]; escaped {
		value, err = unescape(value)
	}
	return value, s[end:], err
}

func parseQuotedValue(s string) (value, rest string, err error) {
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '"':
			value, err = unescape(s[:i])
			return value, s[i+1:], err
		}
	}
	return "", "", errors.New("a quote is not closed")
}

func unescape(s string) (string, error) {
	b := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if s[i] != '\\' {
			b = append(b, s[i])
		} else if c, ok := text.HexByte(s[i+1:]); ok {
			b, i = append(b, c), i+2
		} else if i+1 < len(s) && strings.IndexByte("\\\"+,;<>#= \t\n\r", s[i+1]) >= 0 {
			b, i = append(b, s[i+1]), i+1
		} else {
			return "", errors.New("bad escape at " + text.Quote(s[i:]))
		}
	}
	return string(b), nil
}

// parseHexValue reads the "#0c03616461" form: a value in BER.
func parseHexValue(s string) (value, rest string, err error) {
	var encoded []byte
	for c, ok := text.HexByte(s); ok; c, ok = text.HexByte(s) {
		encoded, s = append(encoded, c), s[2:]
	}
	var raw asn1.RawValue
	if extra, err := asn1.Unmarshal(encoded, &raw); err == nil && len(extra) == 0 && raw.Class == asn1.ClassUniversal && !raw.IsCompound {
		switch raw.Tag {
		case asn1.TagOctetString, asn1.TagUTF8String, asn1.TagPrintableString, asn1.TagIA5String, asn1.TagNumericString:
			return string(raw.Bytes), s, nil
		}
	}
	return "", "", errors.New(`a value that starts with # must be a BER string in hexadecimal; a plain # is written \#`)
}

func isSeparator(c byte) bool { return c == ',' || c == '+' || c == ';' }

func skipSpace(s string) string {
	for s != "" && (s[0] == ' ' || s[0] == '\t' || s[0] == '\n' || s[0] == '\r') {
		s = s[1:]
	}
	return s
}
