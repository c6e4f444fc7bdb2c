package access

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/internal/model/names"
)

// AllowsSubtree reports whether the client may write top, and every entry that could be below it.
func (g *Grant) AllowsSubtree(top Target) bool {
	return !slices.ContainsFunc(g.places(top), func(prefix string) bool { return !g.Allows(Write, top.below(prefix), nil) })
}

// AllowsMove reports whether the client may give a subtree another normalised DN. It must be
// able to write it in both places, and must gain no access by the move: otherwise it
// could carry hidden values to where it may read them.
func (g *Grant) AllowsMove(from Target, newDN string) bool {
	to := Target{DN: newDN, Entry: Arriving{from.Entry}, Leaf: from.Leaf}
	if !g.AllowsSubtree(from) || !g.AllowsSubtree(to) {
		return false
	}
	to.Entry = from.Entry
	types := g.all.schema.Attributes()
	for _, prefix := range append(g.places(from), g.places(to)...) {
		before, after := from.below(prefix), to.below(prefix)
		if !g.tellsApart(before.DN, after.DN) {
			continue
		}
		for _, t := range types {
			for _, level := range [...]Level{Read, Write, Manage} {
				if g.allows(level, after, t, true) && !g.Allows(level, before, t) {
					return false
				}
			}
		}
	}
	return true
}

// tellsApart reports whether one entry could fare differently under two names.
func (g *Grant) tellsApart(a, b string) bool {
	return slices.ContainsFunc(g.rules, func(r rule) bool {
		return r.reaches(a) != r.reaches(b) || r.who == self && (a == g.client) != (b == g.client)
	})
}

func (e Target) below(prefix string) Target {
	if prefix == "" {
		return e
	}
	return Target{DN: prefix + e.DN}
}

// places returns prefixes that, put before top, give one name for each part of that
// subtree in which the rules could decide differently.
func (g *Grant) places(top Target) (prefixes []string) {
	if top.Leaf {
		return []string{""}
	}
	const anyChild = "*,"
	add := func(name string) {
		if names.Within(name, top.DN) {
			prefix := strings.TrimSuffix(name, top.DN)
			prefixes = append(prefixes, prefix, anyChild+prefix, anyChild+anyChild+prefix)
		}
	}
	add(top.DN)
	add(g.client)
	for _, r := range g.rules {
		add(r.place)
	}
	return prefixes
}
