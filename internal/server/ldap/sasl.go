package ldap

import (
	"context"
	"errors"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service/guard"
)

const (
	mechanismExternal = "EXTERNAL"
	mechanismPlain    = "PLAIN"
)

// mechanisms lists those that can succeed on this connection, since clients choose from the list.
func (c *conn) mechanisms() (usable []string) {
	if c.hasExternalName() {
		usable = append(usable, mechanismExternal)
	}
	if c.confidential() {
		usable = append(usable, mechanismPlain)
	}
	return usable
}

// bindSASL returns whom the connection is to be bound as, which is nobody while the bind needs another step.
func (op *operation) bindSASL(ctx context.Context, l *clientView, r *wire.SASL) (who *guard.Identity, err error) {
	var authzID string
	switch plain := strings.EqualFold(r.Mechanism, mechanismPlain); {
	case plain && !r.HasCredentials:
		// A client that waits to be asked is told before its password crosses the network.
		op.result.Code = wire.SASLInProgress
		return guard.Nobody, op.conn.checkConfidential()
	case plain:
		who, authzID, err = op.bindPlain(ctx, l, r.Credentials)
	case strings.EqualFold(r.Mechanism, mechanismExternal):
		authzID = r.Credentials
		who, err = op.bindExternal(ctx, l)
	default:
		err = directory.ErrAuthMethod.Errorf("the SASL mechanism %.40q is not supported: use EXTERNAL, PLAIN or a simple bind (-x with OpenLDAP's tools)", r.Mechanism)
	}
	if err != nil || authzID == "" {
		return who, err
	}
	assumed, err := op.conn.client.Assume(ctx, who, authzID)
	if refusal, refused := errors.AsType[*directory.Error](err); refused && refusal.Code == guard.ErrAuthorizationDenied {
		op.conn.client.TraceFailure(who.Name, guard.CauseNotProxy)
		return nil, directory.ErrInsufficientAccess.Errorf("%s", refusal.Message)
	}
	return assumed, err
}

// bindPlain logs in by a message of RFC 4616, and returns whom that asks to act as.
func (op *operation) bindPlain(ctx context.Context, l *clientView, message string) (_ *guard.Identity, authzID string, _ error) {
	fields := strings.SplitN(message, "\x00", 4)
	if len(fields) != 3 || fields[1] == "" || len(fields[1]) > directory.MaxDNSize {
		op.conn.client.TraceFailure(guard.Name{}, guard.CauseInvalidName)
		return nil, "", directory.ErrInvalidCredentials.Errorf("PLAIN takes an identity to act as, which may be empty, a user and a password, with zero bytes between them")
	}
	authzID, user, cleartext := fields[0], fields[1], fields[2]
	claimed, err := l.ResolveUser(ctx, user)
	if errors.Is(err, directory.ErrInvalidDN) {
		op.conn.client.TraceFailure(guard.Name{}, guard.CauseInvalidName)
	}
	if err == nil {
		err = op.checkPasswordUsable(claimed, cleartext)
	}
	if err != nil {
		return nil, "", err
	}
	// Many clients give their user in both places.
	if authzID == user {
		authzID = ""
	}
	who, err := op.logIn(ctx, l, claimed, cleartext)
	return who, authzID, err
}
