package normal

import (
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Sounds writes how each word of s sounds in English, separated by spaces, for
// approximate matching. Accents do not count; digits and other scripts stay as they are.
// No store keeps this form.
func Sounds(dst []byte, s string) ([]byte, bool) {
	folded, ok := CaseIgnore(nil, s, Whole)
	bare := strings.Map(func(r rune) rune {
		if 0x300 <= r && r <= 0x36f {
			return -1
		}
		return r
	}, norm.NFD.String(string(folded)))
	start := len(dst)
	for word := range strings.FieldsFuncSeq(bare, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsPunct(r) }) {
		if len(dst) > start {
			dst = append(dst, ' ')
		}
		dst = appendSound(dst, word)
	}
	return dst, ok
}

// spellings are the chief rules of Metaphone; the first that fits wins. A caret marks the start of the word.
var spellings = strings.NewReplacer(
	"^kn", "^n", "^gn", "^n", "^pn", "^n", "^wr", "^r", "^wh", "^w", "^x", "^s",
	"sch", "sk", "tch", "X", "chr", "kr", "ch", "X", "sh", "X", "th", "T", "ph", "f", "ght", "t",
	"tio", "Xo", "tia", "Xa", "sio", "Xo", "cia", "Xa", "dge", "je", "dgi", "ji",
	"ce", "se", "ci", "si", "cy", "sy", "ge", "je", "gi", "ji", "gy", "jy",
	"c", "k", "g", "k", "q", "k", "d", "t", "v", "f", "z", "s", "x", "ks",
)

func appendSound(dst []byte, word string) []byte {
	word = spellings.Replace("^" + word)[1:]
	for i := range len(word) {
		c := word[i]
		switch {
		case i == 0:
		case 'a' <= c && c <= 'z' && c == word[i-1], isVowel(c):
			continue
		case (c == 'h' || c == 'w' || c == 'y') && (i+1 == len(word) || !isVowel(word[i+1])):
			continue
		}
		dst = append(dst, c)
	}
	return dst
}

func isVowel(c byte) bool { return strings.IndexByte("aeiou", c) >= 0 }
