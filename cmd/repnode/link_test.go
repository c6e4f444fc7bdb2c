package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

// TestMigrationRecipe runs the manual's commands, with clients that write between its steps.
func TestMigrationRecipe(t *testing.T) {
	manual, err := os.ReadFile("../../docs/links.md")
	grouptest.Must(t, err)
	_, section, _ := strings.Cut(string(manual), "## Moving from OpenLDAP")
	section, _, _ = strings.Cut(section, "\n## ")
	steps := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(section, -1)
	if len(steps) != 4 {
		t.Fatalf("the recipe has %d steps", len(steps))
	}
	slapdtest.Program(t, "ldapsearch", "ldap-utils")
	old := slapdtest.Start(t, slapdtest.Config{Global: "moduleload syncprov", Database: "overlay syncprov"})
	group := grouptest.Start(t, 1, func(c *env.Config) {
		c.LDAP.Listen, c.Bootstrap.AdminPassword = "127.0.0.1:0", slapdtest.AdminPassword
	})
	dir := t.TempDir()
	grouptest.Must(t, os.WriteFile(filepath.Join(dir, "admin.password"), []byte(slapdtest.AdminPassword), 0o600))
	grouptest.Must(t, os.WriteFile(filepath.Join(dir, "secret"), []byte(grouptest.Secret), 0o600))
	run := func(script string) error {
		const clients = `write() { printf 'dn: cn=%s,%s\nobjectClass: person\nsn: x\nuserPassword: kept\n' "$2" "$SUFFIX" | ldapadd -x -H "$1" -D "$ADMIN" -y admin.password; }` + "\n"
		cmd := exec.CommandContext(grouptest.Context(t), "sh", "-ec", clients+script)
		cmd.Dir, cmd.Stdout, cmd.Stderr = dir, t.Output(), t.Output()
		cmd.Env = []string{
			"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "LDAPNOINIT=1", "REPNODE_SECRET_FILE=secret", "REPNODE_ADDR=" + group.Addresses()[0],
			"OLD=" + old.URL, "NEW=ldap://" + group.Nodes[0].LDAPAddress(), "ADMIN=" + old.AdminDN, "SUFFIX=" + grouptest.Suffix,
		}
		return cmd.Run()
	}
	grouptest.Must(t, run(`printf 'dn: %s\nobjectClass: domain\n' "$SUFFIX" | ldapadd -x -H "$OLD" -D "$ADMIN" -y admin.password; write "$OLD" before`))
	grouptest.Must(t, run(steps[0][1]+`repnode link pause old; write "$OLD" during`))
	if run(steps[1][1]) == nil {
		t.Fatal("the comparison has missed an entry")
	}
	grouptest.Must(t, run("repnode link resume old"))
	grouptest.Eventually(t, "the comparison to pass", func() bool { return run(steps[1][1]) == nil })
	grouptest.Must(t, run(steps[2][1]+`write "$NEW" switched; write "$OLD" straggler`))
	grouptest.Must(t, run(steps[3][1]))
	old.Stop()
	grouptest.Must(t, run(`write "$NEW" after
		for name in before during switched straggler after; do ldapwhoami -x -H "$NEW" -D "cn=$name,$SUFFIX" -w kept; done
		test -z "$(repnode link list)$(repnode conflicts)"`))
}
