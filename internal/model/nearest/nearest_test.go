package nearest

import (
	"fmt"
	"slices"
	"testing"
)

func TestAmong(t *testing.T) {
	names := []string{"mail", "main", "cn", "sn", "uid", "gid", "givenName", "telephoneNumber", "Jürgen"}
	for typed, want := range map[string]string{
		"mial": "mail", "MAIL": "mail", "email": "mail", "main": "main", "CN": "cn", "JURGEN": "Jürgen",
		"givnenam": "givenName", "telefoneNumber": "telephoneNumber",
		"maix": "mail", "xid": "gid", // Ties.
		"": "", "dn": "", "meal2": "", "phone": "",
	} {
		for range 2 {
			slices.Reverse(names)
			if got, found := Among(typed, slices.Values(names)); got != want || found != (want != "") {
				t.Errorf("Among(%q) = %q, %v; want %q", typed, got, found, want)
			}
		}
	}
}

// byTable is the textbook's optimal string alignment distance.
func byTable(a, b []rune) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			if d[i][j] = i + j; i == 0 || j == 0 {
				continue
			}
			d[i][j] = min(d[i-1][j], d[i][j-1], d[i-1][j-1]) + 1
			if a[i-1] == b[j-1] {
				d[i][j] = min(d[i][j], d[i-1][j-1])
			}
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				d[i][j] = min(d[i][j], d[i-2][j-2]+1)
			}
		}
	}
	return d[len(a)][len(b)]
}

func TestEditsAgreeWithTheTableOnAllShortWords(t *testing.T) {
	words := [][]rune{nil}
	for i := 0; len(words[i]) < 5; i++ {
		for _, r := range "abc" {
			words = append(words, append(slices.Clone(words[i]), r))
		}
	}
	for _, a := range words {
		for _, b := range words {
			if got, want := min(edits(a, b, 2), 3), min(byTable(a, b), 3); got != want {
				t.Fatalf("%q to %q takes %d edits, not %d", string(a), string(b), want, got)
			}
		}
	}
}

func BenchmarkAmong100000(b *testing.B) {
	names := make([]string, 100_000)
	for i := range names {
		names[i] = fmt.Sprintf("user.%06d", i)
	}
	for b.Loop() {
		Among("usre.05432x", slices.Values(names))
	}
}
