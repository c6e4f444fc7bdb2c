package names

import (
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
)

// ToldApart reports whether OpenLDAP takes two spellings of one name for two names.
//
// RFC 4518 folds "ß" to "ss" and drops invisible characters. OpenLDAP only lowers
// letters one by one and then normalises, and does both by the tables of Unicode 3.2.
// In a telephone number it lowers none.
func ToldApart(s *schema.Schema, a, b string) bool {
	if a == b {
		return false
	}
	x, errX := directory.ParseDN(a)
	y, errY := directory.ParseDN(b)
	return errX == nil && errY == nil && len(x) == len(y) && !slices.EqualFunc(x, y, func(a, b directory.RDN) bool { return sameToOpenLDAP(a, b) && phoneLetters(s, a) == phoneLetters(s, b) })
}

// phoneLetters returns the letters of the telephone numbers in an RDN.
func phoneLetters(s *schema.Schema, rdn directory.RDN) string {
	var letters []rune
	for _, ava := range rdn {
		if t := s.Attribute(ava.Type); t != nil && t.Equality() == s.Attribute("telephoneNumber").Equality() {
			letters = append(letters, slices.DeleteFunc([]rune(ava.Value), func(r rune) bool { return !unicode.IsLetter(r) })...)
		}
	}
	return string(letters)
}

func sameToOpenLDAP(a, b directory.RDN) bool {
	// In ASCII both compare alike, also by the rules that ignore more than case.
	unusual := func(ava directory.AVA) bool {
		return strings.ContainsFunc(ava.Value, func(r rune) bool { return r < ' ' || r > '~' })
	}
	if !slices.ContainsFunc(a, unusual) && !slices.ContainsFunc(b, unusual) {
		return true
	}
	forms := func(rdn directory.RDN) (list []string) {
		for _, ava := range rdn {
			list = append(list, openLDAPForm(ava.Value))
		}
		slices.Sort(list)
		return list
	}
	return slices.Equal(forms(a), forms(b))
}

// openLDAPForm returns a value as OpenLDAP's caseIgnoreMatch compares it.
func openLDAPForm(value string) string {
	var form, run strings.Builder
	for _, r := range value {
		if unicode.Is(afterUnicode32, r) && (lower(r) != r || !norm.NFKC.IsNormalString(string(r))) {
			form.WriteString(norm.NFKC.String(run.String()) + string(r))
			run.Reset()
		} else {
			run.WriteRune(lower(r))
		}
	}
	words := strings.FieldsFunc(form.String()+norm.NFKC.String(run.String()), func(r rune) bool { return r == ' ' })
	return strings.Join(words, " ")
}

// lower leaves Roman numerals and circled letters alone, which have a case but are no letters.
func lower(r rune) rune {
	if unicode.IsLetter(r) {
		return unicode.ToLower(r)
	}
	return r
}

// afterUnicode32 covers the characters whose lower case or decomposition OpenLDAP does not
// know, and otherwise only such as have neither. A test compares it with slapd.
var afterUnicode32 = &unicode.RangeTable{
	R16: []unicode.Range16{
		{Lo: 0x023a, Hi: 0x024e, Stride: 1}, {Lo: 0x0370, Hi: 0x0372, Stride: 1}, {Lo: 0x0376, Hi: 0x037f, Stride: 9},
		{Lo: 0x03cf, Hi: 0x03cf, Stride: 1}, {Lo: 0x03f7, Hi: 0x03ff, Stride: 1}, {Lo: 0x04c0, Hi: 0x04f6, Stride: 0x36},
		{Lo: 0x04fa, Hi: 0x04fe, Stride: 1}, {Lo: 0x0510, Hi: 0x052e, Stride: 1}, {Lo: 0x10a0, Hi: 0x1dbf, Stride: 1},
		{Lo: 0x1e9e, Hi: 0x1e9e, Stride: 1}, {Lo: 0x1efa, Hi: 0x1efe, Stride: 1}, {Lo: 0x2090, Hi: 0x209c, Stride: 1},
		{Lo: 0x2132, Hi: 0x2132, Stride: 1}, {Lo: 0x213b, Hi: 0x213c, Stride: 1}, {Lo: 0x2150, Hi: 0x2152, Stride: 1},
		{Lo: 0x2183, Hi: 0x2189, Stride: 1}, {Lo: 0x2c00, Hi: 0x2d6f, Stride: 1}, {Lo: 0x321d, Hi: 0x321e, Stride: 1},
		{Lo: 0x3244, Hi: 0x3250, Stride: 1}, {Lo: 0x327c, Hi: 0x327e, Stride: 1}, {Lo: 0x32cc, Hi: 0x32cf, Stride: 1},
		{Lo: 0x32ff, Hi: 0x32ff, Stride: 1}, {Lo: 0x3377, Hi: 0x337a, Stride: 1}, {Lo: 0x33de, Hi: 0x33df, Stride: 1},
		{Lo: 0x33ff, Hi: 0xf901, Stride: 1}, {Lo: 0xfa2e, Hi: 0xfa2f, Stride: 1}, {Lo: 0xfa6b, Hi: 0xfad9, Stride: 1},
		{Lo: 0xfe10, Hi: 0xfe19, Stride: 1}, {Lo: 0xfe47, Hi: 0xfe48, Stride: 1},
	},
	R32: []unicode.Range32{{Lo: 0x10426, Hi: 0x1d15d, Stride: 1}, {Lo: 0x1d4c1, Hi: 0x1d4c1, Stride: 1}, {Lo: 0x1d60f, Hi: 0x2fa1d, Stride: 1}},
}
