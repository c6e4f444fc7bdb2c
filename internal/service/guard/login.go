package guard

import (
	"cmp"
	"context"
	"errors"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service/login"
	"github.com/repnode/repnode/internal/store"
)

// LogIn returns the identity that a name and its password prove, and what the policy has to tell. It closes v.
func (v *View) LogIn(ctx context.Context, claimed Name, cleartext string) (*Identity, account.Advice, error) {
	stored, err := v.credentials(claimed)
	if err != nil {
		return nil, account.Advice{}, err
	}
	if stored.account != nil && !v.Allows(access.Auth, v.Target(claimed), v.Password) {
		stored = credentials{refusal: CauseNotAllowed}
	}
	// The wait for a turn at hashing must not keep old data on disk.
	v.Close()
	result, err := v.session.authenticate(ctx, claimed, stored, cleartext)
	switch a := result.Account; {
	case err != nil:
		return nil, result.Advice, err
	case a == nil:
		return &v.Admin, result.Advice, nil
	case a.Normal == claimed.Normal && claimed.spelled == a.DN:
		return &Identity{Name: claimed, Account: a}, result.Advice, nil
	}
	who, err := v.IdentityOf(result.Account)
	return who, result.Advice, err
}

// credentials is what a password is checked against.
type credentials struct {
	// account is nil for the administrator, and for a name with a refusal.
	account       *store.Account
	adminPassword string
	refusal       account.Cause
	// changing is set if the password is given in order to replace it.
	changing bool
}

func (v *View) credentials(n Name) (credentials, error) {
	if n.Normal == v.Admin.Normal {
		// An entry of this name has no say, or whoever could add it would be administrator.
		if stored := v.Store.Catalog().AdminPassword(); stored != "" {
			return credentials{adminPassword: stored}, nil
		}
		return credentials{refusal: account.NoPassword}, nil
	}
	a, err := v.Store.Account(n.Normal)
	if a == nil {
		return credentials{refusal: account.UnknownName}, err
	}
	return credentials{account: a}, nil
}

var errInvalidCredentials = &directory.Error{Code: directory.ErrInvalidCredentials}

// authenticate judges a password, at the pace that the client's earlier failures allow.
func (c *Session) authenticate(ctx context.Context, n Name, stored credentials, cleartext string) (r login.Result, err error) {
	g, client := c.guard, c.address
	if err := pause(ctx, g.throttle.before(client, n.Normal)); err != nil {
		c.TraceFailure(n, causeThrottled)
		return r, err
	}
	if stored.account != nil && stored.changing {
		r, err = g.Logins.Confirm(ctx, stored.account, cleartext)
	} else if stored.account != nil {
		r, err = g.Logins.Attempt(ctx, stored.account, cleartext)
	} else if r.Password, err = password.Match(ctx, []string{stored.adminPassword}, cleartext, nil); errors.Is(err, password.ErrWrong) {
		r.Cause, err = cmp.Or(stored.refusal, account.WrongPassword), nil
	}
	switch {
	case err != nil:
		return r, err
	case r.Cause == account.None:
		g.throttle.succeeded(client, n.Normal)
		return r, nil
	}
	c.TraceOutcome(n, r.Outcome)
	_ = pause(ctx, g.throttle.failed(client, n.Normal)) // the answer is the same if the pause is cut short
	return r, errInvalidCredentials
}

// CheckOldPassword returns the stored value of a password that a client gives in order to replace it.
// A wrong one counts as a failed login, or a borrowed session could guess for ever. A right one is no
// login: it may have expired, and uses up no grace.
func (v *View) CheckOldPassword(ctx context.Context, n Name, cleartext string) (string, error) {
	stored, err := v.credentials(n)
	if err != nil {
		return "", err
	}
	stored.changing = true
	r, err := v.session.authenticate(ctx, n, stored, cleartext)
	return r.Password, err
}
