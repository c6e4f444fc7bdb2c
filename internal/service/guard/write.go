package guard

import (
	"context"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// ErrAssertion refuses a change whose entry does not match its condition.
var ErrAssertion = directory.ErrConditionFailed.Errorf("the entry does not match the assertion")

// Pin returns a change on condition that its entry stays as the view shows it.
func (v *View) Pin(ctx context.Context, c directory.Change) (directory.Change, error) {
	own, err := filter.Parse(c.Condition)
	if err != nil {
		return c, err
	}
	e, holds, err := v.Unrestricted().Find(ctx, c.DN, own, []string{catalog.EntryCSN, catalog.HasSubordinates})
	if err == nil && !holds {
		err = ErrAssertion
	}
	// The rules allow more for a leaf, and a new child leaves its parent's CSN alone.
	same := filter.Filter{Kind: filter.And, Children: []filter.Filter{
		match.Equal(catalog.EntryCSN, e.Value(catalog.EntryCSN)), match.Equal(catalog.HasSubordinates, e.Value(catalog.HasSubordinates)),
	}}
	return c.If(same.String()), err
}

// NeedsPin reports whether a rule may ask about the entry of a change. It must then be asked about the one that the master has.
func (v *View) NeedsPin(c directory.Change) bool {
	return c.Op != directory.OpAdd && v.Grant != nil && v.Grant.NeedsEntries()
}

// Resets reports whether the client may reset the password of a change's entry, past the policy.
func (v *View) Resets(c directory.Change) bool {
	if v.Grant == nil || v.Store.Catalog().Safeguards() == nil {
		return false
	}
	n, err := v.Parse(c.DN)
	return err == nil && v.Allows(access.Manage, v.TargetOf(n, c), v.Password)
}

// NewPassword words the change of a password, if the client may make it. old is "" if it is not given. A wrong one is
// ErrInvalidCredentials, and one that has been replaced meanwhile fails the transaction with ErrConditionFailed.
func (v *View) NewPassword(ctx context.Context, dn, old, fresh string) (t service.Transaction, _ error) {
	target, err := v.Parse(dn)
	if err != nil {
		return t, err
	}
	ofAdmin := target.Normal == v.Admin.Normal
	if ofAdmin && !v.Who.Admin {
		return t, directory.ErrInsufficientAccess.Errorf("only the administrator may change that password")
	}
	change := directory.Modify(dn, directory.ReplaceValues(password.Attribute))
	if err := v.Permit(ctx, change); err != nil {
		return t, err
	}
	if old != "" {
		stored, err := v.CheckOldPassword(ctx, target, old)
		if err != nil {
			return t, err
		}
		// This node may not have heard yet that the old password was replaced.
		change = change.If(match.Equal(password.Attribute, stored).String())
	}
	hash, err := password.Hash(ctx, fresh)
	if ofAdmin {
		return service.Transaction{Config: &pb.ConfigChange{AdminPassword: &hash}}, err
	}
	change.Mods[0].Values = []string{hash}
	return service.Transaction{Changes: []directory.Change{change}, Password: &service.PasswordChange{Cleartext: fresh, OldGiven: old != "", OldRight: old != ""}}, err
}
