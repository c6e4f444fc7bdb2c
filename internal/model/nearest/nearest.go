// Package nearest finds the name that was probably meant by a mistyped one.
package nearest

import (
	"iter"
	"unicode"
	"unicode/utf8"
)

// Among returns the name that the fewest edits make of typed, if one is close: one edit for
// three to five characters, and two for more. An edit adds, drops or replaces a character, or
// swaps two neighbours; case is ignored. Of equally close names, the first in byte order wins.
func Among(typed string, names iter.Seq[string]) (name string, found bool) {
	want := appendFolded(nil, typed)
	limit := min(len(want)/3, 2)
	var have []rune
	for candidate := range names {
		if extra := utf8.RuneCountInString(candidate) - len(want); extra > limit || -extra > limit {
			continue
		}
		have = appendFolded(have[:0], candidate)
		if n := edits(want, have, limit); n < limit || n == limit && (!found || candidate < name) {
			name, found, limit = candidate, true, n
		}
	}
	return name, found
}

func appendFolded(runes []rune, text string) []rune {
	for _, r := range text {
		runes = append(runes, unicode.ToLower(unicode.ToUpper(r)))
	}
	return runes
}

// edits counts the edits from a to b, or returns some number above limit.
// With so low a limit, trying each edit is cheaper than filling a table.
func edits(a, b []rune, limit int) int {
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	if len(a) == 0 || len(b) == 0 {
		return len(a) + len(b)
	}
	if limit == 0 {
		return 1
	}
	rest := min(edits(a[1:], b[1:], limit-1), edits(a[1:], b, limit-1), edits(a, b[1:], limit-1))
	if len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0] {
		rest = min(rest, edits(a[2:], b[2:], limit-1))
	}
	return 1 + rest
}
