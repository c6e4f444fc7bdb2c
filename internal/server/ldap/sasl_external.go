package ldap

import (
	"context"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/names"
)

// certificate returns the client's certificate, if it has shown one that the server trusts.
func (c *conn) certificate() *x509.Certificate {
	if session := c.session.Load(); session != nil {
		if chains := session.ConnectionState().VerifiedChains; len(chains) > 0 {
			return chains[0][0]
		}
	}
	return nil
}

func (c *conn) hasExternalName() bool { return c.local() || c.certificate() != nil }

// bindExternal returns the identity that the client's certificate proves, or else the kernel.
func (op *operation) bindExternal(ctx context.Context, l *clientView) (*identity, error) {
	if certificate := op.conn.certificate(); certificate != nil {
		return op.bindCertified(ctx, l, certificate)
	}
	socket, local := op.conn.socket.(*net.UnixConn)
	if !local {
		return nil, directory.ErrAuthMethod.Errorf("EXTERNAL needs ldapi, or TLS with a client certificate under the server's --ldap-client-ca")
	}
	user, err := peerOf(socket)
	if err != nil {
		return nil, directory.ErrAuthMethod.Errorf("cannot tell who is at the other end of the socket: %v", err)
	}
	n, err := l.parse(fmt.Sprintf("gidNumber=%d+uidNumber=%d,%s", user.gid, user.uid, access.SocketUsers))
	return l.outsider(n), err
}

func (p *compiledSettings) outsider(n name) *identity {
	return &identity{name: n, unfavoured: !p.rules.Favours(n.normal)}
}

func (op *operation) bindCertified(ctx context.Context, l *clientView, certificate *x509.Certificate) (*identity, error) {
	subject, err := l.subjectOf(certificate)
	if err != nil {
		op.traceFailure(name{}, causeInvalidName)
		return nil, directory.ErrInvalidCredentials.Errorf("the certificate's subject cannot be a name here: %v", err)
	}
	switch {
	case subject.normal == l.admin.normal, names.Within(subject.normal, access.SocketUsers):
		// Whoever issues certificates could otherwise be the administrator, or root on this machine.
		op.traceFailure(subject, causeNotAllowed)
		return nil, directory.ErrInvalidCredentials.Errorf("a certificate cannot stand for the administrator or a Unix user")
	case l.view.Catalog().Path(subject.normal) == nil:
		return l.outsider(subject), nil
	}
	// A name in the directory must have an entry, or deleting an account would leave its certificate good.
	outcome := account.Outcome{Cause: account.UnknownName}
	a, err := l.view.Account(subject.normal)
	if l.close(); a != nil && err == nil {
		outcome, err = op.conn.server.logins.Certified(ctx, a)
	}
	if op.advise(outcome.Advice); err != nil {
		return nil, err
	}
	if outcome.Cause != account.None {
		op.traceFailure(subject, outcome.Cause)
		return nil, directory.ErrInvalidCredentials.Errorf("the certificate's subject has no entry, or is locked")
	}
	return l.identityOf(a)
}

// subjectOf reads the subject's own bytes, since x509.Certificate.Subject reorders its parts and drops some.
func (p *compiledSettings) subjectOf(certificate *x509.Certificate) (name, error) {
	var subject pkix.RDNSequence
	if _, err := asn1.Unmarshal(certificate.RawSubject, &subject); err != nil {
		return name{}, err
	}
	var dn directory.DN
	for _, set := range slices.Backward(subject) {
		var rdn directory.RDN
		for _, part := range set {
			text, is := part.Value.(string)
			if !is {
				return name{}, fmt.Errorf("its %s is not text", part.Type)
			}
			rdn = append(rdn, directory.AVA{Type: part.Type.String(), Value: text})
		}
		dn = append(dn, rdn)
	}
	n, err := p.parse(dn.String())
	if err == nil && n.normal == "" {
		return n, errors.New("it is empty")
	}
	return n, err
}
