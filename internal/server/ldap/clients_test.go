package ldap_test

import (
	"crypto/tls"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/server/ldap"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// tool runs one of ldap-utils as the administrator.
func (m *member) tool(t *testing.T, name string, args ...string) string {
	t.Helper()
	args = append([]string{"-x", "-H", m.url(), "-D", adminDN, "-w", secret}, args...)
	return output(t, exec.CommandContext(t.Context(), slapdtest.Program(t, name, "ldap-utils"), args...))
}

func file(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// startWithTLS also returns the file of the certificate.
func startWithTLS(t *testing.T) (*member, string) {
	cert, _ := certificate()
	m := start(t, ldap.Config{Certificate: func() (*tls.Certificate, error) { return cert, nil }})
	return m, file(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]})))
}

func TestLDAPUtils(t *testing.T) {
	m, ca := startWithTLS(t)
	t.Setenv("LDAPTLS_CACERT", ca)
	eve := "cn=eve," + people
	for _, c := range []struct {
		want string
		args []string
	}{
		{"dn:" + adminDN, []string{"ldapwhoami", "-ZZ"}},
		{"\nstructuralObjectClass: person", []string{"ldapadd", "-e", "!postread=+", "-f", file(t, "dn: "+eve+"\nobjectClass: person\nsn: E\n")}},
		{"\nsn: E\n", []string{"ldapmodify", "-e", "!assert=(sn=e)", "-e", "!preread=sn", "-f", file(t, "dn: "+eve+"\nchangetype: modify\nreplace: sn\nsn: F\n")}},
		{"New password: ", []string{"ldappasswd", eve}},
		{"\ncn: eva\n", []string{"ldapmodrdn", "-r", "-e", "!postread=cn", eve, "cn=eva"}},
		{"cn: eva\n\n# sortResult: (0) Success\n# pagedresults: cookie=MQ==\ndn: " + bob, []string{"ldapsearch", "-LLL", "-b", people, "-E", "!pr=1/noprompt", "-E", "!sss=-cn", "(cn=*)", "cn"}},
		{"supportedControl: 1.2.840.113556.1.4.319", []string{"ldapsearch", "-b", "", "-s", "base", "+"}},
		{"\ndn: cn=eva", []string{"ldapdelete", "-e", "!preread", "cn=eva," + people}},
		{"", []string{"ldapdelete", "-r", people}},
	} {
		if got := m.tool(t, c.args[0], c.args[1:]...); !strings.Contains(got, c.want) {
			t.Errorf("%q printed\n%s\nwithout %q", c.args, got, c.want)
		}
	}
}

func TestPythonLDAP(t *testing.T) {
	const python = "/usr/bin/python3"
	if exec.Command(python, "-c", "import ldap").Run() != nil {
		slapdtest.Missing(t, "Python's ldap module", "python3-ldap")
	}
	m, ca := startWithTLS(t)
	output(t, exec.CommandContext(t.Context(), python, "testdata/client.py", m.url(), ca))
}

// isolated runs a shell script in mount and PID namespaces of its own, and returns its output.
func isolated(t *testing.T, script ...string) string {
	t.Helper()
	unshare, isolate := slapdtest.Program(t, "unshare", "util-linux"), []string{"--mount", "--pid", "--fork", "--kill-child"}
	if err := exec.Command(unshare, append(isolate, "true")...).Run(); err != nil {
		slapdtest.Missing(t, "the right to make a mount namespace (run the test as root)", "util-linux")
	}
	return output(t, exec.CommandContext(t.Context(), unshare, slices.Concat(isolate, []string{"sh"}, script)...))
}

// TestSSSD resolves users and groups within groups through glibc and SSSD, with nested groups off and on.
func TestSSSD(t *testing.T) {
	effort.Long(t)
	unpacked := os.Getenv("REPNODE_SSSD")
	if unpacked == "" {
		slapdtest.Missing(t, "a folder in REPNODE_SSSD with SSSD unpacked, as .ci/prepare makes", "sssd-ldap")
	}
	for _, nested := range []bool{false, true} {
		m, ca := startWithTLS(t)
		m.setPolicy(lockout...)
		m.configure(&pb.ConfigChange{NestedGroups: &nested})
		posixGroup := func(name, gid string, members ...string) directory.Change {
			c := group("cn="+name+","+suffix, members...)
			c.Attributes = append(c.Attributes, directory.Attr("objectClass", "posixGroup"), directory.Attr("gidNumber", gid))
			return c
		}
		m.apply(posixGroup("engines", "5000", ada), posixGroup("works", "5001", "cn=engines,"+suffix), posixGroup("everybody", "5002", bob, "cn=works,"+suffix),
			posixGroup("primary", "1000", bob))
		// SSSD dereferences the members of a group if it lacks more than ten of them.
		m.crowd(12)
		many := []string{"cn=engines," + suffix, "cn=gone," + suffix}
		for i := range 12 {
			many = append(many, fmt.Sprintf("uid=u%d,%s", i, people))
		}
		m.apply(posixGroup("many", "5003", many...))
		config := file(t, fmt.Sprintf(`[sssd]
services = nss
domains = example
[domain/example]
id_provider = ldap
ldap_uri = %s
ldap_search_base = %s
ldap_schema = rfc2307bis
ldap_default_bind_dn = %s
ldap_default_authtok = %s
ldap_id_use_start_tls = true
ldap_tls_cacert = %s
`, m.url(), suffix, bob, secret, ca))
		same(t, "output", isolated(t, "testdata/sssd.sh", unpacked, config, t.TempDir()), `ada:*:1001:1000:ada:/home/ada:
* 5003 ada many u0 u1 u10 u11 u2 u3 u4 u5 u6 u7 u8 u9
* 5000 ada engines
* 5002 ada bob everybody
engines everybody many primary works
everybody primary
`)
	}
}

// TestNameService resolves users through glibc, libnss-ldapd and nslcd. The paths of
// nslcd's configuration and socket are fixed, so it runs in a mount namespace.
func TestNameService(t *testing.T) {
	nslcd := slapdtest.Program(t, "nslcd", "nslcd")
	if modules, _ := filepath.Glob("/lib/*/libnss_ldap.so.2"); len(modules) == 0 {
		slapdtest.Missing(t, "the ldap module of NSS", "libnss-ldapd")
	}
	m, ca := startWithTLS(t)
	m.crowd(5)
	posixGroup := func(name, gid, member string) directory.Change {
		return directory.Add("cn="+name+","+suffix, directory.Attr("objectClass", "posixGroup"), directory.Attr("gidNumber", gid), directory.Attr("memberUid", member))
	}
	// nslcd dereferences members, and could not tell this one's uid from its name.
	eve := person("eve", 1003)
	eve.DN, eve.Attributes = "cn=eve,"+people, append(eve.Attributes, directory.Attr("uid", "eve"))
	engines := posixGroup("engines", "5000", "ada")
	engines.Attributes = append(engines.Attributes, directory.Attr("objectClass", "groupOfNames"), directory.Attr("member", eve.DN))
	m.apply(posixGroup("everybody", "1000", "bob"), eve, engines)
	config := file(t, fmt.Sprintf("uri %s\nbase %s\nbinddn %s\nbindpw %s\npagesize 2\nssl start_tls\ntls_reqcert demand\ntls_cacertfile %s\n", m.url(), suffix, bob, secret, ca))
	same(t, "output", isolated(t, "testdata/nslcd.sh", nslcd, config, file(t, "passwd: ldap\ngroup: ldap\n")), `ada:*:1001:1000:ada:/home/ada:
engines:*:5000:ada,eve
uid=1001(ada) gid=1000(everybody) groups=1000(everybody),5000(engines)
8
`)
}

func TestSlapdVerifiesOurHashesAndWeItsOwn(t *testing.T) {
	peer := slapdtest.Start(t, slapdtest.Config{Global: "moduleload argon2"})
	m := start(t, ldap.Config{})
	m.tool(t, "ldappasswd", "-s", "pässword", ada)
	peer.Stop()
	peer.Tool("slapadd", "-l", file(t, m.tool(t, "ldapsearch", "-LLL", "-b", suffix)))
	peer.Restart()
	theirs := dial(t, peer.URL, "")
	wantCode(t, "slapd, right", theirs.Bind(ada, "pässword"), 0)
	wantCode(t, "slapd, wrong", theirs.Bind(ada, "password"), directory.ErrInvalidCredentials)

	ours, slappasswd := m.as(""), slapdtest.Program(t, "slappasswd", "slapd")
	for _, options := range []string{
		"{SSHA}", "{SHA}", "{MD5}", "{SMD5}", "{SHA256}", "{SSHA256}", "{SSHA384}", "{SHA512}", "{SSHA512}", "{ARGON2}",
		"{CRYPT}", "{CRYPT} -c $1$%.8s", "{CRYPT} -c $5$%.16s", "{CRYPT} -c $6$rounds=1234$%.16s", "{CRYPT} -c $2b$04$%.21s.", "{CRYPT} -c $y$j75$%.16s",
	} {
		module := "module-load=pw-sha2"
		if options == "{ARGON2}" {
			module = "module-load=argon2"
		}
		args := append([]string{"-n", "-o", module, "-s", "pässword", "-h"}, strings.Fields(options)...)
		hash := output(t, exec.Command(slappasswd, args...))
		m.apply(directory.Modify(bob, directory.ReplaceValues("userPassword", hash)))
		wantCode(t, hash+", wrong", ours.Bind(bob, "password"), directory.ErrInvalidCredentials)
		wantCode(t, hash+", right", ours.Bind(bob, "pässword"), 0)
	}
}

func TestOpenLDAPSamples(t *testing.T) {
	if os.Getenv("REPNODE_SAMPLES") == "" {
		t.Skip("REPNODE_SAMPLES does not name the folder of sample directories")
	}
	slapdtest.Program(t, "slapd", "slapd")
	sample := func(name string) string { return filepath.Join(os.Getenv("REPNODE_SAMPLES"), "openldap", name) }
	m := startEmpty(t, ldap.Config{})
	var files schema.FileReader
	for _, path := range []string{slapdtest.SchemaDir + "/openldap.schema", sample("test.schema")} {
		defs := must(files.Read(strings.NewReader(string(must(os.ReadFile(path)))), path))
		m.configure(&pb.ConfigChange{AddSchema: catalog.Definitions(defs), HashCleartext: new(false)})
	}
	for _, stage := range [][3]string{{"ldapadd", "test-ordered.ldif", "test.ldif"}, {"ldapmodify", "test-modify.ldif", "modify.out.provider"}} {
		m.tool(t, stage[0], "-f", sample(stage[1]))
		same(t, stage[2], content(t, m.tool(t, "ldapsearch", "-LLL", "-b", suffix)), content(t, string(must(os.ReadFile(sample(stage[2]))))))
	}
}

// content returns what LDIF holds, apart from order, folding and letter case.
func content(t *testing.T, text string) (lines []string) {
	reader := must(ldif.NewReader(strings.NewReader(text), ldif.Options{}))
	for {
		record, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return slices.Sorted(slices.Values(lines))
		}
		check(t, err)
		for _, a := range record.Change.Attributes {
			for _, value := range a.Values {
				lines = append(lines, strings.ToLower(record.Change.DN+" | "+a.Name+" | "+value))
			}
		}
	}
}
