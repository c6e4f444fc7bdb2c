package access

import (
	"math/bits"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/match"
)

// Visibility reports whether the client may see an entry, and which of its attributes.
// With no entry at hand it reports whether any entry of that name could be seen.
func (g *Grant) Visibility(dn string, entry Entry) (visible bool, attribute func(schema.Description) bool) {
	if !g.particular && len(g.rules) <= maxInOutlook {
		o := g.outlookOn(dn)
		return o.attribute != nil, o.attribute
	}
	e := Target{DN: dn}
	if g.particular && entry != nil {
		e.Entry = &remembered{Entry: entry, answers: map[*match.Matcher]bool{}}
	}
	if !g.allows(Read, e, nil, entry == nil) {
		return false, nil
	}
	return true, g.readable(e.DN, e.Entry)
}

func (g *Grant) readable(dn string, entry Entry) func(schema.Description) bool {
	return func(d schema.Description) bool { return g.Allows(Read, Target{DN: dn, Entry: entry}, d.Type) }
}

// remembered tests each condition once, however many attributes are asked about.
type remembered struct {
	Entry
	answers map[*match.Matcher]bool
}

func (r *remembered) Holds(m *match.Matcher) (holds, known bool) {
	if holds, known = r.answers[m]; !known {
		if holds, known = r.Entry.Holds(m); known {
			r.answers[m] = holds
		}
	}
	return holds, known
}

// outlook is what a client sees of all entries that the same rules reach, if no rule asks about an entry.
type outlook struct {
	// reaching has a bit for each of those rules.
	reaching uint64
	// attribute is nil if the entries are hidden.
	attribute func(schema.Description) bool
}

const maxInOutlook = 64

func (g *Grant) outlookOn(dn string) *outlook {
	var reaching uint64
	for i := range g.rules {
		if g.reaches(&g.rules[i], dn) {
			reaching |= 1 << i
		}
	}
	o := g.latest.Load()
	if o == nil || o.reaching != reaching {
		o = g.newOutlook(reaching, Target{DN: dn})
		g.latest.Store(o)
	}
	return o
}

func (g *Grant) newOutlook(reaching uint64, example Target) *outlook {
	if !g.Allows(Read, example, nil) {
		return &outlook{reaching: reaching}
	}
	return &outlook{reaching, func(d schema.Description) bool {
		for left := reaching; left != 0; left &= left - 1 {
			if r := &g.rules[bits.TrailingZeros64(left)]; r.covers(d.Type) {
				return g.gives(r, Read, example, d.Type)
			}
		}
		return false
	}}
}
