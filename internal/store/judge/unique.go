package judge

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/search"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// claim is a value that a change has brought under a uniqueness rule.
type claim struct {
	search.Claim
	change int
}

func (j *judgement) source() search.Source {
	return search.Source{Tree: j.Tree, Head: &layout.Head{Context: j.context}}
}

func (j *judgement) claim(c search.Claim) { j.claims = append(j.claims, claim{c, j.current}) }

// claimNew makes a change of e by mods, and claims the values that e gains by it. One that it had
// is left alone, so that a duplicate which a link has brought stands in the way of no other write.
func (j *judgement) claimNew(e tree.Entry, mods []directory.Mod, change func() error) error {
	if len(j.Catalog.Unique()) == 0 {
		return change()
	}
	for _, mod := range mods {
		kind, err := j.Catalog.Kind(mod.Name)
		if err != nil {
			return err
		}
		if !kind.Judged || !addsValues(mod) || mod.Op == directory.ModIncrement {
			continue
		}
		for _, value := range mod.Values {
			normal, err := kind.Normal(value)
			had := false
			if i := e.Find(kind.Name); i >= 0 && err == nil {
				_, had, err = j.Lookup(e.ID, e.Attributes[i], normal)
			}
			if err != nil {
				return err
			} else if !had {
				j.claim(search.Claim{Attribute: kind.Type.Name(), Normal: normal, ID: e.ID})
			}
		}
	}
	if err := change(); err != nil {
		return err
	}
	incremented := func(attribute string) bool {
		return slices.ContainsFunc(mods, func(m directory.Mod) bool {
			name, _, _ := strings.Cut(m.Name, ";")
			return m.Op == directory.ModIncrement && name == attribute
		})
	}
	return j.source().Claims(e, incremented, j.claim)
}

// claimMoved claims the values of a subtree that a move from one normalised DN to another has brought under a rule.
func (j *judgement) claimMoved(top tree.Entry, from, to string) error {
	entered := func(attribute string) bool {
		return slices.ContainsFunc(j.Catalog.Unique(), func(rule catalog.UniqueRule) bool {
			return rule.Kind.Name == attribute && !names.Within(from, rule.Base) && !names.Within(rule.Base, from) &&
				(names.Within(to, rule.Base) || names.Within(rule.Base, to))
		})
	}
	if !slices.ContainsFunc(j.Catalog.Unique(), func(rule catalog.UniqueRule) bool { return entered(rule.Kind.Name) }) {
		return nil
	}
	if err := j.source().Claims(top, entered, j.claim); err != nil {
		return err
	}
	for step, err := range j.Walk(top.ID, true, nil) {
		var e tree.Entry
		if j.Weight += visitWeight; err == nil {
			e, err = j.Load(step.ID)
		}
		if err == nil {
			err = cmp.Or(j.source().Claims(e, entered, j.claim), j.CheckWeight())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// checkClaims looks only once all changes are made, so that two entries can swap values in one
// transaction. Its refusal has the holder as its MatchedDN, and names it only after a colon.
func (j *judgement) checkClaims() error {
	for _, c := range j.claims {
		kind, err := j.Catalog.Kind(c.Attribute)
		if err == nil {
			err = j.needIndexes(kind.Ordered)
		}
		var rival *tree.Node
		if err == nil {
			_, rival, err = j.source().Rival(c.Claim)
		}
		if rival != nil && err == nil {
			err = &directory.Error{Code: directory.ErrConstraint, MatchedDN: rival.DN,
				Message: fmt.Sprintf("%s must be unique, and another entry has that value: %s", c.Attribute, rival.DN)}
		}
		if err != nil {
			return blame(err, c.change, j.request.Changes[c.change].DN)
		}
	}
	return nil
}

// checkSafeguards refuses a policy that is none, and a uniqueness rule that the entries already break.
func (j *judgement) checkSafeguards(change *pb.ConfigChange) error {
	if dn := change.GetPasswordPolicy(); dn != "" && dn != account.NoDefault {
		if _, found, err := j.PolicyEntry(dn); err != nil {
			return err
		} else if !found {
			return &directory.Error{Code: directory.ErrNoSuchEntry, DN: dn, Message: "there is no such entry with the object class pwdPolicy; add the policy first"}
		}
	}
	for _, rule := range j.Catalog.Unique() {
		if slices.ContainsFunc(j.before.Unique(), func(old catalog.UniqueRule) bool { return old.Kind.Name == rule.Kind.Name && old.Base == rule.Base }) {
			continue
		}
		duplicates, err := j.source().Duplicates(context.Background(), rule)
		if err != nil {
			return err
		}
		if len(duplicates) > 0 {
			return directory.ErrConstraint.Errorf("%s is not unique yet: %s", rule.Kind.Name, describeDuplicates(duplicates))
		}
	}
	return nil
}

// describeDuplicates keeps to what an error can carry.
func describeDuplicates(duplicates []search.Duplicate) string {
	const most = 32 << 10
	var text []byte
	for i, d := range duplicates {
		if i > 0 {
			text = append(text, "; "...)
		}
		if len(text) > most {
			return string(text) + "and more"
		}
		text = fmt.Appendf(text, "%.200q is held by %.2000s", d.Value, strings.Join(d.Holders, " and "))
	}
	return string(text)
}
