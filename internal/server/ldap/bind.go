package ldap

import (
	"context"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/guard"
)

func (op *operation) bind(r *wire.Bind) error {
	ctx, cancel := op.withMasterTimeout()
	defer cancel()
	l, err := op.conn.openView(ctx, guard.Nobody, service.Consistency{})
	if err != nil {
		return err
	}
	defer l.Close()
	var who *guard.Identity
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
	if err != nil || who.Anonymous() {
		return err
	}
	op.conn.client.TraceSuccess(who)
	op.conn.become(who)
	return nil
}

func (op *operation) bindSimple(ctx context.Context, l *clientView, r *wire.Bind) (*guard.Identity, error) {
	claimed, err := l.Parse(r.DN)
	switch {
	case err != nil:
		// What is no DN stays out of the log: people type their password there by mistake.
		op.conn.client.TraceFailure(guard.Name{}, guard.CauseInvalidName)
		return nil, err
	case r.Password == "" && len(claimed.DN) == 0:
		return guard.Nobody, nil
	}
	if err := op.checkPasswordUsable(claimed, r.Password); err != nil {
		return nil, err
	}
	return op.logIn(ctx, l, claimed, r.Password)
}

// checkPasswordUsable refuses a password that is empty or has come in the clear.
func (op *operation) checkPasswordUsable(claimed guard.Name, cleartext string) error {
	if cleartext == "" {
		op.conn.client.TraceFailure(claimed, guard.CauseEmptyPassword)
		return directory.ErrUnwilling.Errorf("a bind with a name needs a password")
	}
	err := op.conn.checkConfidential()
	if err != nil {
		op.conn.client.TraceFailure(claimed, guard.CauseNoTLS)
	}
	return err
}

// logIn returns the identity that a name and its password prove. It closes l.
func (op *operation) logIn(ctx context.Context, l *clientView, claimed guard.Name, cleartext string) (*guard.Identity, error) {
	who, advice, err := l.LogIn(ctx, claimed, cleartext)
	// A name that nobody has gets the control too, or its absence would tell.
	op.advise(advice)
	return who, err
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
