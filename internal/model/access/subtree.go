package access

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/model/names"
)

// AllowsSubtree reports whether the client may write top, and every entry that could be below it.
func (g *Grant) AllowsSubtree(top Target) bool {
	return !slices.ContainsFunc(g.places(top), func(prefix string) bool {
		return !g.Allows(Write, top.below(prefix), nil) || !top.Leaf && g.AsksParents() && !g.Allows(Write, top.below(prefix), Children)
	})
}

// AsksParents reports whether an add, a delete or a rename also needs Write on the parent's Children.
func (g *Grant) AsksParents() bool { return g.all.asksParents }

// AllowsMove reports whether the client may give a subtree another normalised DN. It must be
// able to write it in both places, and must gain no access by the move: otherwise it
// could carry hidden values to where it may read them.
func (g *Grant) AllowsMove(from Target, newDN string) bool {
	renamed := moved{from.Entry, g.changedByMove(from.DN, newDN)}
	to := Target{DN: newDN, Entry: Arriving{renamed}, Leaf: from.Leaf}
	if !g.AllowsSubtree(from) || !g.AllowsSubtree(to) {
		return false
	}
	to.Entry = renamed
	types := g.all.schema.Attributes()
	for _, prefix := range append(g.places(from), g.places(to)...) {
		before, after := from.below(prefix), to.below(prefix)
		if g.gainsProxy(before, after, renamed) {
			return false
		}
		if !g.tellsApart(before.DN, after.DN, renamed) {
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

// gainsProxy reports whether a move could let the client act as an entry.
func (g *Grant) gainsProxy(before, after Target, m moved) bool {
	return !g.MayActAs(before) && slices.ContainsFunc(g.proxies, func(r rule) bool {
		holds, known := r.holdsOf(after.Entry)
		return r.reaches(after.DN) && (holds || !known) && (!r.reaches(before.DN) || slices.ContainsFunc(r.conditions, m.unsettles))
	})
}

// tellsApart reports whether one entry could fare differently under two names.
func (g *Grant) tellsApart(a, b string, m moved) bool {
	return slices.ContainsFunc(g.rules, func(r rule) bool {
		return r.reaches(a) != r.reaches(b) || r.who == self && (a == g.client) != (b == g.client) ||
			r.reaches(a) && slices.ContainsFunc(r.conditions, m.unsettles)
	})
}

// moved is an entry under a name that it has yet to get. What a filter says of the attributes that change with that is not known.
type moved struct {
	before  Entry
	changed []*schema.AttributeType
}

// Awaited returns an entry that is to be added under a name which a group lists already. It will
// be in that group at once, so what a filter says of its memberOf is not known.
func (g *Grant) Awaited(e Entry) Entry {
	return moved{e, []*schema.AttributeType{g.all.schema.Attribute("memberOf")}}
}

func (m moved) Holds(condition *match.Matcher) (holds, known bool) {
	if m.before == nil || m.unsettles(condition) {
		return false, false
	}
	return m.before.Holds(condition)
}

func (m moved) unsettles(condition *match.Matcher) bool {
	if item := condition.Item; item != nil {
		return item.InDN() || slices.ContainsFunc(m.changed, func(t *schema.AttributeType) bool {
			return item.Selects(schema.Description{Type: t, Options: item.Attribute.Options})
		})
	}
	return slices.ContainsFunc(condition.Children, m.unsettles)
}

// changedByMove lists the attributes that an entry may have other values of under another normalised DN.
func (g *Grant) changedByMove(from, to string) []*schema.AttributeType {
	s := g.all.schema
	changed := []*schema.AttributeType{s.Attribute("memberOf"), s.Attribute("entryDN")}
	old, _, _ := strings.Cut(from, ",")
	if fresh, _, _ := strings.Cut(to, ","); fresh != old {
		for ava := range strings.SplitSeq(old+"+"+fresh, "+") {
			if name, _, _ := strings.Cut(ava, "="); s.Attribute(name) != nil {
				changed = append(changed, s.Attribute(name))
			}
		}
	}
	return changed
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
	for _, r := range slices.Concat(g.rules, g.proxies) {
		add(r.place)
	}
	return prefixes
}
