package main

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/repnode/repnode/internal/check/slapdtest"
)

// TestMigrations moves in from configurations like those that people have.
func TestMigrations(t *testing.T) {
	program := slapdtest.Program(t, "slapd", "slapd")
	slapdtest.Program(t, "ldapsearch", "ldap-utils")
	// slapd ADDRESS [FLAG…] starts one, which ends with the script.
	start := func(ts *testscript.TestScript, _ bool, args []string) {
		log, err := os.Create(ts.MkAbs("slapd.log"))
		ts.Check(err)
		cmd := exec.Command(program, append([]string{"-d", "none", "-h", "ldap://" + args[0]}, args[1:]...)...)
		cmd.Dir, cmd.Stderr = ts.MkAbs("."), log
		ts.Check(errors.Join(cmd.Start(), log.Close()))
		supervise(ts, "slapd", cmd)
		waitFor(ts, "slapd to listen", func() bool {
			conn, err := net.Dial("tcp", args[0])
			return err == nil && conn.Close() == nil
		})
	}
	runScripts(t, "testdata/migrations", map[string]scriptCommand{"slapd": start})
}
