package access

import (
	"cmp"
	"slices"
	"strings"
	"unicode/utf8"
)

var keySynonyms = map[string]string{"attr": "attrs", "attributes": "attrs", "sub": "subtree", "onelevel": "one"}

// Tidy rewrites rules as people type them into the form that Parse takes: without capitals in
// keywords, and without spaces around commas. Parse itself stays strict, since nodes of every
// release read the stored text. A line that Parse takes is left as it is, and each keeps its number.
func Tidy(text string) string {
	var tidy strings.Builder
	for line := range strings.Lines(text) {
		tidy.WriteString(tidyLine(line))
	}
	return tidy.String()
}

func tidyLine(line string) string {
	typed, comment, err := split(line)
	if err != nil || !utf8.ValidString(line) {
		return line
	}
	var words []string
	for _, word := range typed {
		if last := len(words) - 1; last >= 0 && continues(words[last], word) {
			words[last] += word
			continue
		}
		key, _, _ := strings.Cut(word, "=")
		lower := strings.ToLower(key)
		words = append(words, cmp.Or(keySynonyms[lower], lower)+word[len(key):])
	}
	if slices.Equal(words, typed) {
		return line
	}
	written := slices.Clone(words)
	for i, word := range words {
		if key, value, assigns := strings.Cut(word, "="); assigns {
			written[i] = Word(key, value)
		}
	}
	tidy := strings.TrimSpace(strings.Join(append(written, comment), " ")) + line[len(strings.TrimRight(line, "\r\n")):]
	// Dropped quotes must not turn a word into two, or into a comment.
	if again, _, _ := split(tidy); !slices.Equal(again, words) {
		return line
	}
	return tidy
}

// continues reports whether only a space beside a comma parts next from a list of attributes or a DN.
func continues(word, next string) bool {
	key, value, _ := strings.Cut(word, "=")
	_, places := scopes[key]
	_, named := namedWhos[key]
	before, comma := strings.CutSuffix(value, ",")
	escaped := (len(before)-len(strings.TrimRight(before, `\`)))%2 == 1
	return (key == "attrs" || places || named) && (comma && !escaped || strings.HasPrefix(next, ","))
}
