package catalog

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/names"
	pb "github.com/repnode/repnode/proto"
)

func needsIndex(set *pb.Safeguards, name string) bool {
	return holdersMatter(set, name) || slices.Contains(set.GetReferences(), name)
}

func editSafeguards(stored *pb.StoredSettings, s *schema.Schema, change *pb.ConfigChange) error {
	if !changesSafeguards(change) {
		return nil
	}
	stored.Safeguards = cmp.Or(stored.Safeguards, new(pb.Safeguards))
	guards := stored.Safeguards
	set(&guards.NestedGroups, change.NestedGroups)
	if on := change.DynamicGroups; on != nil {
		guards.DynamicGroups, guards.DynamicMembersOnly = *on, *on && change.DynamicMembersOnly
	}
	set(&guards.LastLogin, change.LastLogin)
	if change.PasswordPolicy != nil {
		dn, err := s.ParseDN(*change.PasswordPolicy)
		if guards.PasswordPolicy = dn.String(); err != nil {
			return err
		}
	}
	for _, rule := range change.AddUnique {
		if err := addUnique(stored, s, rule); err != nil {
			return err
		}
	}
	if change.References == nil {
		return nil
	}
	return setReferences(stored, s, change.References.Names)
}

// ensureIndex returns the index of an attribute that only users write, and adds it if need be.
func ensureIndex(stored *pb.StoredSettings, s *schema.Schema, name string) (*schema.AttributeType, *pb.StoredIndex, error) {
	t, i, err := findIndex(stored, s, name)
	switch {
	case err != nil:
		return nil, nil, err
	case t.ReadOnly() || t.Name() == ObjectClass:
		return nil, nil, directory.ErrUnwilling.Errorf("%s is maintained by the server", t.Name())
	case i < 0:
		if i, err = len(stored.Indexes), addIndex(stored, s, &pb.IndexDefinition{Attribute: name}); err != nil {
			return nil, nil, err
		}
	}
	return t, stored.Indexes[i], nil
}

func setReferences(stored *pb.StoredSettings, s *schema.Schema, attributes []string) error {
	var list []string
	for _, name := range attributes {
		t, index, err := ensureIndex(stored, s, name)
		switch {
		case err != nil:
			return err
		case t.Name() == MemberUID:
			if _, _, err = ensureIndex(stored, s, UID); err != nil {
				return err
			}
		}
		if index.Referrers == 0 {
			stored.LastIndex++
			index.Referrers = stored.LastIndex
		}
		if !slices.Contains(list, t.Name()) {
			list = append(list, t.Name())
		}
	}
	for _, index := range stored.Indexes {
		if !slices.Contains(list, index.Attribute) {
			index.Referrers = 0
		}
	}
	stored.Safeguards.References = list
	return nil
}

// sameBase reports whether two bases of rules are one, either of which may be "" for the suffix.
func sameBase(stored *pb.StoredSettings, s *schema.Schema, a, b string) bool {
	x, errX := names.Normal(s, cmp.Or(a, stored.Suffix))
	y, errY := names.Normal(s, cmp.Or(b, stored.Suffix))
	return x == y && errX == nil && errY == nil
}

func addUnique(stored *pb.StoredSettings, s *schema.Schema, want *pb.UniqueRule) error {
	t, _, err := ensureIndex(stored, s, want.GetAttribute())
	if err != nil {
		return err
	}
	base, err := s.ParseDN(want.Base)
	switch rules := stored.Safeguards.Unique; {
	case err != nil:
		return err
	case slices.ContainsFunc(rules, func(r *pb.UniqueRule) bool { return r.Attribute == t.Name() && sameBase(stored, s, r.Base, want.Base) }):
	case len(rules) == maxUnique:
		return directory.ErrLimitExceeded.Errorf("there would be more than the limit of %d uniqueness rules", maxUnique)
	default:
		stored.Safeguards.Unique = append(stored.Safeguards.Unique, &pb.UniqueRule{Attribute: t.Name(), Base: base.String()})
	}
	return nil
}

func removeUnique(stored *pb.StoredSettings, s *schema.Schema, unwanted []*pb.UniqueRule) error {
	for _, rule := range unwanted {
		t, _, err := findIndex(stored, s, rule.GetAttribute())
		if err != nil {
			return err
		}
		isIt := func(r *pb.UniqueRule) bool {
			return r.Attribute == t.Name() && (rule.Base == "" || sameBase(stored, s, r.Base, rule.Base))
		}
		if !slices.ContainsFunc(stored.Safeguards.GetUnique(), isIt) {
			return directory.ErrNoSuchAttribute.Errorf("%s has no such uniqueness rule", t.Name())
		}
		stored.Safeguards.Unique = slices.DeleteFunc(stored.Safeguards.Unique, isIt)
	}
	return nil
}
