package main

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

// TestMigrations moves in from configurations like those that people have.
func TestMigrations(t *testing.T) {
	slapdtest.Program(t, "slapd", "slapd")
	slapdtest.Program(t, "ldapsearch", "ldap-utils")
	runScripts(t, "testdata/migrations", map[string]scriptCommand{"slapd": startSlapd})
}

// slapd ADDRESS [FLAG…] starts one, which ends with the script.
func startSlapd(ts *testscript.TestScript, _ bool, args []string) {
	cmd := exec.Command(slapdtest.Program(scriptT(ts), "slapd", "slapd"), append([]string{"-d", "none", "-h", "ldap://" + args[0]}, args[1:]...)...)
	log, err := os.Create(ts.MkAbs("slapd.log"))
	ts.Check(err)
	cmd.Dir, cmd.Stderr = ts.MkAbs("."), log
	ts.Check(errors.Join(cmd.Start(), log.Close()))
	supervise(ts, "slapd", cmd)
	waitFor(ts, "slapd to listen", func() bool {
		conn, err := net.Dial("tcp", args[0])
		return err == nil && conn.Close() == nil
	})
}

// TestMigrationRecipe runs the manual's commands, with clients that write between its steps.
func TestMigrationRecipe(t *testing.T) {
	manual, err := os.ReadFile("../../docs/migrate.md")
	grouptest.Must(t, err)
	sections, _, _ := strings.Cut(string(manual), "\n## From a dump")
	var steps []string
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)\n```").FindAllStringSubmatch(sections, -1) {
		steps = append(steps, block[1])
	}
	if len(steps) != 6 {
		t.Fatalf("the recipes have %d steps", len(steps))
	}
	plan, moveIn, cutOver, safeguard, takeWrites, lastChange := steps[0], steps[1], steps[2], steps[3], steps[4], steps[5]
	for name, switching := range map[string][]string{
		"at once":    {`write "$OLD" straggler`, cutOver, `write "$NEW" switched`},
		"one by one": {takeWrites, `write "$NEW" switched; write "$OLD" straggler`, lastChange},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			followRecipe(t, slices.Concat([]string{plan, `write "$OLD" during`, moveIn}, switching, []string{safeguard + " || test $? = 3"}))
		})
	}
}

func followRecipe(t *testing.T, steps []string) {
	slapdtest.Program(t, "ldapsearch", "ldap-utils")
	old := slapdtest.Start(t, slapdtest.Config{Global: "moduleload syncprov", Database: "overlay syncprov"})
	group := grouptest.Start(t, 1, func(c *env.Config) {
		c.LDAP.Listen = "127.0.0.1:0"
	})
	dir := t.TempDir()
	grouptest.Must(t, os.WriteFile(filepath.Join(dir, "old.password"), []byte(slapdtest.AdminPassword), 0o600))
	grouptest.Must(t, os.WriteFile(filepath.Join(dir, "secret"), []byte(grouptest.Secret), 0o600))
	run := func(script string) error {
		const clients = `write() { printf 'dn: cn=%s,%s\nobjectClass: person\nsn: x\nuserPassword: kept\n' "$2" "$SUFFIX" | ldapadd -x -H "$1" -D "$ROOT" -y old.password; }` + "\n"
		cmd := exec.CommandContext(grouptest.Context(t), "sh", "-ec", clients+script)
		cmd.Dir, cmd.Stdout, cmd.Stderr = dir, t.Output(), t.Output()
		cmd.Env = []string{
			"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "LDAPNOINIT=1", "REPNODE_SECRET_FILE=secret", "REPNODE_ADDR=" + group.Addresses()[0],
			"OLD=" + old.URL, "NEW=ldap://" + group.Nodes[0].LDAPAddress(), "ROOT=" + old.AdminDN, "CONFIG=" + old.ConfigFile(), "SUFFIX=" + grouptest.Suffix,
		}
		return cmd.Run()
	}
	grouptest.Must(t, run(`printf 'dn: %s\nobjectClass: domain\n' "$SUFFIX" | ldapadd -x -H "$OLD" -D "$ROOT" -y old.password; write "$OLD" before`))
	grouptest.Must(t, run(strings.Join(steps, "\n")))
	old.Stop()
	grouptest.Must(t, run(`write "$NEW" after
		for name in before during switched straggler after; do ldapwhoami -x -H "$NEW" -D "cn=$name,$SUFFIX" -w kept; done
		test -z "$(repnode link list)$(repnode conflicts)"`))
}
