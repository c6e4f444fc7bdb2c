package search

import (
	"cmp"
	"context"
	"slices"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

func (s *subject) memberOf() (dns []string, _ error) {
	groups, err := s.above(s.node.Normal(), s.Catalog.Safeguards().GetNestedGroups())
	for _, g := range groups {
		dns = append(dns, g.node.DN)
	}
	return dns, err
}

// groupIn returns the normalised DN of the one group that an item asks memberOf for, or "", and whether groups within it count.
func (r *reader) groupIn(item *match.Item, kind catalog.Kind) (normalDN string, chained bool) {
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
	id, err := s.Named(normalDN)
	if err != nil || id == layout.Root {
		return false, err
	}
	g, err := s.group(id)
	if err != nil {
		return false, err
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
	return slices.ContainsFunc(groups, func(other *group) bool { return other.entry.ID == g.entry.ID }), err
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
	slices.SortFunc(groups, func(a, b *group) int { return cmp.Compare(a.entry.ID, b.entry.ID) })
	r.chains[item] = groups
	return groups, nil
}

// testMembers answers an item on a member attribute by the members that the entry does not list.
func (s *subject) testMembers(item *match.Item) (bool, error) {
	chained := item.InChain != "" && listsMembers(s.Catalog.KindOf(item.Attribute))
	switch {
	case chained && s.unindexed:
		return (&group{subject: s}).holds(item.InChain, true)
	case chained:
		groups, err := s.chain(item)
		_, found := slices.BinarySearchFunc(groups, s.entry.ID, func(g *group, id layout.ID) int { return cmp.Compare(g.entry.ID, id) })
		return found, err
	}
	return s.testDynamic(item)
}

// addGroups adds groups that have been found.
func (s *idSet) addGroups(groups []*group, err error) (outcome, error) {
	if err != nil || slices.ContainsFunc(groups, func(g *group) bool { return !s.keep(g.entry.ID) }) {
		return many, err
	}
	return few, nil
}

// addMembers adds the members of the group with a normalised DN.
func (s *idSet) addMembers(normalDN string, chained bool) (found outcome, _ error) {
	id, err := s.Named(normalDN)
	if err != nil || id == layout.Root {
		return few, err
	}
	g, err := s.group(id)
	if err != nil {
		return many, err
	}
	add := func(g *group) (spent bool, err error) {
		found = many
		spent, err = g.memberAttributes(func(a layout.Attribute, _ catalog.Kind) (bool, error) { return a.Len() > s.budget, nil })
		if !spent && err == nil {
			spent, err = g.eachListed(func(id layout.ID) (bool, error) { return !s.keep(id), nil })
		}
		switch {
		case spent || err != nil:
		case !g.showsDynamic():
			found = few
		case chained:
			found = unindexed // Its dynamic members may be groups.
		default:
			found, err = s.addSelected(g)
		}
		return found != few, err
	}
	if chained {
		_, err = s.within(g, add)
	} else {
		_, err = add(g)
	}
	return found, err
}

// Member reports whether a client, by its entry, is in the group with a normalised DN, for the access
// rules: never by a group's URL. With byUID set, a memberUid that has one of its uids counts too.
func (s Source) Member(groupDN string, client tree.Entry, node *tree.Node, byUID bool) (bool, error) {
	r := s.reader(context.Background(), nil).static()
	id, err := r.Named(groupDN)
	if err != nil || id == layout.Root {
		return false, err
	}
	g, err := r.group(id)
	if err != nil {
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
			_, member, err = s.Lookup(id, g.entry.Attributes[i], normal)
		}
		return err
	})
	return member, err
}
