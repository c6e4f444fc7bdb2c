package ldap

import (
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/wire"
)

const (
	oidPasswordModify = "1.3.6.1.4.1.4203.1.11.1"
	oidWhoAmI         = "1.3.6.1.4.1.4203.1.11.3"
)

// extensions lists the extended operations that work with a configuration.
func extensions(config Config) []string {
	if config.Certificate == nil {
		return []string{oidPasswordModify, oidWhoAmI}
	}
	return []string{wire.OIDStartTLS, oidPasswordModify, oidWhoAmI}
}

func (op *operation) extended(r *wire.Extended) error {
	switch {
	case r.HasValue && (r.OID == oidWhoAmI || r.OID == wire.OIDStartTLS):
		return directory.ErrProtocol.Errorf("the operation %s takes no value", r.OID)
	case r.OID == wire.OIDStartTLS:
		return op.startTLS()
	case r.OID == oidPasswordModify:
		return op.modifyPassword(r)
	case r.OID != oidWhoAmI:
		return directory.ErrProtocol.Errorf("the extended operation %.80q is not supported", r.OID)
	}
	l, err := op.openView()
	if err != nil {
		return err
	}
	l.Close()
	if op.result.HasValue = true; !op.who.Anonymous() {
		op.result.Value = "dn:" + op.who.DN.String()
	}
	return nil
}

func (op *operation) startTLS() error {
	c := op.conn
	switch {
	case c.server.tls == nil:
		return directory.ErrProtocol.Errorf("the server has no certificate; start it with --ldap-cert and --ldap-key")
	case c.session.Load() != nil:
		return directory.ErrOperations.Errorf("TLS has already started")
	case c.active.size() > 1 || c.in.Buffered() > 0:
		// Requests sent in the clear must never pass for part of the protected session.
		return directory.ErrOperations.Errorf("TLS cannot start while other requests are outstanding")
	}
	op.result.OID = wire.OIDStartTLS
	op.afterwards = func() {
		if !c.handshake() {
			c.abort()
		}
	}
	return nil
}
