package ldap_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/server/ldap"
	pb "github.com/repnode/repnode/proto"
)

// authority issues certificates.
type authority struct {
	tls.Certificate
	pool *x509.CertPool
}

func newAuthority() *authority {
	a := &authority{pool: x509.NewCertPool()}
	a.Certificate = a.sign(&x509.Certificate{Subject: pkix.Name{CommonName: "CA"}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign})
	a.pool.AddCert(a.Leaf)
	return a
}

func (a *authority) sign(template *x509.Certificate) tls.Certificate {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	parent, signer := a.Leaf, a.PrivateKey
	if parent == nil {
		parent, signer = template, key
	}
	der := must(x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: must(x509.ParseCertificate(der))}
}

// issue returns a certificate for 127.0.0.1 whose subject is a DN.
func (a *authority) issue(subject string) *tls.Certificate {
	var sequence pkix.RDNSequence
	for _, rdn := range slices.Backward(must(directory.ParseDN(subject))) {
		var set pkix.RelativeDistinguishedNameSET
		for _, ava := range rdn {
			var oid asn1.ObjectIdentifier
			text := must(x509.ParseOID(schema.Standard().Attribute(ava.Type).OID()))
			must(asn1.Unmarshal(must(asn1.Marshal(asn1.RawValue{Tag: asn1.TagOID, Bytes: must(text.MarshalBinary())})), &oid))
			set = append(set, pkix.AttributeTypeAndValue{Type: oid, Value: ava.Value})
		}
		sequence = append(sequence, set)
	}
	return new(a.sign(&x509.Certificate{RawSubject: must(asn1.Marshal(sequence)), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}))
}

func (a *authority) serverConfig() ldap.Config {
	own := a.issue("cn=server")
	return ldap.Config{ClientCAs: a.pool, Certificate: func() (*tls.Certificate, error) { return own, nil }}
}

// showing returns the configuration of a client that shows a certificate whether or not the server asks for its issuer.
func (a *authority) showing(own *tls.Certificate) *tls.Config {
	return &tls.Config{
		RootCAs: a.pool, ServerName: "127.0.0.1", GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return own, nil },
	}
}

func TestCertificates(t *testing.T) {
	ca := newAuthority()
	m := start(t, ca.serverConfig())
	m.setPolicy("pwdLockout=TRUE", "pwdMaxFailure=1")
	m.configure(&pb.ConfigChange{LastLogin: new(true)})
	connect := func(subject string) raw { return m.raw().secured(ca.showing(ca.issue(subject))) }
	invalid := reply{Code: directory.ErrInvalidCredentials}

	user := connect("UID=Ada," + people)
	same(t, "before the bind", user.whoAmI(), reply{})
	same(t, "an entry", user.sasl("EXTERNAL", ""), reply{Value: "dn:" + ada})
	same(t, "its rights", user.find("(uid=bob)", "sn"), reply{Entries: []string{bob + " sn:bob"}})
	admin := m.as(adminDN)
	eventually(t, "the login is noted", func() bool { return len(valuesOf(admin, ada, "pwdLastSuccess")) == 1 })

	const host = "cn=web1,o=Example"
	outsider := connect(host)
	same(t, "an outsider", outsider.sasl("EXTERNAL", ""), reply{Value: "dn:" + host})
	same(t, "its rights", outsider.find("(uid=bob)", "sn"), reply{Code: directory.ErrNoSuchEntry})
	m.rules(access.Defaults + "read under=o=example")
	same(t, "its rights under a rule", len(outsider.find("(uid=bob)", "sn").Entries), 1)

	m.apply(directory.Add(adminDN, directory.Attr("objectClass", "device")))
	for _, subject := range []string{adminDN, thisUser, "uid=eve," + people, ""} {
		same(t, "the subject "+subject, connect(subject).sasl("EXTERNAL", ""), invalid)
	}
	same(t, "no certificate", m.raw().secured(ca.showing(new(tls.Certificate))).sasl("EXTERNAL", ""), reply{Code: directory.ErrAuthMethod})
	forged := m.raw().secured(ca.showing(newAuthority().issue(ada)))
	_, _ = forged.Write(saslMessage("EXTERNAL", "")) // The server may have hung up already.
	if _, err := wire.Read(forged.in, 1<<10); err == nil {
		t.Error("a certificate of another authority got an answer")
	}

	wantCode(t, "a guess", m.as("").Bind(ada, "wrong"), directory.ErrInvalidCredentials)
	same(t, "locked out", connect(ada).sasl("EXTERNAL", ""), invalid)
	eventually(t, "the open connection is locked out", func() bool { return user.whoAmI().Value == "" })
	user = connect(bob)
	user.sasl("EXTERNAL", "")
	m.apply(disable(bob))
	same(t, "disabled, on an open connection", user.whoAmI(), reply{})
	same(t, "disabled", user.sasl("EXTERNAL", ""), invalid)
}
