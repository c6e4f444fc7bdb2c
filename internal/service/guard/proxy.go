package guard

import (
	"context"
	"errors"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
)

// ErrAuthorizationDenied refuses a client that may not act as another (RFC 4370).
const ErrAuthorizationDenied directory.Code = 123

// errProxyDenied is the same whatever the cause, or it would tell which accounts exist and which are locked.
var errProxyDenied = ErrAuthorizationDenied.Errorf("not authorized to act as that identity: it needs a proxy rule, and an account that is not locked")

// Assume returns the identity that an authorization ID (RFC 4513) names, for a client that may act as it.
func (c *Session) Assume(ctx context.Context, client *Identity, authzID string) (*Identity, error) {
	v, err := c.Open(ctx, client, service.Consistency{})
	if err != nil {
		return nil, err
	}
	defer v.Close()
	switch {
	case v.Who.Anonymous():
		return nil, ErrAuthorizationDenied.Errorf("only a client that has bound can act as another")
	case authzID == "" || strings.EqualFold(authzID, "dn:"):
		return Nobody, nil
	case !hasPrefixFold(authzID, "dn:") && !hasPrefixFold(authzID, "u:"):
		return nil, ErrAuthorizationDenied.Errorf("the identity to act as must be dn:DN or u:UID")
	}
	n, err := v.ResolveUser(ctx, authzID)
	switch {
	case errors.Is(err, directory.ErrInvalidDN):
		return nil, ErrAuthorizationDenied.Errorf("the identity to act as is not a valid DN")
	case err != nil:
		return nil, err
	case n.Normal == v.Who.Normal:
		return client, nil
	case client.Proxy != nil:
		// The rights of the identity in between would be a way round the proxy's own rules.
		return nil, ErrAuthorizationDenied.Errorf("a connection that acts as another cannot act as a third")
	}
	a, err := v.Store.Account(n.Normal)
	if err != nil {
		return nil, err
	} else if a == nil {
		return nil, errProxyDenied
	}
	assumed, err := v.IdentityOf(a)
	if err != nil {
		return nil, err
	}
	assumed.Proxy = client
	if err = c.actAs(&v, assumed); err == nil && v.Who.Anonymous() {
		return nil, errProxyDenied
	}
	return assumed, err
}

// enterByProxy is enter for an assumed identity. Both accounts and the rule are looked at in every view,
// so that neither a long search nor a connection outlasts them.
func (c *Session) enterByProxy(v *View, assumed *Identity) error {
	if err := c.enter(v, assumed.Proxy); err != nil {
		return err
	}
	return c.actAs(v, assumed)
}

// actAs changes a proxy's view into that of the identity which it has assumed, or else into that of anonymous.
func (c *Session) actAs(v *View, assumed *Identity) error {
	// To present, an entry with the administrator's name is nobody.
	who, err := v.present(assumed)
	if err != nil {
		return err
	}
	if who.Anonymous() {
		c.revoke(assumed)
		return v.demote()
	}
	if v.Grant != nil {
		target, err := v.Store.Target(who.Normal)
		if err != nil {
			return err
		}
		if v.Restricted || !v.Grant.MayActAs(target) {
			return v.demote()
		}
	}
	v.Who, v.Restricted = who, who.Account.MustChange()
	if v.Grant, err = v.grantOf(who); err != nil {
		return err
	}
	return c.obeyLocks(v, assumed)
}
