package ldap

import (
	"cmp"
	"context"
	"errors"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/login"
	"github.com/repnode/repnode/internal/store"
)

func (op *operation) bind(r *wire.Bind) error {
	ctx, cancel := op.withMasterTimeout()
	defer cancel()
	l, err := op.conn.openView(ctx, nobody, service.Consistency{})
	if err != nil {
		return err
	}
	defer l.close()
	var who *identity
	switch {
	case r.Version != 3:
		return directory.ErrProtocol.Errorf("only version 3 of LDAP is supported")
	case r.Simple:
		who, err = op.bindSimple(ctx, l, r)
	case r.SASL != nil:
		who, err = op.bindSASL(ctx, l, r.SASL)
	default:
		return directory.ErrAuthMethod.Errorf("only simple and SASL binds are supported")
	}
	if err != nil || who.anonymous() {
		return err
	}
	op.traceSuccess(who)
	op.conn.become(who)
	return nil
}

func (op *operation) bindSimple(ctx context.Context, l *clientView, r *wire.Bind) (*identity, error) {
	claimed, err := l.parse(r.DN)
	switch {
	case err != nil:
		// What is no DN stays out of the log: people type their password there by mistake.
		op.traceFailure(name{}, causeInvalidName)
		return nil, err
	case r.Password == "" && len(claimed.dn) == 0:
		return nobody, nil
	}
	if err := op.checkPasswordUsable(claimed, r.Password); err != nil {
		return nil, err
	}
	return op.logIn(ctx, l, claimed, r.Password)
}

// checkPasswordUsable refuses a password that is empty or has come in the clear.
func (op *operation) checkPasswordUsable(claimed name, cleartext string) error {
	if cleartext == "" {
		op.traceFailure(claimed, causeEmptyPassword)
		return directory.ErrUnwilling.Errorf("a bind with a name needs a password")
	}
	err := op.conn.checkConfidential()
	if err != nil {
		op.traceFailure(claimed, causeNoTLS)
	}
	return err
}

// logIn returns the identity that a name and its password prove. It closes l.
func (op *operation) logIn(ctx context.Context, l *clientView, claimed name, cleartext string) (*identity, error) {
	stored, err := l.credentials(claimed)
	if err != nil {
		return nil, err
	}
	if stored.account != nil && !l.allows(access.Auth, l.target(claimed), l.password) {
		stored = credentials{refusal: causeNotAllowed}
	}
	// The wait for a turn at hashing must not keep old data on disk.
	l.close()
	result, err := op.authenticate(ctx, claimed, stored, cleartext)
	// A name that nobody has gets the control too, or its absence would tell.
	if op.advise(result.Advice); err != nil {
		return nil, err
	}
	if result.Account == nil {
		return &l.admin, nil
	}
	if a := result.Account; a.Normal == claimed.normal && claimed.spelled == a.DN {
		return &identity{name: claimed, account: a}, nil
	}
	return l.identityOf(result.Account)
}

// confidential reports whether the connection may carry passwords.
func (c *conn) confidential() bool {
	return c.session.Load() != nil || c.server.config.AllowCleartextBind || c.local() || c.address().IsLoopback()
}

// checkConfidential refuses a password that has crossed a network in the clear, so that the client's owner notices.
func (c *conn) checkConfidential() error {
	if c.confidential() {
		return nil
	}
	return directory.ErrConfidentiality.Errorf("passwords need TLS: use StartTLS or ldaps, or start the server with --ldap-allow-cleartext")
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

func (l *clientView) credentials(n name) (credentials, error) {
	if n.normal == l.admin.normal {
		// An entry of this name has no say, or whoever could add it would be administrator.
		return credentials{adminPassword: l.view.Catalog().AdminPassword()}, nil
	}
	a, err := l.view.Account(n.normal)
	if a == nil {
		return credentials{refusal: account.UnknownName}, err
	}
	return credentials{account: a}, nil
}

var errInvalidCredentials = &directory.Error{Code: directory.ErrInvalidCredentials}

// authenticate judges a password, at the pace that the client's earlier failures allow.
func (op *operation) authenticate(ctx context.Context, n name, stored credentials, cleartext string) (r login.Result, err error) {
	server, client := op.conn.server, op.conn.address()
	if err := pause(ctx, server.throttle.before(client, n.normal)); err != nil {
		op.traceFailure(n, causeThrottled)
		return r, err
	}
	if stored.account != nil && stored.changing {
		r, err = server.logins.Confirm(ctx, stored.account, cleartext)
	} else if stored.account != nil {
		r, err = server.logins.Attempt(ctx, stored.account, cleartext)
	} else if r.Password, err = password.Match(ctx, []string{stored.adminPassword}, cleartext, nil); errors.Is(err, password.ErrWrong) {
		r.Cause, err = cmp.Or(stored.refusal, account.WrongPassword), nil
	}
	switch {
	case err != nil:
		return r, err
	case r.Cause == account.None:
		server.throttle.succeeded(client, n.normal)
		return r, nil
	}
	op.traceOutcome(n, r.Outcome)
	_ = pause(ctx, server.throttle.failed(client, n.normal)) // the answer is the same if the pause is cut short
	return r, errInvalidCredentials
}

// checkOldPassword returns the stored value of a password that a client gives in order to replace it.
// A wrong one counts as a failed login, or a borrowed session could guess for ever. A right one is no
// login: it may have expired, and uses up no grace.
func (op *operation) checkOldPassword(ctx context.Context, l *clientView, n name, cleartext string) (string, error) {
	stored, err := l.credentials(n)
	if err != nil {
		return "", err
	}
	stored.changing = true
	r, err := op.authenticate(ctx, n, stored, cleartext)
	return r.Password, err
}
