package search

import (
	"cmp"
	"context"
	"crypto/sha256"
	"slices"

	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// The most that Duplicates lists.
const (
	maxDuplicates = 100
	maxHolders    = 10
)

// Duplicate is a value that entries share against a rule.
type Duplicate struct {
	Value   string
	Holders []string
}

// Duplicates returns the first values that break a uniqueness rule. It reads all entries and
// no index, so it can judge a rule that has none yet, and keeps 24 bytes for each value.
func (s Source) Duplicates(ctx context.Context, rule catalog.UniqueRule) (found []Duplicate, _ error) {
	type digest [16]byte
	first, places := map[digest]layout.ID{}, map[digest]int{}
	for e, err := range s.Entries(1) {
		var node *tree.Node
		if err = cmp.Or(err, ctx.Err()); err == nil {
			node, err = s.Node(e)
		}
		if err != nil {
			return nil, err
		}
		if !names.Within(node.Normal(), rule.Base) {
			continue
		}
		err := s.EachValueOfType(e, rule.Kind.Name, func(value string) error {
			normal, err := rule.Kind.Normal(value)
			sum := sha256.Sum256([]byte(normal))
			key := digest(sum[:])
			switch holder, taken := first[key]; {
			case err != nil || holder == e.ID:
				return err
			case !taken:
				first[key] = e.ID
				return nil
			}
			i, listed := places[key]
			if !listed && len(found) < maxDuplicates {
				_, holder, err := s.ByID(first[key])
				if err != nil {
					return err
				}
				places[key], found = len(found), append(found, Duplicate{value, []string{holder.DN, node.DN}})
			} else if listed && len(found[i].Holders) < maxHolders && !slices.Contains(found[i].Holders, node.DN) {
				found[i].Holders = append(found[i].Holders, node.DN)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}

// Claim is an entry's title to a value that a uniqueness rule covers.
type Claim struct {
	Attribute, Normal string
	ID                layout.ID
}

// Rival returns the nodes of a claim's entry and of another that has the value against a rule,
// or nils if the claim is good or has lapsed. It needs the attribute's index.
func (s Source) Rival(c Claim) (claimant, rival *tree.Node, _ error) {
	kind, err := s.Catalog.Kind(c.Attribute)
	if !kind.Judged {
		return nil, nil, err
	}
	holders, err := s.Holders(kind, c.Normal)
	if err != nil || !slices.Contains(holders, c.ID) {
		return nil, nil, err
	}
	others := slices.DeleteFunc(holders, func(id layout.ID) bool { return id == c.ID })
	if len(others) == 0 {
		return nil, nil, nil
	}
	if _, claimant, err = s.ByID(c.ID); err != nil {
		return nil, nil, err
	}
	for _, rule := range s.Catalog.Unique() {
		if rule.Kind.Name != c.Attribute || !names.Within(claimant.Normal(), rule.Base) {
			continue
		}
		for _, id := range others {
			if _, rival, err = s.ByID(id); err != nil || names.Within(rival.Normal(), rule.Base) {
				return claimant, rival, err
			}
		}
	}
	return nil, nil, nil
}

// Claims visits the claims that e makes with its values of the attributes that a rule covers and only lets through, unless that is nil.
func (s Source) Claims(e tree.Entry, only func(attribute string) bool, visit func(Claim)) error {
	for i, rule := range s.Catalog.Unique() {
		repeated := slices.ContainsFunc(s.Catalog.Unique()[:i], func(r catalog.UniqueRule) bool { return r.Kind.Name == rule.Kind.Name })
		if repeated || only != nil && !only(rule.Kind.Name) {
			continue
		}
		err := s.EachValueOfType(e, rule.Kind.Name, func(value string) error {
			normal, err := rule.Kind.Normal(value)
			visit(Claim{rule.Kind.Name, normal, e.ID})
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
