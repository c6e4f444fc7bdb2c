package search

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

func (s *subject) memberOf() (dns []string, _ error) {
	groups, err := s.above(s.node.Normal(), s.Catalog.Safeguards().GetNestedGroups())
	dns = make([]string, len(groups))
	for i, g := range groups {
		dns[i] = g.node.DN
	}
	return dns, err
}

// groupIn returns the normalised DN of the one group that an item asks memberOf for, or "", and whether groups within it count.
func (r *reader) groupIn(item *match.Item, kind *catalog.Kind) (normalDN string, chained bool) {
	switch {
	case kind.Name != catalog.MemberOf:
		return "", false
	case item.Kind == filter.Equal && item.Indexes(kind.Type):
		return string(item.Keys[0]), r.Catalog.Safeguards().GetNestedGroups()
	}
	return item.InChain, true
}

// isMember reports whether the entry is in the group with a normalised DN.
func (s *subject) isMember(normalDN string, chained bool) (bool, error) {
	g, err := s.groupNamed(normalDN)
	if g == nil || err != nil {
		return false, err
	}
	if _, listed := slices.BinarySearch(g.members, s.entry.ID); listed {
		return true, nil
	}
	return g.holds(s.node.Normal(), chained)
}

// holds reports whether the entry with a normalised DN is a member, if chained is set through other groups too.
func (g *group) holds(normalDN string, chained bool) (bool, error) {
	switch has, err := g.has(normalDN); {
	case has || err != nil || !chained:
		return has, err
	case g.unindexed:
		return g.within(g, func(inner *group) (bool, error) { return inner.has(normalDN) })
	}
	groups, err := g.above(normalDN, true)
	return slices.ContainsFunc(groups, func(other *group) bool { return other.node.ID == g.node.ID }), err
}

// chain returns the groups that match an in-chain item on a member attribute, in order of ID.
func (r *reader) chain(item *match.Item) ([]*group, error) {
	if groups, known := r.chains[item]; known {
		return groups, nil
	}
	groups, err := r.above(item.InChain, true)
	if err != nil {
		return nil, err
	}
	if r.chains == nil || len(r.chains) == maxGroups {
		r.chains = map[*match.Item][]*group{}
	}
	slices.SortFunc(groups, func(a, b *group) int { return cmp.Compare(a.node.ID, b.node.ID) })
	r.chains[item] = groups
	return groups, nil
}

// testMembers answers an item on a member attribute by the members that the entry does not list.
func (s *subject) testMembers(item *match.Item) (bool, error) {
	chained := item.InChain != "" && listsMembers(new(s.Catalog.KindOf(item.Attribute)))
	switch {
	case chained && s.unindexed:
		return (&group{subject: *s}).holds(item.InChain, true)
	case chained:
		groups, err := s.chain(item)
		_, found := slices.BinarySearchFunc(groups, s.entry.ID, func(g *group, id layout.ID) int { return cmp.Compare(g.node.ID, id) })
		return found, err
	}
	return s.testDynamic(item)
}

func idsOf(groups []*group, err error) (ids []layout.ID, _ error) {
	for _, g := range groups {
		ids = append(ids, g.node.ID)
	}
	return ids, err
}

// members returns the lead to the members of the group with a normalised DN.
func (f finder) members(normalDN string, chained bool) lead {
	return &lateLead{find: func() (lead, error) {
		g, err := f.groupNamed(normalDN)
		if g == nil || err != nil {
			return knownIDs{}, err
		}
		listed := &memberLead{finder: f, group: g, chained: chained}
		if chained || !g.showsDynamic() {
			return listed, nil
		}
		selected, err := f.selectedBy(g)
		return anyOf(listed, selected), err
	}}
}

// memberLead has the entries that a group lists, if chained is set through other groups too.
type memberLead struct {
	finder
	group   *group
	chained bool
}

func (l *memberLead) guess() (estimate, error) {
	count, err := l.group.size()
	return estimate{count, count * lookUpCost}, err
}

func (l *memberLead) gather(budget int) (ids []layout.ID, found outcome, err error) {
	add := func(g *group) (done bool, _ error) {
		if l.chained && g.showsDynamic() {
			found = unindexed // Its dynamic members may be groups.
			return true, nil
		}
		if size, err := g.size(); err != nil || size > budget-len(ids) {
			found = many
			return true, err
		}
		listed, err := g.listed()
		ids = append(ids, listed...)
		return false, err
	}
	if l.chained {
		_, err = l.within(l.group, add)
	} else {
		_, err = add(l.group)
	}
	return l.known(ids), found, err
}

// Member reports whether a client, by its entry, is in the group with a normalised DN, for the access
// rules: never by a group's URL. With byUID set, a memberUid that has one of its uids counts too.
func (s Source) Member(groupDN string, client tree.Entry, node *tree.Node, byUID bool) (bool, error) {
	r := s.omniscient().static()
	g, err := r.groupNamed(groupDN)
	if g == nil || err != nil {
		return false, err
	}
	member, err := g.holds(node.Normal(), s.Catalog.Safeguards().GetNestedGroups())
	i := g.entry.Find(catalog.MemberUID)
	if member || err != nil || !byUID || i < 0 {
		return member, err
	}
	kind, err := s.Catalog.Kind(catalog.MemberUID)
	if err != nil {
		return false, err
	}
	err = s.EachValueOfType(client, catalog.UID, func(uid string) (err error) {
		if normal, unfit := kind.Normal(uid); unfit == nil && !member {
			_, member, err = s.Lookup(g.node.ID, g.entry.Attributes[i], normal)
		}
		return err
	})
	return member, err
}
