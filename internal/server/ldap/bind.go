package ldap

import (
	"context"
	"errors"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service"
)

// maxPasswords bounds the hashes that one attempt computes.
const maxPasswords = 16

func (op *operation) bind(r *wire.Bind) error {
	ctx, cancel := op.withMasterTimeout()
	defer cancel()
	l, err := op.conn.openView(ctx, op.conn.identity(), service.Consistency{})
	if err != nil {
		return err
	}
	defer l.close()
	// The identity outlives the request, and must not keep its password in memory.
	claimed, err := l.parse(strings.Clone(r.DN))
	switch {
	case err != nil:
		return err
	case r.Version != 3:
		return directory.ErrProtocol.Errorf("only version 3 of LDAP is supported")
	case !r.Simple:
		return directory.ErrAuthMethod.Errorf("only simple binds are supported; with OpenLDAP's tools, use -x")
	case r.Password == "" && len(claimed.dn) == 0:
		return nil
	case r.Password == "":
		return directory.ErrUnwilling.Errorf("a bind with a name needs a password")
	}
	if err := op.conn.checkConfidential(); err != nil {
		return err
	}
	who, stored, err := l.credentials(ctx, claimed)
	if err != nil {
		return err
	}
	// The wait for a turn at hashing must not keep old data on disk.
	l.close()
	if _, err := op.authenticate(ctx, claimed, stored, r.Password); err != nil {
		return err
	}
	op.conn.become(who)
	return nil
}

// checkConfidential refuses a password that has crossed a network in the clear, so that the client's owner notices.
func (c *conn) checkConfidential() error {
	if c.secure || c.server.config.AllowCleartextBind || c.address().IsLoopback() {
		return nil
	}
	return directory.ErrConfidentiality.Errorf("passwords need TLS: use StartTLS or ldaps, or start the server with --ldap-allow-cleartext")
}

// credentials returns the identity that a name stands for, and its stored passwords.
// There are none if the entry is absent, or the rules do not allow binding as it.
func (l *clientView) credentials(ctx context.Context, n name) (*identity, []string, error) {
	if n.normal == l.admin.normal {
		// An entry of this name has no say, or whoever could add it would be administrator.
		return &l.admin, []string{l.view.Settings().AdminPassword}, nil
	}
	if !l.allows(access.Auth, n, l.schema.Attribute(password.Attribute)) {
		return nil, nil, nil
	}
	e, err := l.unrestricted().get(ctx, n.dn.String(), password.Attribute)
	if errors.Is(err, directory.ErrNoSuchEntry) {
		return nil, nil, nil
	} else if err != nil {
		return nil, nil, err
	}
	stored, err := l.parse(e.DN)
	return &identity{name: stored}, e.Values(password.Attribute), err
}

var errInvalidCredentials = &directory.Error{Code: directory.ErrInvalidCredentials}

// authenticate returns the stored value that cleartext matches, at the pace that the
// client's earlier failures allow.
func (op *operation) authenticate(ctx context.Context, n name, stored []string, cleartext string) (string, error) {
	server, client := op.conn.server, op.conn.address()
	if err := pause(ctx, server.throttle.before(client, n.normal)); err != nil {
		return "", err
	}
	tried := false
	for _, value := range stored[:min(len(stored), maxPasswords)] {
		if value == "" {
			continue
		}
		switch right, err := password.Verify(ctx, value, cleartext); {
		case right:
			server.throttle.succeeded(client, n.normal)
			return value, nil
		case errors.Is(err, password.ErrUnusable):
			server.config.Logger.Warn("a stored password cannot be verified", "dn", n.dn.String(), "error", err)
		case err != nil:
			return "", err
		default:
			tried = true
		}
	}
	delay := server.throttle.failed(client, n.normal)
	if !tried {
		if err := password.Pretend(ctx); err != nil {
			return "", err
		}
	}
	// The name stays out of the log: people type their password there by mistake.
	server.config.Logger.Debug("wrong LDAP credentials", "client", client)
	_ = pause(ctx, delay) // the answer is the same if the pause is cut short
	return "", errInvalidCredentials
}
