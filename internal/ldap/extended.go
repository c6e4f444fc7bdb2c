package ldap

import (
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/ldap/wire"
)

const (
	oidStartTLS       = "1.3.6.1.4.1.1466.20037"
	oidPasswordModify = "1.3.6.1.4.1.4203.1.11.1"
	oidWhoAmI         = "1.3.6.1.4.1.4203.1.11.3"
)

// extensions lists the extended operations that work with a configuration.
func extensions(config Config) []string {
	if config.Certificate == nil {
		return []string{oidPasswordModify, oidWhoAmI}
	}
	return []string{oidStartTLS, oidPasswordModify, oidWhoAmI}
}

func (op *operation) extended(r *wire.Extended) error {
	switch {
	case r.HasValue && (r.OID == oidWhoAmI || r.OID == oidStartTLS):
		return refuse(directory.ErrProtocol, "the operation %s takes no value", r.OID)
	case r.OID == oidStartTLS:
		return op.startTLS()
	case r.OID == oidPasswordModify:
		return op.modifyPassword(r)
	case r.OID != oidWhoAmI:
		return refuse(directory.ErrProtocol, "the extended operation %.80q is not supported", r.OID)
	}
	if op.result.HasValue = true; !op.who.anonymous() {
		op.result.Value = "dn:" + op.who.dn.String()
	}
	return nil
}

func (op *operation) startTLS() error {
	c := op.conn
	switch {
	case c.server.tls == nil:
		return refuse(directory.ErrProtocol, "the server has no certificate; start it with --ldap-cert and --ldap-key")
	case c.secure:
		return refuse(directory.ErrOperations, "TLS has already started")
	case c.flight.size() > 1 || c.in.Buffered() > 0:
		// Requests sent in the clear must never pass for part of the protected session.
		return refuse(directory.ErrOperations, "TLS cannot start while other requests are outstanding")
	}
	op.result.OID = oidStartTLS
	op.afterwards = func() {
		if !c.handshake() {
			c.abort()
		}
	}
	return nil
}
