package ticket

import (
	"cmp"
	"context"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
)

const (
	// InvitePath is where the console takes an invitation's text.
	InvitePath = "/invite/"
	// DefaultLifetime is how long an invitation works.
	DefaultLifetime = 3 * service.Day
	maxLifetime     = 30 * service.Day
)

// Invite returns the path at which the account with a DN may set its password, once, and until when. issuer is nil
// for the administrator. It is the caller who must check that the issuer may set that password, now and when it is set.
func Invite(ctx context.Context, s *service.Service, issuer *store.Account, dn string, lifetime time.Duration) (path string, expires time.Time, _ error) {
	if lifetime = cmp.Or(lifetime, DefaultLifetime); lifetime < time.Second || lifetime > maxLifetime {
		return "", expires, directory.ErrLimitExceeded.Errorf("an invitation lasts from 1s to %s", service.Span(maxLifetime))
	}
	if err := EnsureKey(ctx, s); err != nil {
		return "", expires, err
	}
	view, err := s.View(ctx, service.Consistency{Linearizable: true})
	if err != nil {
		return "", expires, err
	}
	defer view.Close()
	normal, err := view.Catalog().Normal(dn)
	if err != nil {
		return "", expires, err
	}
	a, err := view.Account(normal)
	switch {
	case err != nil:
		return "", expires, s.ReadError(err)
	case a == nil || view.Catalog().IsAdministrator(dn):
		return "", expires, &directory.Error{Code: directory.ErrNoSuchEntry, DN: dn, Message: "no such account"}
	case a.Disabled:
		return "", expires, &directory.Error{Code: directory.ErrUnwilling, DN: dn, Message: "the account is disabled; enable it first"}
	case issuer != nil && issuer.UUID == a.UUID:
		// A borrowed session could otherwise replace the password without knowing it.
		return "", expires, directory.ErrUnwilling.Errorf("to change your own password, give the present one")
	}
	t := New(Invitation, a, s.Now().Add(lifetime))
	t.Issuer = issuer
	text, err := Issue(s, view, t)
	return InvitePath + text, t.Expires, err
}
