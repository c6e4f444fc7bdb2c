package ldap_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	client "github.com/go-ldap/ldap/v3"
	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/server/ldap"
	pb "github.com/repnode/repnode/proto"
)

var thisUser = fmt.Sprintf("gidNumber=%d+uidNumber=%d,cn=peercred,cn=external,cn=auth", os.Getegid(), os.Geteuid())

// socketPath returns a path that is short enough for a socket, as one in a test's own folder may not be.
func socketPath(t *testing.T) string {
	dir := must(os.MkdirTemp("", "ldapi")) //nolint:usetesting // see above
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	return filepath.Join(dir, "socket")
}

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

func disable(dn string) directory.Change {
	return directory.Modify(dn, directory.ReplaceValues("pwdAccountLockedTime", permanentMark))
}

func TestAUnixUserGetsOnlyWhatNamesIt(t *testing.T) {
	path := socketPath(t)
	m := start(t, ldap.Config{Local: must(ldap.ListenSocket(path))})
	c := dial(t, "ldapi://"+path, "")
	same(t, "mechanisms", valuesOf(c, "", "supportedSASLMechanisms"), []string{"EXTERNAL", "PLAIN"})
	same(t, "mechanisms over TCP", valuesOf(m.as(""), "", "supportedSASLMechanisms"), []string{"PLAIN"})
	check(t, c.ExternalBind())
	same(t, "the name", whoAmI(c), "dn:"+thisUser)
	wantCode(t, "a search by default", errorOf(c.Search(subtree("(uid=ada)"))), directory.ErrNoSuchEntry)
	wantCode(t, "a write by default", c.Modify(replace(ada, "sn", "x")), directory.ErrNoSuchEntry)
	wantCode(t, "a password by default", errorOf(c.PasswordModify(client.NewPasswordModifyRequest("", "", "x"))), directory.ErrNoSuchEntry)

	m.rules("manage dn=gidNumber=1+uidNumber=99999," + access.SocketUsers + "\nwrite users\nread anyone attrs=entry,uid")
	same(t, "what anyone reads", found(c, "(|(uid=ada)(sn=bob))"), []string{ada})
	wantCode(t, "a write under another user's rule", c.Modify(replace(ada, "sn", "x")), directory.ErrInsufficientAccess)
	m.rules(access.Defaults + "manage dn=" + thisUser)
	check(t, c.Modify(replace(ada, "sn", "x")))
	same(t, "the author", valuesOf(c, ada, "modifiersName"), []string{thisUser})
	wantCode(t, "a password without TLS", c.Bind(ada, secret), 0)
}

func TestAUnixUserWithoutRightsHasTheLimitsOfAnonymous(t *testing.T) {
	path := socketPath(t)
	m := start(t, ldap.Config{Local: must(ldap.ListenSocket(path))})
	large := searchMessage(2, "uid", strings.Repeat("a", 300<<10))
	r := dialRaw(t, "unix", path)
	r.sasl("EXTERNAL", "")
	must(r.Write(large[:16]))
	same(t, "the notice", r.next(), response{0, int32(directory.ErrLimitExceeded)})
	m.rules("read dn=" + thisUser)
	r = dialRaw(t, "unix", path)
	r.sasl("EXTERNAL", "")
	same(t, "with a rule", r.exchange(large), reply{})
}

func TestListenSocket(t *testing.T) {
	path := socketPath(t)
	refused := func(path, want string) {
		t.Helper()
		if _, err := ldap.ListenSocket(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	crashed := must(ldap.ListenSocket(path))
	same(t, "the mode", must(os.Stat(path)).Mode().Perm(), 0o666)
	refused(path, "another process is listening")
	crashed.(*net.UnixListener).SetUnlinkOnClose(false)
	check(t, crashed.Close())
	check(t, must(ldap.ListenSocket(path)).Close())
	same(t, "files after a close", len(must(os.ReadDir(filepath.Dir(path)))), 0)
	check(t, os.WriteFile(path, []byte("precious"), 0o600))
	refused(path, "not a socket")
	refused(path+"s/absent", "no such file or directory")
	refused(path+strings.Repeat("x", 100), "a socket's may have")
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

func TestPlain(t *testing.T) {
	var log logged
	m := start(t, ldap.Config{Logger: hclog.New(&hclog.LoggerOptions{Output: &log})})
	twin := person("twin", 7)
	twin.Attributes = append(twin.Attributes, directory.Attr("uid", "bob"))
	m.apply(twin, directory.Add(adminDN, directory.Attr("objectClass", "account", "extensibleObject"), directory.Attr("uid", "root")))
	r, invalid := m.raw(), reply{Code: directory.ErrInvalidCredentials}
	for _, user := range []string{"ada", "u:ADA", ada, "dn:" + ada} {
		same(t, user, r.sasl("PLAIN", "\x00"+user+"\x00"+secret), reply{Value: "dn:" + ada})
	}
	for message, want := range map[string]reply{
		"ada\x00ada\x00" + secret:            {Value: "dn:" + ada},
		"\x00" + adminDN + "\x00" + secret:   {Value: "dn:" + adminDN},
		"u:ada\x00" + adminDN + "\x00secret": {Value: "dn:" + ada},
		"\x00ada\x00wrong":                   invalid,
		"\x00mistyped-password\x00" + secret: invalid,
		"\x00bob\x00" + secret:               invalid,
		"\x00root\x00" + secret:              invalid,
		"\x00ada\x00" + secret + "\x00":      invalid,
		"ada":                                invalid,
		"\x00ada\x00":                        {Code: directory.ErrUnwilling},
		"\x00dn:ada\x00" + secret:            {Code: directory.ErrInvalidDN},
		"dn:" + bob + "\x00ada\x00" + secret: {Code: directory.ErrInsufficientAccess},
	} {
		same(t, fmt.Sprintf("%q", message), r.sasl("PLAIN", message), want)
	}
	same(t, "a first step without credentials", r.exchange(saslMessage("PLAIN")).Code, wire.SASLInProgress)
	same(t, "another mechanism", r.sasl("GSSAPI", ""), reply{Code: directory.ErrAuthMethod})
	lines := strings.Join(log.take(), "")
	for text, want := range map[string]bool{`cause=wrong-password name="` + ada: true, "cause=not-a-proxy": true, "cause=unknown-name": true, "mistyped": false} {
		same(t, "the log has "+text, strings.Contains(lines, text), want)
	}

	m.setPolicy("pwdLockout=TRUE", "pwdMaxFailure=1")
	r.sasl("PLAIN", "\x00ada\x00wrong")
	wantCode(t, "a simple bind after a lockout by PLAIN", m.as("").Bind(ada, secret), directory.ErrInvalidCredentials)
	m.rules("read users")
	same(t, "without an auth rule", r.sasl("PLAIN", "\x00twin\x00"+secret), invalid)

	distant := start(t, ldap.Config{Plain: afar{listen()}})
	same(t, "in the clear", distant.raw().sasl("PLAIN", "\x00ada\x00"+secret), reply{Code: directory.ErrConfidentiality})
	same(t, "mechanisms in the clear", valuesOf(distant.as(""), "", "supportedSASLMechanisms"), nil)
}
