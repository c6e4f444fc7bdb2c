package access

import (
	"fmt"
	"io"
	"slices"

	"github.com/repnode/repnode/internal/model/names"
)

// Summarize writes a text that differs whenever two grants may differ in what they allow.
func (g *Grant) Summarize(w io.Writer) {
	_, _ = fmt.Fprintf(w, "%q", g.client) // Its writers are hashes, which never fail.
	for _, r := range g.rules {
		_, _ = fmt.Fprintf(w, ";%d %t %q %t %t %t", r.level, r.who == self, r.place, r.narrowed, r.entry, r.secrets)
		for _, t := range r.types {
			_, _ = fmt.Fprintf(w, " %s", t.OID())
		}
		// Left out for the other rules, so that the cookies of the first release stay good.
		if r.particular() {
			_, _ = fmt.Fprintf(w, " %d %q %q", r.scope, r.filter, r.written)
		}
	}
}

// Uneven reports whether a move within the subtree at top can change what the client sees of an entry.
func (g *Grant) Uneven(top string) bool {
	return g.particular || slices.ContainsFunc(g.rules, func(r rule) bool { return r.place != top && names.Within(r.place, top) })
}
