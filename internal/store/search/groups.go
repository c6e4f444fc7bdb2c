package search

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// MaxGroupDepth is how many levels of groups within groups count.
const MaxGroupDepth = 32

// An entry is a memberOf each group that has its DN as a value of one of these, with any options.
var membership = [...]string{catalog.Member, catalog.UniqueMember}

func listsMembers(kind *catalog.Kind) bool { return slices.Contains(membership[:], kind.Type.Name()) }

// group is an entry that has members, as far as the reader may see it. Its name is enough for memberOf,
// so its entry is absent until load.
type group struct {
	subject
	// facts answers the access rules.
	facts unloaded
	// hidden is set if the reader may not see the entry.
	hidden bool
	// shown is the last attribute that has turned out to be visible.
	shown *catalog.Kind
	// members holds the sorted IDs of the entries that it lists, once they have been needed.
	members []layout.ID
	// parents lists the groups that have this one as a member, once looked is set.
	parents []*group
	looked  bool
}

// These bound how many groups a search remembers, and how many of their members.
const (
	maxGroups  = 4096
	maxMembers = 1 << 20
)

// unloadedGroup returns a group that may not be loaded.
func (r *reader) unloadedGroup(id layout.ID) (*group, error) {
	if g := r.groups[id]; g != nil {
		return g, nil
	}
	node, err := r.Parent(id)
	if err != nil {
		return nil, err
	}
	var g *group
	if len(r.spareGroups) > 0 {
		g, r.spareGroups = &r.spareGroups[0], r.spareGroups[1:]
	} else {
		g = new(group)
	}
	g.reader, g.node, g.facts = r, node, unloaded{reader: r, node: node}
	if r.visibility != nil {
		var visible bool
		visible, g.visible = r.visibility(node.Normal(), &g.facts)
		g.hidden = !visible
	}
	if r.groups == nil || len(r.groups) == maxGroups || r.members > maxMembers {
		r.groups, r.named, r.members = map[layout.ID]*group{}, nil, 0
	}
	r.groups[id] = g
	return g, g.facts.failure
}

func (g *group) load() (err error) {
	if g.entry.Entry == nil {
		g.entry, err = g.Load(g.node.ID)
	}
	return err
}

func (r *reader) group(id layout.ID) (*group, error) {
	g, err := r.unloadedGroup(id)
	if err != nil {
		return nil, err
	}
	return g, g.load()
}

// groupNamed returns the group with a normalised DN, or nil.
func (r *reader) groupNamed(normalDN string) (g *group, _ error) {
	if g, known := r.named[normalDN]; known {
		return g, nil
	}
	id, err := r.Named(normalDN)
	if err == nil && id != layout.Root {
		g, err = r.group(id)
	}
	if err != nil {
		return nil, err
	}
	if r.named == nil {
		r.named = map[string]*group{}
	}
	r.named[normalDN] = g
	return g, nil
}

// shows reports whether the reader may see the group's values of an attribute.
func (g *group) shows(kind *catalog.Kind) bool {
	if g.shown != kind && !g.hidden && g.sees(kind.Description) {
		g.shown = kind
	}
	return g.shown == kind
}

// nests reports whether the group passes its members on to the groups that have it. That goes by the structural
// class, which cannot change: users could otherwise list others in their own entry, and so bring them into their groups.
func (g *group) nests() bool { return g.Catalog.IsGroupClass(g.entry.First(catalog.StructuralClass)) }

// memberAttributes visits those of the group's member attributes that the reader may see, until visit reports true.
func (g *group) memberAttributes(visit func(layout.Attribute, *catalog.Kind) (bool, error)) (bool, error) {
	for _, a := range g.entry.Attributes {
		kind, err := g.Catalog.SharedKind(a.Name)
		if err != nil {
			return false, err
		}
		if listsMembers(kind) && g.shows(kind) {
			if done, err := visit(a, kind); done || err != nil {
				return done, err
			}
		}
	}
	return false, cmp.Or(g.failure, g.facts.failure)
}

// has reports whether the entry with a normalised DN is a member of this very group. It reads no index.
func (g *group) has(normalDN string) (bool, error) {
	listed, err := g.memberAttributes(func(a layout.Attribute, _ *catalog.Kind) (bool, error) {
		_, found, err := g.Lookup(g.entry.ID, a, normalDN)
		return found, err
	})
	if listed || err != nil || !g.showsDynamic() {
		return listed, err
	}
	return g.selects(normalDN)
}

// size returns how many values the group lists.
func (g *group) size() (values int, _ error) {
	_, err := g.memberAttributes(func(a layout.Attribute, _ *catalog.Kind) (bool, error) {
		values += a.Len()
		return false, nil
	})
	return values, err
}

// listed returns the sorted IDs of the entries that the group lists. They must not be changed.
func (g *group) listed() ([]layout.ID, error) {
	if g.members != nil {
		return g.members, nil
	}
	ids := []layout.ID{}
	_, err := g.memberAttributes(func(a layout.Attribute, kind *catalog.Kind) (bool, error) {
		values, err := g.Values(g.entry.ID, a)
		names := tree.Resolver{Tree: g.Tree, Kind: kind}
		ids = slices.Grow(ids, len(values))
		for i := 0; i < len(values) && err == nil; i++ {
			var id layout.ID
			if id, err = names.Resolve(values[i]); id != layout.Root {
				ids = append(ids, id)
			}
			err = cmp.Or(err, g.ctx.Err())
		}
		return false, err
	})
	if err != nil {
		return nil, err
	}
	g.members = distinct(ids)
	g.reader.members += len(g.members)
	return g.members, nil
}

// usedMemberKinds returns the member attributes that any entry has. Most directories use only one.
func (r *reader) usedMemberKinds() (used []*catalog.Kind, _ error) {
	if r.Memo == nil {
		r.Memo = new(Memo)
	}
	if known := r.Memo.memberKinds.Load(); known != nil {
		return *known, nil
	}
	for _, name := range membership {
		kind, err := r.Catalog.SharedKind(name)
		found := false
		if err == nil {
			_, found, err = kv.First(r.KV, kind.Ordered.All())
		}
		if err != nil {
			return nil, err
		} else if found {
			used = append(used, kind)
		}
	}
	r.Memo.memberKinds.Store(new(used))
	return used, nil
}

// direct returns the groups that have the entry with a normalised DN as a member, oldest first. They may not be loaded.
func (r *reader) direct(normalDN string) (groups []*group, _ error) {
	if r.unindexed {
		return nil, directory.ErrUnwilling.Errorf("a condition can test memberOf only for equality, or in a chain")
	}
	kinds, err := r.usedMemberKinds()
	if err != nil {
		return nil, err
	}
	for _, kind := range kinds {
		ids, err := r.Holders(*kind, normalDN)
		if err != nil {
			return nil, err
		}
		groups = slices.Grow(groups, len(ids))
		for _, id := range ids {
			g, err := r.unloadedGroup(id)
			if err != nil {
				return nil, err
			}
			if g.shows(kind) {
				groups = append(groups, g)
			} else if g.facts.failure != nil {
				return nil, g.facts.failure
			}
		}
	}
	dynamic, err := r.selecting(normalDN)
	groups = append(groups, dynamic...)
	slices.SortFunc(groups, func(a, b *group) int { return cmp.Compare(a.node.ID, b.node.ID) })
	return slices.CompactFunc(groups, func(a, b *group) bool { return a.node.ID == b.node.ID }), err
}

// above returns the groups of the entry with a normalised DN and, if chained is set, then their groups, level by level.
func (r *reader) above(normalDN string, chained bool) ([]*group, error) {
	groups, err := r.direct(normalDN)
	if err != nil || !chained {
		return groups, err
	}
	seen := map[layout.ID]bool{}
	for _, g := range groups {
		seen[g.node.ID] = true
	}
	for depth, first := 1, 0; depth < MaxGroupDepth && first < len(groups); depth++ {
		level := groups[first:]
		first = len(groups)
		for _, g := range level {
			if err := g.load(); err != nil {
				return nil, err
			}
			if !g.looked && g.nests() {
				if g.parents, err = r.direct(g.node.Normal()); cmp.Or(err, r.ctx.Err()) != nil {
					return nil, cmp.Or(err, r.ctx.Err())
				}
				g.looked = true
			}
			for _, parent := range g.parents {
				if !seen[parent.node.ID] {
					seen[parent.node.ID], groups = true, append(groups, parent)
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
			listed, err := g.listed()
			if err != nil {
				return false, err
			}
			for _, id := range listed {
				if !seen[id] {
					seen[id], next = true, append(next, id)
				}
			}
		}
		level = next
	}
	return false, nil
}
