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
	"github.com/repnode/repnode/internal/service/guard"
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
func (op *operation) bindExternal(ctx context.Context, l *clientView) (*guard.Identity, error) {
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
	n, err := l.Parse(fmt.Sprintf("gidNumber=%d+uidNumber=%d,%s", user.gid, user.uid, access.SocketUsers))
	return l.Outsider(n), err
}

func (op *operation) bindCertified(ctx context.Context, l *clientView, certificate *x509.Certificate) (*guard.Identity, error) {
	subject, err := l.subjectOf(certificate)
	if err != nil {
		op.conn.client.TraceFailure(guard.Name{}, guard.CauseInvalidName)
		return nil, directory.ErrInvalidCredentials.Errorf("the certificate's subject cannot be a name here: %v", err)
	}
	switch {
	case subject.Normal == l.Admin.Normal, names.Within(subject.Normal, access.SocketUsers):
		// Whoever issues certificates could otherwise be the administrator, or root on this machine.
		op.conn.client.TraceFailure(subject, guard.CauseNotAllowed)
		return nil, directory.ErrInvalidCredentials.Errorf("a certificate cannot stand for the administrator or a Unix user")
	case l.Store.Catalog().Path(subject.Normal) == nil:
		return l.Outsider(subject), nil
	}
	// A name in the directory must have an entry, or deleting an account would leave its certificate good.
	outcome := account.Outcome{Cause: account.UnknownName}
	a, err := l.Store.Account(subject.Normal)
	if l.Close(); a != nil && err == nil {
		outcome, err = op.conn.server.config.Guard.Logins.Certified(ctx, a)
	}
	if op.advise(outcome.Advice); err != nil {
		return nil, err
	}
	if outcome.Cause != account.None {
		op.conn.client.TraceFailure(subject, outcome.Cause)
		return nil, directory.ErrInvalidCredentials.Errorf("the certificate's subject has no entry, or is locked")
	}
	return l.IdentityOf(a)
}

// subjectOf reads the subject's own bytes, since x509.Certificate.Subject reorders its parts and drops some.
func (l *clientView) subjectOf(certificate *x509.Certificate) (guard.Name, error) {
	var subject pkix.RDNSequence
	if _, err := asn1.Unmarshal(certificate.RawSubject, &subject); err != nil {
		return guard.Name{}, err
	}
	var dn directory.DN
	for _, set := range slices.Backward(subject) {
		var rdn directory.RDN
		for _, part := range set {
			text, is := part.Value.(string)
			if !is {
				return guard.Name{}, fmt.Errorf("its %s is not text", part.Type)
			}
			rdn = append(rdn, directory.AVA{Type: part.Type.String(), Value: text})
		}
		dn = append(dn, rdn)
	}
	n, err := l.Parse(dn.String())
	if err == nil && n.Normal == "" {
		return n, errors.New("it is empty")
	}
	return n, err
}
