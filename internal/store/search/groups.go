package search

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// An entry is a memberOf each group that has its DN as a value of one of these, with any options.
var membership = [...]string{catalog.Member, catalog.UniqueMember}

// named returns the ID of the entry with a normalised DN, or layout.Root.
func (s Source) named(normalDN string) (layout.ID, error) {
	id, _, err := s.Locate(catalog.Name{Path: s.Catalog.Path(normalDN)})
	return id, err
}

// memberAttribute is an attribute that lists the members of a group.
type memberAttribute struct {
	group layout.ID
	layout.Attribute
	kind catalog.Kind
}

// memberAttributes returns those of the group with this normalised DN, if it exists.
func (s Source) memberAttributes(normalDN string) ([]memberAttribute, error) {
	id, err := s.named(normalDN)
	if err != nil || id == layout.Root {
		return nil, err
	}
	group, err := s.Load(id)
	if err != nil {
		return nil, err
	}
	return s.memberAttributesOf(group)
}

func (s Source) memberAttributesOf(group tree.Entry) (memberAttributes []memberAttribute, _ error) {
	for _, a := range group.Attributes {
		kind, err := s.Catalog.Kind(a.Name)
		if err != nil {
			return nil, err
		}
		if slices.Contains(membership[:], kind.Type.Name()) {
			memberAttributes = append(memberAttributes, memberAttribute{group.ID, a, kind})
		}
	}
	return memberAttributes, nil
}

// addMembers adds the entries that a group lists.
func (s *idSet) addMembers(normalDN string) (outcome, error) {
	memberAttributes, err := s.memberAttributes(normalDN)
	if err != nil {
		return many, err
	}
	for _, r := range memberAttributes {
		if r.Len() > s.budget {
			return many, nil
		}
		err := s.EachValue(r.group, r.Attribute, func(member string) error {
			normal, err := r.kind.Normal(member)
			if err == nil {
				_, err = s.addNamed(normal)
			}
			return err
		})
		if err != nil {
			return many, err
		}
	}
	return few, nil
}

// groups returns the groups that list the entry, oldest first.
func (s *subject) groups() (ids []layout.ID, _ error) {
	if s.unindexed {
		return nil, directory.ErrUnwilling.Errorf("a condition can test memberOf for equality only")
	}
	normal := s.node.Normal()
	for _, name := range membership {
		kind, err := s.Catalog.Kind(name)
		if err != nil {
			return nil, err
		}
		for pair, err := range kv.Walk(s.KV, kind.Ordered.Equal(normal, 0)) {
			var id layout.ID
			if err == nil {
				id, err = layout.Owner(pair)
			}
			if err != nil {
				return nil, err
			}
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids), nil
}

func (s *subject) memberOf() (dns []string, _ error) {
	ids, err := s.groups()
	if err != nil {
		return nil, err
	}
	for _, id := range ids {
		var node *tree.Node
		group, err := s.Load(id)
		if err == nil {
			node, err = s.Node(group)
		}
		if err != nil {
			return nil, err
		}
		listed := true
		if s.others != nil {
			if listed, err = s.listedIn(group, node.Normal()); err != nil {
				return nil, err
			}
		}
		if listed {
			dns = append(dns, node.DN)
		}
	}
	return dns, nil
}

// isMember answers an equality item on memberOf without listing the entry's groups.
func (s *subject) isMember(item *match.Item) (bool, error) {
	memberAttributes, err := s.memberAttributes(string(item.Keys[0]))
	if err != nil {
		return false, err
	}
	return s.namedBy(memberAttributes, string(item.Keys[0]))
}

func (s *subject) listedIn(group tree.Entry, normalDN string) (bool, error) {
	memberAttributes, err := s.memberAttributesOf(group)
	if err != nil {
		return false, err
	}
	return s.namedBy(memberAttributes, normalDN)
}

// namedBy reports whether one of a group's member attributes that may be seen lists the entry.
func (s *subject) namedBy(memberAttributes []memberAttribute, group string) (bool, error) {
	if s.others != nil {
		visible, sees := s.others(group)
		memberAttributes = slices.DeleteFunc(memberAttributes, func(r memberAttribute) bool { return !visible || sees != nil && !sees(r.kind.Description) })
	}
	for _, r := range memberAttributes {
		if _, found, err := s.Lookup(r.group, r.Attribute, s.node.Normal()); found || err != nil {
			return found, err
		}
	}
	return false, nil
}
