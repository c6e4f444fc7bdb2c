package sheet

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const bom = "\ufeff"

// decode returns the text of a file, and notes its encoding. One that the bytes show wins over the named one.
func (s *Sheet) decode(raw []byte, named string) (string, error) {
	var chosen encoding.Encoding
	switch head := string(raw[:min(len(raw), 4)]); {
	case head == "PK\x03\x04", head == "\xd0\xcf\x11\xe0":
		return "", &Error{Text: "it is a workbook or an archive; save the sheet as CSV"}
	case head == "\xff\xfe\x00\x00":
		chosen, s.Encoding = utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), "UTF-32"
	case head == "\x00\x00\xfe\xff":
		chosen, s.Encoding = utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), "UTF-32"
	case strings.HasPrefix(head, "\xff\xfe"), len(head) > 1 && head[1] == 0:
		chosen, s.Encoding = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "UTF-16"
	case strings.HasPrefix(head, "\xfe\xff"), len(head) > 1 && head[0] == 0:
		chosen, s.Encoding = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), "UTF-16"
	case strings.HasPrefix(head, bom), named == "" && (utf8.Valid(raw) || hasUTF8(raw)):
		chosen, s.Encoding = unicode.UTF8, "UTF-8"
	case named != "":
		var err error
		if chosen, err = htmlindex.Get(named); err != nil || chosen == encoding.Replacement {
			return "", &Error{Text: fmt.Sprintf("%.40q is not a known encoding, such as windows-1250 or shift_jis", named)}
		}
		s.Encoding = named
	case bytes.ContainsRune(raw, '\r') && !bytes.ContainsRune(raw, '\n') && readsBetter(raw, charmap.Macintosh, charmap.Windows1252):
		chosen, s.Encoding = charmap.Macintosh, "macintosh (a guess)"
	default:
		chosen, s.Encoding = charmap.Windows1252, "windows-1252 (a guess)"
	}
	decoded, err := chosen.NewDecoder().Bytes(raw)
	if err != nil {
		return "", err
	}
	text := strings.TrimLeft(string(decoded), bom)
	if i := strings.IndexAny(text, "\ufffd\x00"); i >= 0 {
		line := 1 + max(strings.Count(text[:i], "\n"), strings.Count(text[:i], "\r"))
		return "", &Error{line, "this is not text in " + s.Encoding + "; save the file as UTF-8, or name its encoding"}
	}
	return text, nil
}

// hasUTF8 reports whether most of what is not ASCII is UTF-8. The rest is then damage, which another encoding would only hide.
func hasUTF8(raw []byte) bool {
	balance := 0
	for _, r := range string(raw) {
		if r == utf8.RuneError {
			balance--
		} else if r >= utf8.RuneSelf {
			balance++
		}
	}
	return balance >= 0
}

// readsBetter reports whether one encoding makes more small Latin letters of some bytes than another, as names mostly are.
func readsBetter(raw []byte, one, other *charmap.Charmap) bool {
	small := func(m *charmap.Charmap) (n int) {
		for _, b := range raw {
			if r := m.DecodeByte(b); r >= 'ß' && r <= 'ÿ' {
				n++
			}
		}
		return n
	}
	return small(one) > small(other)
}
