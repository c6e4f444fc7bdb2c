package ldap_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/ldap"
)

func whoAmI(c *client.Conn) string { return must(c.WhoAmI(nil)).AuthzID }

func TestBind(t *testing.T) {
	c := start(t, ldap.Config{}).as("")
	same(t, "at first", whoAmI(c), "")
	check(t, c.Bind("UID=Ada, ou=People,"+suffix, secret))
	same(t, "the stored spelling", whoAmI(c), "dn:"+ada)
	check(t, c.Bind(bob, secret))
	same(t, "after another bind", whoAmI(c), "dn:"+bob)
	wantCode(t, "wrong password", c.Bind(ada, "wrong"), directory.ErrInvalidCredentials)
	same(t, "after a failure", whoAmI(c), "")
	wantCode(t, "the hash as password", c.Bind(ada, secretHash), directory.ErrInvalidCredentials)
	same(t, "unknown user", outcomeOf(c.Bind("uid=eve,"+people, secret)), outcome{Code: directory.ErrInvalidCredentials})
	wantCode(t, "no name", c.Bind("", secret), directory.ErrInvalidCredentials)
	wantCode(t, "no password", c.UnauthenticatedBind(ada), directory.ErrUnwilling)
	wantCode(t, "bad name", c.Bind("ada", secret), directory.ErrInvalidDN)
	wantCode(t, "SASL", c.ExternalBind(), directory.ErrAuthMethod)
	wantCode(t, "anonymous", c.UnauthenticatedBind(""), 0)
}

func TestPasswordChanges(t *testing.T) {
	m := start(t, ldap.Config{})
	admin, user := m.as(adminDN), m.as(ada)
	change := func(c *client.Conn, dn, old, fresh string) error {
		return errorOf(c.PasswordModify(client.NewPasswordModifyRequest(dn, old, fresh)))
	}
	works := func(dn, password string) {
		t.Helper()
		wantCode(t, "bind with "+password, m.as("").Bind(dn, password), 0)
	}
	wantCode(t, "anonymous", change(m.as(""), ada, secret, "x"), directory.ErrStrongerAuthRequired)
	wantCode(t, "another's", change(user, bob, secret, "x"), directory.ErrInsufficientAccess)
	wantCode(t, "the administrator's", change(user, adminDN, secret, "x"), directory.ErrInsufficientAccess)
	wantCode(t, "wrong old password", change(user, "", "wrong", "x"), directory.ErrUnwilling)
	check(t, change(user, "", secret, "first"))
	works(ada, "first")
	works(bob, must(admin.PasswordModify(client.NewPasswordModifyRequest(bob, "", ""))).GeneratedPassword)

	swap := client.NewModifyRequest(ada, nil)
	swap.Delete("userPassword", []string{"first"})
	swap.Add("userPassword", []string{"second"})
	check(t, user.Modify(swap))
	wantCode(t, "deleting a password that is gone", user.Modify(swap), directory.ErrNoSuchAttribute)
	works(ada, "second")
	wantCode(t, "the old password", m.as("").Bind(ada, "first"), directory.ErrInvalidCredentials)
	if stored := valuesOf(admin, ada, "userPassword"); len(stored) != 1 || !strings.HasPrefix(stored[0], "{ARGON2}") {
		t.Errorf("stored: %q", stored)
	}

	check(t, change(admin, "", secret, "root"))
	works(adminDN, "root")
}

// afar makes the connections of a loopback listener seem to come from another machine.
type afar struct{ net.Listener }

type distantConn struct{ net.Conn }

func (v afar) Accept() (net.Conn, error) {
	conn, err := v.Listener.Accept()
	return distantConn{conn}, err
}

func (distantConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)} }

// certificate returns a new certificate for 127.0.0.1, and a client's configuration that trusts only that.
func certificate() (*tls.Certificate, *tls.Config) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	roots := x509.NewCertPool()
	roots.AddCert(must(x509.ParseCertificate(der)))
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"}
}

func TestPasswordsFromAfarNeedTLS(t *testing.T) {
	var current atomic.Pointer[tls.Certificate]
	cert, trust := certificate()
	current.Store(cert)
	secure := afar{listen()}
	m := start(t, ldap.Config{Plain: afar{listen()}, Secure: secure, Certificate: func() (*tls.Certificate, error) { return current.Load(), nil }})

	c := m.as("")
	wantCode(t, "in the clear", c.Bind(ada, secret), directory.ErrConfidentiality)
	wantCode(t, "anonymous", c.UnauthenticatedBind(""), 0)
	check(t, c.StartTLS(trust))
	wantCode(t, "after StartTLS", c.Bind(ada, secret), 0)

	cert, trust = certificate()
	current.Store(cert)
	c = must(client.DialURL("ldaps://"+secure.Addr().String(), client.DialWithTLSConfig(trust)))
	wantCode(t, "ldaps with a renewed certificate", c.Bind(ada, secret), 0)
	check(t, c.Close())

	lax := start(t, ldap.Config{Plain: afar{listen()}, AllowCleartextBind: true})
	wantCode(t, "allowed", lax.as("").Bind(ada, secret), 0)
}

func TestNothingSentBeforeStartTLSCountsAsProtected(t *testing.T) {
	cert, _ := certificate()
	r := start(t, ldap.Config{Plain: afar{listen()}, Certificate: func() (*tls.Certificate, error) { return cert, nil }}).raw()
	must(r.Write(append(extendedMessage(2, "1.3.6.1.4.1.1466.20037"), bindMessage(ada)...)))
	same(t, "StartTLS", r.next(), response{2, int32(directory.ErrOperations)})
	same(t, "the bind behind it", r.next(), response{1, int32(directory.ErrConfidentiality)})
}
