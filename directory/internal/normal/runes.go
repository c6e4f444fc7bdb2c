package normal

import (
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// runeTable holds what prepare makes of each rune of the first plane by itself, learned as it is met.
// Most letters are prepared alike whatever stands beside them, and a table is twenty times as fast.
type runeTable [1 << 16]atomic.Uint32

// Any other value in a runeTable is the prepared rune.
const (
	unlearned = 0
	// entangled is a rune that may combine with the one before it, or becomes several or none.
	entangled = 1
)

var exactRunes, foldedRunes runeTable

// appendRuneByRune appends prepare(s, fold), but for the case of ASCII, unless s has a rune that is entangled.
func appendRuneByRune(dst []byte, s string, fold bool) (_ []byte, simple bool) {
	table := &exactRunes
	if fold {
		table = &foldedRunes
	}
	for _, r := range s {
		if ' ' <= r && r <= '~' {
			dst = append(dst, byte(r))
			continue
		}
		if int(r) >= len(table) {
			return dst, false
		}
		prepared := table[r].Load()
		if prepared == unlearned {
			prepared = learn(r, fold)
			table[r].Store(prepared)
		}
		if prepared == entangled {
			return dst, false
		}
		dst = utf8.AppendRune(dst, rune(prepared))
	}
	return dst, true
}

// learn follows the steps of prepare. If each starts a new segment of text, the rune's neighbours cannot matter.
func learn(r rune, fold bool) uint32 {
	mapped := strings.Map(mapRune, string(r))
	split := norm.NFKD.String(mapped)
	steps := []string{mapped, split}
	if fold {
		steps = append(steps, norm.NFKD.String(strings.ToLower(folder.String(split))))
	}
	for _, step := range steps {
		if step == "" || !norm.NFKC.PropertiesString(step).BoundaryBefore() {
			return entangled
		}
	}
	prepared := prepare(string(r), fold)
	if first, size := utf8.DecodeRuneInString(prepared); size == len(prepared) && first > entangled {
		return uint32(first)
	}
	return entangled
}
