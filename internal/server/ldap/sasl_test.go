package ldap_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	client "github.com/go-ldap/ldap/v3"
	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/server/ldap"
)

var thisUser = fmt.Sprintf("gidNumber=%d+uidNumber=%d,cn=peercred,cn=external,cn=auth", os.Getegid(), os.Geteuid())

// socketPath returns a path that is short enough for a socket, as one in a test's own folder may not be.
func socketPath(t *testing.T) string {
	dir := must(os.MkdirTemp("", "ldapi")) //nolint:usetesting // see above
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	return filepath.Join(dir, "socket")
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
