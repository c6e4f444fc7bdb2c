package appconfig_test

import (
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/loopback"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

// TestRealPrograms gives SSSD, Apache and Postfix their settings just as they are printed.
func TestRealPrograms(t *testing.T) {
	effort.Long(t)
	if effort.Reduced() {
		t.Skip("the race detector sees nothing of other programs")
	}
	if os.Getenv("REPNODE_SSSD") == "" || os.Getenv("REPNODE_APPS") == "" {
		slapdtest.Missing(t, "a folder in each of REPNODE_SSSD and REPNODE_APPS, as .ci/prepare makes", "sssd-ldap, apache2-bin and postfix-ldap")
	}
	if exec.Command(slapdtest.Program(t, "unshare", "util-linux"), "--mount", "--pid", "--fork", "true").Run() != nil {
		slapdtest.Missing(t, "the right to make a mount namespace (run the test as root)", "util-linux")
	}
	for _, l := range layouts {
		t.Run(l.name, func(t *testing.T) {
			s := serve(t, l)
			t.Run("sssd", s.sssd)
			t.Run("apache", s.apache)
			t.Run("postfix", s.postfix)
			// One layout for each kind of TLS is enough.
			if l != layouts[0] && l != layouts[1] {
				return
			}
			t.Run("a certificate that is not trusted", func(t *testing.T) {
				s.cert = string(must(os.ReadFile(grouptest.Certificate(t, time.Hour, "127.0.0.1").File)))
				same(t, s.run(t, s.postfixFiles(t), lookUp+"ada@example.com || echo refused"), "refused\n")
				same(t, s.run(t, s.sssdFiles(t), startSSSD+"getent passwd ada || echo refused"), "refused\n")
				same(t, s.startApache(t, render(t, "apache", s.Site))("ada", secret), "500")
			})
		})
	}
}

func same(t *testing.T, got, want any) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

// command runs a script on what looks like a machine that has the programs, trusts the node, and has these files in /etc.
func (s served) command(t *testing.T, etc map[string]string, script string) *exec.Cmd {
	folder := t.TempDir()
	write(t, folder+"/etc/ssl/certs/ca-certificates.crt", s.cert)
	grouptest.Must(t, os.Chmod(folder+"/etc/ssl/certs/ca-certificates.crt", 0o644))
	for name, content := range etc {
		write(t, filepath.Join(folder, "etc", name), content)
	}
	cmd := exec.CommandContext(t.Context(), "unshare", "--mount", "--pid", "--fork", "--kill-child",
		"sh", "testdata/inside.sh", folder, os.Getenv("REPNODE_SSSD"), os.Getenv("REPNODE_APPS"), script)
	cmd.Stderr = t.Output()
	return cmd
}

func (s served) run(t *testing.T, etc map[string]string, script string) string {
	t.Helper()
	out, err := s.command(t, etc, script).Output()
	if err != nil {
		t.Fatalf("%v, after\n%s", err, out)
	}
	return string(out)
}

const startSSSD = `
sssd --interactive --logger=stderr &
tries=0
until [ -S /var/lib/sss/pipes/nss ] && [ -S /var/lib/sss/pipes/private/pam ] && [ -S /var/lib/sss/pipes/ssh ]; do
	[ $((tries += 1)) -lt 1200 ]
	sleep 0.05
done
`

func (s served) sssdFiles(t *testing.T) map[string]string {
	return map[string]string{
		"sssd/sssd.conf": render(t, "sssd", s.Site),
		"nsswitch.conf":  "passwd: files sss\ngroup: files sss\n",
		"pam.d/test":     "auth required pam_sss.so\naccount required pam_sss.so\n",
	}
}

func (s served) sssd(t *testing.T) {
	// sshd asks only for acct_mgmt when a person brings a key.
	got := s.run(t, s.sssdFiles(t), startSSSD+`
getent passwd ada
getent group unix
id -Gn ada | tr ' ' '\n' | grep -v admins | sort | xargs
id -Gn bob
sss_ssh_authorizedkeys ada
pam() { if echo "$3" | pamtester test "$1" "$2" >&2; then echo "$* yes"; else echo "$* no"; fi; }
pam ada authenticate '`+secret+`'
pam ada authenticate wrong
pam eve authenticate '`+secret+`'
for user in ada eve mal; do pam $user acct_mgmt key; done`)
	login := "yes"
	if s.cert == "" {
		login = "no"
	}
	same(t, got, `ada:*:20001:20001:ada Smith:/home/ada:
unix:*:5000:ada
ada unix
bob
`+sshKey+`
ada authenticate `+secret+` `+login+`
ada authenticate wrong no
eve authenticate `+secret+` no
ada acct_mgmt key yes
eve acct_mgmt key no
mal acct_mgmt key no
`)
}

// startApache returns a function that asks for a private page, and gives the name that Apache admitted or else the status.
func (s served) startApache(t *testing.T, settings string) func(user, password string) string {
	address := loopback.FreeAddress(t)
	main := "ServerName localhost\nPidFile /run/pid\nDefaultRuntimeDir /run\nErrorLog /run/log\nUser nobody\nGroup nogroup\nDocumentRoot /run\nListen " + address + "\n"
	for _, module := range strings.Fields("mpm_prefork authn_core authz_core authz_user auth_basic ldap authnz_ldap include filter") {
		main += "LoadModule " + module + "_module /usr/lib/apache2/modules/mod_" + module + ".so\n"
	}
	main += "Options +Includes\nSetOutputFilter INCLUDES\nInclude /etc/repnode.conf\n"
	cmd := s.command(t, map[string]string{"httpd.conf": main, "repnode.conf": settings},
		`printf '<!--#echo var="REMOTE_USER" -->' > /run/private; chmod 644 /run/private; : > /run/log; tail -f /run/log >&2 & apache2 -X -f /etc/httpd.conf`)
	grouptest.Must(t, cmd.Start())
	ended := make(chan struct{})
	go func() {
		_ = cmd.Wait() // It is killed with the test.
		close(ended)
	}()
	t.Cleanup(func() { <-ended })
	grouptest.Eventually(t, "Apache listens", func() bool {
		select {
		case <-ended:
			t.Fatal("Apache has ended")
		default:
		}
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: grouptest.Patience}
	return func(user, password string) string {
		request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+address+"/private", nil))
		request.SetBasicAuth(user, password)
		response, err := client.Do(request)
		grouptest.Must(t, err)
		defer func() { _ = response.Body.Close() }()
		if response.StatusCode != http.StatusOK {
			return response.Status[:3]
		}
		return string(must(io.ReadAll(response.Body)))
	}
}

func (s served) apache(t *testing.T) {
	settings := render(t, "apache", s.Site)
	get := s.startApache(t, settings)
	same(t, []string{get("ada", "wrong"), get("ADA", secret), get("bob", secret), get("eve", secret), get("mal", secret), get("nobody", secret)},
		[]string{"401", "ada", "bob", "401", "401", "401"})

	get = s.startApache(t, strings.NewReplacer("Require valid-user", "", "# Require ldap-group", "Require ldap-group").Replace(settings))
	same(t, []string{get("ada", secret), get("bob", secret)}, []string{"ada", "401"})
}

const lookUp = `look() { postmap -q "$1" ldap:/etc/postfix/ldap-people.cf; }; look `

func (s served) postfixFiles(t *testing.T) map[string]string {
	return map[string]string{
		"postfix/ldap-people.cf": render(t, "postfix", s.Site),
		"postfix/main.cf":        "compatibility_level = 3.6\nmyhostname = mail.example.com\nmail_owner = daemon\nsetgid_group = mail\ninet_protocols = ipv4\n",
		"postfix/dynamicmaps.cf": "ldap postfix-ldap.so dict_ldap_open\n",
	}
}

func (s served) postfix(t *testing.T) {
	same(t, s.run(t, s.postfixFiles(t), lookUp+`ADA@example.com; look eve@example.com; look '*@example.com' || echo unknown`), "ada\neve\nunknown\n")
}
