// Package promise lets a test hold an interface to what earlier releases offered.
//
// The interface is a list of lines, and a file records those that were promised. A line
// may be added, with -promise, but never changed or removed. Start at Keep.
package promise

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
)

var record = flag.Bool("promise", false, "record what has been added to the interfaces, for good")

// Keep fails the test if a promised line is gone, or a new one is not recorded yet.
func Keep(t *testing.T, path string, offered []string) {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range missing(promised, offered) {
		t.Errorf("this would break programs; it is gone or has changed: %s", line)
	}
	added := missing(offered, promised)
	if len(added) > 0 && !*record {
		t.Errorf("these are new, and will be permanent; if that is meant, run this test with -promise:\n%s", strings.Join(added, "\n"))
	} else if len(added) > 0 {
		all := slices.Sorted(slices.Values(append(promised, added...)))
		if err := os.WriteFile(path, []byte(strings.Join(all, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

// missing returns the lines that others lacks.
func missing(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
}
