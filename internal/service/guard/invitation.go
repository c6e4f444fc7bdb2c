package guard

import (
	"cmp"
	"context"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/ticket"
	"github.com/repnode/repnode/internal/store/catalog"
)

// Accept sets the password of an invitation's account, in that account's name and under its policy. It has
// the rights of the issuer as they are now: a link from the help desk is void once its holder has become an administrator.
func (c *Client) Accept(ctx context.Context, t ticket.Ticket, cleartext string) error {
	change := directory.Modify(t.Account.DN, directory.ReplaceValues(password.Attribute))
	issuer, resets, err := c.IssuerOf(ctx, t)
	if err != nil {
		return err
	}
	hash, err := password.Hash(ctx, cleartext)
	if err != nil {
		return err
	}
	// Of two who use one link at once, only the first finds the entry as it was.
	change.Mods[0].Values, change.Condition = []string{hash}, match.Equal(catalog.EntryCSN, t.Account.CSN.String()).String()
	known := &service.PasswordChange{Cleartext: cleartext, OldGiven: resets, OldRight: resets}
	_, err = c.guard.service.Apply(ctx, service.Transaction{Changes: []directory.Change{change}, Password: known},
		service.Batch{Author: t.Account.DN, Origin: c.Origin + ", invited by " + issuer})
	return err
}

// IssuerOf returns the DN of who has made an invitation, and whether they may reset the
// password. It fails with ticket.ErrVoid unless they could still set it themselves.
func (c *Client) IssuerOf(ctx context.Context, t ticket.Ticket) (dn string, resets bool, _ error) {
	fresh := service.Consistency{Linearizable: true}
	v, err := c.Open(ctx, Nobody, fresh)
	if err != nil {
		return "", false, err
	}
	defer v.Close()
	if t.Issuer == nil {
		return v.Admin.DN.String(), true, nil
	}
	issuer, err := v.IdentityOf(t.Issuer)
	if err == nil {
		err = c.enter(&v, issuer)
	}
	change := directory.Modify(t.Account.DN, directory.ReplaceValues(password.Attribute))
	if err != nil || v.Permit(ctx, change) != nil {
		return "", false, cmp.Or(err, ticket.ErrVoid)
	}
	return t.Issuer.DN, v.Resets(change), nil
}
