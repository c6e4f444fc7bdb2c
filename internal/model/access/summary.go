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
		_, _ = fmt.Fprintf(w, ";%d %t %q %t %t %t", r.level, r.who == self, r.subtree, r.listed, r.entry, r.secrets)
		for _, t := range r.types {
			_, _ = fmt.Fprintf(w, " %s", t.OID())
		}
	}
}

// Uneven reports whether a move within the subtree at top can change what the client sees of an entry.
func (g *Grant) Uneven(top string) bool {
	return slices.ContainsFunc(g.rules, func(r rule) bool { return r.subtree != top && names.Within(r.subtree, top) })
}
