package search

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
)

// MaxGroupDepth is how many levels of groups within groups count.
const MaxGroupDepth = 32

// An entry is a memberOf each group that has its DN as a value of one of these, with any options.
var membership = [...]string{catalog.Member, catalog.UniqueMember}

func listsMembers(kind catalog.Kind) bool { return slices.Contains(membership[:], kind.Type.Name()) }

// group is an entry that has members, as far as the reader may see it.
type group struct {
	*subject
	// hidden is set if the reader may not see the entry.
	hidden bool
	// parents lists the groups that have this one as a member, once looked is set.
	parents []*group
	looked  bool
}

// maxGroups bounds how many groups a search remembers.
const maxGroups = 1024

func (r *reader) group(id layout.ID) (*group, error) {
	if g := r.groups[id]; g != nil {
		return g, nil
	}
	e, node, err := r.ByID(id)
	if err != nil {
		return nil, err
	}
	g := &group{subject: r.subject(e, node)}
	visible, err := g.screen()
	if r.groups == nil || len(r.groups) == maxGroups {
		r.groups = map[layout.ID]*group{}
	}
	g.hidden, r.groups[id] = !visible, g
	return g, err
}

// shows reports whether the reader may see the group's values of an attribute.
func (g *group) shows(kind catalog.Kind) bool { return !g.hidden && g.sees(kind.Description) }

// nests reports whether the group passes its members on to the groups that have it. That goes by the structural
// class, which cannot change: users could otherwise list others in their own entry, and so bring them into their groups.
func (g *group) nests() bool { return g.Catalog.IsGroupClass(g.entry.First(catalog.StructuralClass)) }

// memberAttributes visits those of the group's member attributes that the reader may see, until visit reports true.
func (g *group) memberAttributes(visit func(layout.Attribute, catalog.Kind) (bool, error)) (bool, error) {
	for _, a := range g.entry.Attributes {
		kind, err := g.Catalog.Kind(a.Name)
		if err != nil {
			return false, err
		}
		if listsMembers(kind) && g.shows(kind) {
			if done, err := visit(a, kind); done || err != nil {
				return done, err
			}
		}
	}
	return false, g.failure
}

// has reports whether the entry with a normalised DN is a member of this very group. It reads no index.
func (g *group) has(normalDN string) (bool, error) {
	listed, err := g.memberAttributes(func(a layout.Attribute, _ catalog.Kind) (bool, error) {
		_, found, err := g.Lookup(g.entry.ID, a, normalDN)
		return found, err
	})
	if listed || err != nil || !g.showsDynamic() {
		return listed, err
	}
	return g.selects(normalDN)
}

// eachListed visits the entries that the group lists, until visit reports true.
func (g *group) eachListed(visit func(layout.ID) (bool, error)) (bool, error) {
	return g.memberAttributes(func(a layout.Attribute, kind catalog.Kind) (done bool, _ error) {
		err := g.EachValue(g.entry.ID, a, func(member string) error {
			normal, err := kind.Normal(member)
			if err != nil {
				return err
			}
			id, err := g.Named(normal)
			if err == nil && id != layout.Root {
				done, err = visit(id)
			}
			if done {
				return errStopped
			}
			return cmp.Or(err, g.ctx.Err())
		})
		if done {
			return true, nil
		}
		return false, err
	})
}

// direct returns the groups that have the entry with a normalised DN as a member, oldest first.
func (r *reader) direct(normalDN string) (groups []*group, _ error) {
	if r.unindexed {
		return nil, directory.ErrUnwilling.Errorf("a condition can test memberOf only for equality, or in a chain")
	}
	for _, name := range membership {
		kind, err := r.Catalog.Kind(name)
		if err != nil {
			return nil, err
		}
		for id, err := range r.Holders(kind, normalDN) {
			var g *group
			if err == nil {
				g, err = r.group(id)
			}
			if err != nil {
				return nil, err
			}
			if g.shows(kind) {
				groups = append(groups, g)
			}
		}
	}
	dynamic, err := r.selecting(normalDN)
	groups = append(groups, dynamic...)
	slices.SortFunc(groups, func(a, b *group) int { return cmp.Compare(a.entry.ID, b.entry.ID) })
	return slices.CompactFunc(groups, func(a, b *group) bool { return a.entry.ID == b.entry.ID }), err
}

// above returns the groups of the entry with a normalised DN and, if chained is set, then their groups, level by level.
func (r *reader) above(normalDN string, chained bool) ([]*group, error) {
	groups, err := r.direct(normalDN)
	if err != nil || !chained {
		return groups, err
	}
	seen := map[layout.ID]bool{}
	for _, g := range groups {
		seen[g.entry.ID] = true
	}
	for depth, first := 1, 0; depth < MaxGroupDepth && first < len(groups); depth++ {
		level := groups[first:]
		first = len(groups)
		for _, g := range level {
			if !g.looked && g.nests() {
				if g.parents, err = r.direct(g.node.Normal()); cmp.Or(err, r.ctx.Err()) != nil {
					return nil, cmp.Or(err, r.ctx.Err())
				}
				g.looked = true
			}
			for _, parent := range g.parents {
				if !seen[parent.entry.ID] {
					seen[parent.entry.ID], groups = true, append(groups, parent)
				}
			}
		}
	}
	return groups, nil
}

// within visits top and, level by level, the groups that are listed within it, until visit reports true.
func (r *reader) within(top *group, visit func(*group) (bool, error)) (bool, error) {
	seen, level := map[layout.ID]bool{top.entry.ID: true}, []layout.ID{top.entry.ID}
	for depth := 0; depth < MaxGroupDepth && len(level) > 0; depth++ {
		var next []layout.ID
		for _, id := range level {
			g, err := r.group(id)
			if err != nil {
				return false, err
			}
			if depth > 0 && !g.nests() {
				continue
			}
			if done, err := visit(g); done || err != nil {
				return done, err
			}
			if _, err := g.eachListed(func(id layout.ID) (bool, error) {
				if !seen[id] {
					seen[id], next = true, append(next, id)
				}
				return false, nil
			}); err != nil {
				return false, err
			}
		}
		level = next
	}
	return false, nil
}
