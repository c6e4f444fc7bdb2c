package access

import (
	"strings"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/names"
)

// Grant is what one client may do. It never changes. Its methods take normalised
// DNs, and nil in place of an attribute type means the entry itself: its name and
// whether it exists.
type Grant struct {
	schema *schema.Schema
	client string
	// rules holds only those that are for this client.
	rules []rule
}

// Allows reports whether the client has a level of access to an attribute of an entry.
func (g *Grant) Allows(level Level, dn string, t *schema.AttributeType) bool {
	for i := range g.rules {
		r := &g.rules[i]
		if r.who == self && dn != g.client || !r.covers(t) || !names.Within(dn, r.subtree) {
			continue
		}
		// Changing one's password is no reason to see its hash, which a borrowed session could carry off.
		if level == Read && r.level == Write && r.who == self && t != nil && t.Secret() {
			return false
		}
		return r.level >= level
	}
	return false
}

// Visibility reports whether the client may see an entry, and which of its attributes.
func (g *Grant) Visibility(dn string) (visible bool, attribute func(schema.Description) bool) {
	if !g.Allows(Read, dn, nil) {
		return false, nil
	}
	return true, func(d schema.Description) bool { return g.Allows(Read, dn, d.Type) }
}

// AllowsSubtree reports whether the client may write every entry that could be at or below top.
func (g *Grant) AllowsSubtree(top string) bool {
	for _, prefix := range g.places(top) {
		if !g.Allows(Write, prefix+top, nil) {
			return false
		}
	}
	return true
}

// AllowsMove reports whether the client may give a subtree another name. It must be
// able to write it in both places, and must gain no access by the move: otherwise it
// could carry hidden values to where it may read them.
func (g *Grant) AllowsMove(from, to string) bool {
	if !g.AllowsSubtree(from) || !g.AllowsSubtree(to) {
		return false
	}
	types := g.schema.Attributes()
	for _, prefix := range append(g.places(from), g.places(to)...) {
		before, after := prefix+from, prefix+to
		for _, t := range types {
			for _, level := range [...]Level{Read, Write} {
				if g.Allows(level, after, t) && !g.Allows(level, before, t) {
					return false
				}
			}
		}
	}
	return true
}

// places returns prefixes that, put before top, give one name for each part of that
// subtree in which the rules could decide differently.
func (g *Grant) places(top string) []string {
	const anyChild = "*,"
	prefixes := []string{"", anyChild}
	add := func(name string) {
		if name != top && names.Within(name, top) {
			prefix := strings.TrimSuffix(name, top)
			prefixes = append(prefixes, prefix, anyChild+prefix)
		}
	}
	add(g.client)
	for _, r := range g.rules {
		add(r.subtree)
	}
	return prefixes
}
