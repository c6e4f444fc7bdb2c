// Package slapdtest runs Debian's slapd as a peer for tests and benchmarks.
//
// Each server has a folder and a loopback port of its own, reads nothing of the
// machine's configuration, and is stopped when its test ends. Start at Start.
package slapdtest

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/repnode/repnode/internal/check/loopback"
)

// SchemaDir holds the schema files of Debian's slapd.
const SchemaDir = "/etc/ldap/schema"

// AdminPassword is the password of every server's cn=admin,<suffix>.
const AdminPassword = "secret"

// Missing skips a test for want of something that is not part of Go. Under CI=true
// it fails instead, so that a forgotten package cannot pass for a green run.
func Missing(t testing.TB, what, debianPackage string) {
	t.Helper()
	reason := fmt.Sprintf("%s is missing: install the Debian package %s", what, debianPackage)
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// Program returns the path of a program, or calls Missing.
func Program(t testing.TB, name, debianPackage string) string {
	t.Helper()
	for _, candidate := range []string{name, filepath.Join("/usr/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, name, debianPackage)
	return ""
}

// Config describes a server with one mdb database and the core, cosine, inetorgperson and nis schemas.
type Config struct {
	// Suffix is dc=example,dc=com by default.
	Suffix string
	// NIS is the path of a schema file that takes the place of nis.schema.
	NIS string
	// Global holds lines of slapd.conf that go before the database, such as include, moduleload and serverID.
	Global string
	// Database holds lines that go after it, such as index, access, overlay and syncrepl.
	Database string
	// Socket, unless it is empty, is the path of a Unix socket on which the server listens too.
	Socket string
}

// Server is a slapd. Its address and its data outlast Stop.
type Server struct {
	// Address is its HOST:PORT, and URL the same as an ldap:// URL.
	Address, URL string
	// AdminDN may do everything.
	AdminDN string

	t            testing.TB
	program, dir string
	socket       string
	process      *exec.Cmd
	exited       chan struct{}
}

// Start starts a server with an empty database, and returns once it takes connections.
func Start(t testing.TB, config Config) *Server {
	t.Helper()
	s := &Server{t: t, program: Program(t, "slapd", "slapd"), dir: t.TempDir()}
	t.Cleanup(s.Stop)
	s.Configure(config)
	s.Address = loopback.FreeAddress(t)
	s.URL = "ldap://" + s.Address
	s.Restart()
	return s
}

// Configure replaces the configuration, from the next Restart on.
func (s *Server) Configure(config Config) {
	s.t.Helper()
	suffix := cmp.Or(config.Suffix, "dc=example,dc=com")
	s.AdminDN, s.socket = "cn=admin,"+suffix, config.Socket
	var lines []string
	for _, name := range []string{"core", "cosine", "inetorgperson"} {
		lines = append(lines, fmt.Sprintf("include %s/%s.schema", SchemaDir, name))
	}
	lines = append(lines, "include "+cmp.Or(config.NIS, SchemaDir+"/nis.schema"))
	lines = append(lines, "modulepath /usr/lib/ldap", "moduleload back_mdb", "sizelimit unlimited", "loglevel 0", config.Global,
		"database mdb", "maxsize 8589934592", fmt.Sprintf("directory %q", s.dir),
		fmt.Sprintf("suffix %q", suffix), fmt.Sprintf("rootdn %q", s.AdminDN), "rootpw "+AdminPassword, config.Database, "")
	s.check(os.WriteFile(s.path("slapd.conf"), []byte(strings.Join(lines, "\n")), 0o600))
}

// Stop shuts the server down, if it is running.
func (s *Server) Stop() {
	if s.process == nil {
		return
	}
	process := s.process.Process
	_ = process.Signal(syscall.SIGTERM) // it fails only if slapd has exited
	defer time.AfterFunc(10*time.Second, func() { _ = process.Kill() }).Stop()
	<-s.exited
	s.process = nil
}

// Restart stops the server if it is running, and starts it at the same address.
func (s *Server) Restart() {
	s.t.Helper()
	s.Stop()
	s.check(s.launch())
}

// Tool runs slapcat, slapadd or another of slapd's tools on the database, and returns its output.
func (s *Server) Tool(name string, args ...string) string {
	s.t.Helper()
	var complaints strings.Builder
	cmd := exec.Command(Program(s.t, name, "slapd"), append([]string{"-f", s.path("slapd.conf")}, args...)...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", name, err, &complaints)
	}
	return string(out)
}

// Load adds LDIF with slapadd, which keeps operational attributes as they are, and restarts the server.
func (s *Server) Load(ldif string) { s.offline(ldif, "slapadd", "-q", "-w") }

// Edit is Load for changes, by slapmodify.
func (s *Server) Edit(ldif string) { s.offline(ldif, "slapmodify") }

func (s *Server) offline(ldif, tool string, args ...string) {
	s.t.Helper()
	s.Stop()
	s.check(os.WriteFile(s.path("load.ldif"), []byte(ldif), 0o600))
	s.Tool(tool, append(args, "-l", s.path("load.ldif"))...)
	s.Restart()
}

// ConfigFile returns the path of the server's slapd.conf.
func (s *Server) ConfigFile() string { return s.path("slapd.conf") }

// Log returns what slapd has printed since it was last started.
func (s *Server) Log() string {
	text, err := os.ReadFile(s.path("log"))
	s.check(err)
	return string(text)
}

func (s *Server) launch() error {
	log, err := os.Create(s.path("log"))
	s.check(err)
	urls := s.URL
	if s.socket != "" {
		urls += " ldapi://" + url.PathEscape(s.socket)
	}
	process, exited := exec.Command(s.program, "-f", s.path("slapd.conf"), "-h", urls, "-d", "none"), make(chan struct{})
	process.Stdout, process.Stderr = log, log
	s.check(process.Start())
	s.check(log.Close())
	s.process, s.exited = process, exited
	go func() {
		defer close(exited)
		_ = process.Wait() // the log says why
	}()
	for deadline := time.After(30 * time.Second); ; {
		// The log line proves that it is this slapd which listens.
		if strings.Contains(s.Log(), "slapd starting") {
			if conn, err := net.Dial("tcp", s.Address); err == nil {
				return conn.Close()
			}
		}
		select {
		case <-time.After(5 * time.Millisecond):
			continue
		case <-exited:
		case <-deadline:
		}
		s.Stop()
		return fmt.Errorf("slapd did not start:\n%s", s.Log())
	}
}

func (s *Server) path(name string) string { return filepath.Join(s.dir, name) }

func (s *Server) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}
