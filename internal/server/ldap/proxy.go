package ldap

import (
	"context"
	"errors"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
)

const (
	// oidProxy is the control for proxied authorization (RFC 4370).
	oidProxy = "2.16.840.1.113730.3.4.18"

	codeAuthorizationDenied directory.Code = 123
)

// errProxyDenied is the same whatever the cause, or it would tell which accounts exist and which are locked.
var errProxyDenied = codeAuthorizationDenied.Errorf("not authorized to act as that identity: it needs a proxy rule, and an account that is not locked")

// assumeIdentity makes the operation that of the identity which its control names, if it has one.
func (op *operation) assumeIdentity() error {
	c := op.control(oidProxy)
	if c == nil {
		return nil
	}
	assumed, err := op.conn.assume(op.ctx, op.bound, c.Value)
	if err == nil {
		op.bound, op.who = assumed, assumed
	}
	return err
}

// assume returns the identity that an authorization ID (RFC 4513) names, for a client that may act as it.
func (c *conn) assume(ctx context.Context, client *identity, authzID string) (*identity, error) {
	v, err := c.openView(ctx, client, service.Consistency{})
	if err != nil {
		return nil, err
	}
	defer v.close()
	switch {
	case v.who.anonymous():
		return nil, codeAuthorizationDenied.Errorf("only a client that has bound can act as another")
	case authzID == "" || strings.EqualFold(authzID, "dn:"):
		return nobody, nil
	case !hasPrefixFold(authzID, "dn:") && !hasPrefixFold(authzID, "u:"):
		return nil, codeAuthorizationDenied.Errorf("the identity to act as must be dn:DN or u:UID")
	}
	n, err := v.resolveUser(ctx, authzID)
	switch {
	case errors.Is(err, directory.ErrInvalidDN):
		return nil, codeAuthorizationDenied.Errorf("the identity to act as is not a valid DN")
	case err != nil:
		return nil, err
	case n.normal == v.who.normal:
		return client, nil
	case client.proxy != nil:
		// The rights of the identity in between would be a way round the proxy's own rules.
		return nil, codeAuthorizationDenied.Errorf("a connection that acts as another cannot act as a third")
	}
	a, err := v.view.Account(n.normal)
	if err != nil {
		return nil, err
	} else if a == nil {
		return nil, errProxyDenied
	}
	assumed, err := v.identityOf(a)
	if err != nil {
		return nil, err
	}
	assumed.proxy = client
	if err = c.actAs(v, assumed); err == nil && v.who.anonymous() {
		return nil, errProxyDenied
	}
	return assumed, err
}

// enterByProxy is enter for an assumed identity. Both accounts and the rule are looked at in every view,
// so that neither a long search nor a connection outlasts them.
func (c *conn) enterByProxy(v *clientView, assumed *identity) error {
	if err := c.enter(v, assumed.proxy); err != nil {
		return err
	}
	return c.actAs(v, assumed)
}

// actAs changes a proxy's view into that of the identity which it has assumed, or else into that of anonymous.
func (c *conn) actAs(v *clientView, assumed *identity) error {
	// To present, an entry with the administrator's name is nobody.
	who, err := v.present(assumed)
	if err != nil {
		return err
	}
	if who.anonymous() {
		c.revoke(assumed)
		return v.demote()
	}
	if v.grant != nil {
		target, err := v.view.Target(who.normal)
		if err != nil {
			return err
		}
		if v.restricted || !v.grant.MayActAs(target) {
			return v.demote()
		}
	}
	v.who, v.restricted = who, who.account.MustChange()
	if v.grant, err = v.grantOf(who); err != nil {
		return err
	}
	return c.obeyLocks(v, assumed)
}
