// Package ds389test runs Debian's 389 Directory Server as a peer for tests.
//
// Each server has a folder and a loopback port of its own, needs neither root nor
// dscreate, and is stopped when its test ends. Start at Start.
package ds389test

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/internal/check/slapdtest"
)

const (
	// Suffix is that of the server's one database.
	Suffix = "dc=example,dc=com"
	// AdminDN may do everything.
	AdminDN = "cn=Directory Manager"
	// AdminPassword is the password of AdminDN.
	AdminPassword = "secret for tests"

	template = "/usr/share/dirsrv/data/template-dse.ldif"
)

// Server is a running 389-ds.
type Server struct {
	// Address is its HOST:PORT, and URL the same as an ldap:// URL.
	Address, URL string

	t   testing.TB
	dir string
}

// Start starts a server whose database is empty, and returns once it takes entries.
func Start(t testing.TB) *Server {
	t.Helper()
	program := slapdtest.Program(t, "ns-slapd", "389-ds-base")
	s := &Server{t: t}
	// Another process may take the port before the server does.
	for attempts := 3; ; attempts-- {
		s.configure()
		if err := s.launch(program); err == nil || attempts == 1 {
			s.check(err)
			break
		}
	}
	conn := s.Admin()
	database := ldap.NewAddRequest("cn=userRoot,cn=ldbm database,cn=plugins,cn=config", nil)
	database.Attribute("objectClass", []string{"top", "extensibleObject", "nsBackendInstance"})
	database.Attribute("nsslapd-suffix", []string{Suffix})
	s.check(conn.Add(database))
	mapping := ldap.NewAddRequest("cn="+strings.ReplaceAll(ldap.EscapeDN(Suffix), "=", `\=`)+",cn=mapping tree,cn=config", nil)
	mapping.Attribute("objectClass", []string{"top", "extensibleObject", "nsMappingTree"})
	mapping.Attribute("cn", []string{Suffix})
	mapping.Attribute("nsslapd-state", []string{"backend"})
	mapping.Attribute("nsslapd-backend", []string{"userRoot"})
	s.check(conn.Add(mapping))
	return s
}

// Admin returns a connection that is bound as AdminDN, and closed when the test ends.
func (s *Server) Admin() *ldap.Conn {
	s.t.Helper()
	conn, err := ldap.DialURL(s.URL)
	s.check(err)
	s.t.Cleanup(func() { _ = conn.Close() })
	s.check(conn.Bind(AdminDN, AdminPassword))
	return conn
}

// configure fills in the package's template as dscreate would, with every path in a new folder.
func (s *Server) configure() {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.check(err)
	s.Address = listener.Addr().String()
	s.URL = "ldap://" + s.Address
	s.check(listener.Close())
	_, port, _ := strings.Cut(s.Address, ":")
	// The folder's name is the instance's, which names a semaphore that all of the machine shares.
	instance := "slapd-repnode-test-" + port
	s.dir = filepath.Join(s.t.TempDir(), instance)
	s.t.Cleanup(func() { _ = os.Remove("/dev/shm/sem." + instance + ".stats") }) // a server that failed early has made none
	account, err := user.Current()
	s.check(err)

	digest := sha256.Sum256([]byte(AdminPassword))
	hashed := "{SHA256}" + base64.StdEncoding.EncodeToString(digest[:])
	fields := []string{
		"%fqdn%", "localhost", "%ds_user%", account.Username, "%ds_suffix%", Suffix, "%db_lib%", "bdb",
		"%rootdn%", AdminDN, "%ds_passwd%", hashed, "%config_dir%", s.dir, "%cert_dir%", s.dir, "%db_home_dir%", s.path("db"),
		"%ldapi_enabled%", "off", "%ldapi_autobind%", "off", "%ldapi%", s.path("socket"),
		// The default password scheme is slow on purpose.
		"%ds_port%", port + "\nnsslapd-listenhost: 127.0.0.1\nnsslapd-threadnumber: 4\nnsslapd-rootpwstoragescheme: SHA256\npasswordStorageScheme: SSHA",
	}
	for _, name := range []string{"schema", "lock", "tmp", "ldif", "bak", "run", "inst", "log", "db"} {
		s.check(os.MkdirAll(s.path(name), 0o700))
		fields = append(fields, "%"+name+"_dir%", s.path(name))
	}
	text, err := os.ReadFile(template)
	s.check(err)
	s.check(os.WriteFile(s.path("dse.ldif"), []byte(strings.NewReplacer(fields...).Replace(string(text))), 0o600))
	s.check(os.WriteFile(s.path("schema/99user.ldif"), []byte("dn: cn=schema\n"), 0o600))
	for _, name := range []string{"certmap.conf", "slapd-collations.conf"} {
		s.check(os.WriteFile(s.path(name), nil, 0o600))
	}
}

func (s *Server) launch(program string) error {
	log, err := os.Create(s.path("output"))
	s.check(err)
	process, exited := exec.Command(program, "-D", s.dir, "-i", s.path("run/pid"), "-d", "0"), make(chan struct{})
	process.Stdout, process.Stderr = log, log
	s.check(process.Start())
	s.check(log.Close())
	go func() {
		defer close(exited)
		_ = process.Wait() // the output says why
	}()
	// Its data is of no further use, and an orderly shutdown takes seconds.
	s.t.Cleanup(func() {
		_ = process.Process.Signal(syscall.SIGKILL) // it fails only if the server has exited
		<-exited
	})
	for deadline := time.After(30 * time.Second); ; {
		// The server writes its pid once it has the port, and answers once it is ready.
		if _, err := os.Stat(s.path("run/pid")); err == nil {
			if conn, err := ldap.DialURL(s.URL); err == nil {
				return errors.Join(conn.Bind(AdminDN, AdminPassword), conn.Close())
			}
		}
		select {
		case <-time.After(10 * time.Millisecond):
			continue
		case <-exited:
		case <-deadline:
		}
		output, err := os.ReadFile(s.path("output"))
		s.check(err)
		return fmt.Errorf("389-ds did not start:\n%s", output)
	}
}

func (s *Server) path(name string) string { return filepath.Join(s.dir, name) }

func (s *Server) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}
