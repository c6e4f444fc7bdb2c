package doctor_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/server/api"
	pb "github.com/repnode/repnode/proto"
)

// examine returns the checks that find something, with a question mark if that is harmless.
func examine(t *testing.T, g *grouptest.Group) (checks, text string) {
	findings, err := g.Client(g.Master()).Examine(t.Context())
	grouptest.Must(t, err)
	var names []string
	for _, f := range findings {
		names, text = append(names, f.GetCheck()+map[bool]string{true: "?"}[f.GetHarmless()]), text+fmt.Sprintln(f.GetText(), f.GetExamples(), f.GetRemedy())
		if f.GetRemedy() == "" {
			t.Errorf("no remedy: %v", f)
		}
	}
	return strings.Join(names, " "), text
}

func expect(t *testing.T, g *grouptest.Group, want string, words ...string) {
	t.Helper()
	got, text := examine(t, g)
	if got != want || slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) }) || strings.Contains(text, "hunter2") {
		t.Errorf("got %q, want %q with %q:\n%s", got, want, words, text)
	}
}

func well(t *testing.T, configure ...func(*env.Config)) *grouptest.Group {
	t.Parallel()
	g := grouptest.Start(t, 1, append(configure, func(c *env.Config) {
		if c.Bootstrap != nil {
			c.Bootstrap.Init = true
		}
	})...)
	_, err := g.Client().Backup(t.Context(), filepath.Join(t.TempDir(), "backup"), func(_, _ int64) {})
	grouptest.Must(t, err)
	return g
}

func TestEachFaultOfTheDirectoryIsFound(t *testing.T) {
	g := well(t, func(c *env.Config) { c.LogSlow = time.Nanosecond })
	n, attr := g.Master(), directory.Attr
	configure := func(change *api.ConfigChange) { grouptest.Must(t, g.Client().Configure(t.Context(), change)) }
	expect(t, g, "")
	configure(&api.ConfigChange{HashCleartext: new(false)})
	const person, app = "uid=a,ou=people," + grouptest.Suffix, "cn=a,ou=apps," + grouptest.Suffix
	account := func(dn string, more ...directory.Attribute) directory.Change {
		return directory.Add(dn, append(more, attr("objectClass", "inetOrgPerson"), attr("cn", "a"), attr("sn", "a"))...)
	}
	with := func(add directory.Change, want string, words ...string) {
		t.Helper()
		n.Write(add)
		expect(t, g, strings.TrimSpace("hash-cleartext "+want), words...)
		n.Write(directory.Delete(add.DN))
	}
	for stored, want := range map[string]string{
		"hunter2": "weak-hashes", "{MD5}KrljkMfb40Od500MmwsXZw==": "weak-hashes", "{CRYPT}abJnggxhB/yWI": "weak-hashes", "{SASL}hunter2": "unusable-hashes",
		"{SSHA}" + strings.Repeat("A", 32): "fast-hashes?", "{CRYPT}!": "",
	} {
		with(account(person, attr("userPassword", stored)), want)
	}
	with(account(app, attr("userPassword", "{CRYPT}!")), "apps", app)
	with(account(person, attr("pwdAccountLockedTime", "20260101000000Z"), attr("pwdPolicySubentry", "cn=apps,ou=policies,"+grouptest.Suffix)), "locks", person)
	with(account(person, attr("pwdAccountLockedTime", "20260101000000Z"), attr("manager", "UID=A, ou=People,"+grouptest.Suffix), attr("seeAlso", "o=elsewhere")), "")
	with(directory.Add("cn=it's,"+grouptest.Suffix, attr("objectClass", "groupOfNames"), attr("member", person)), "dangling", `remove-member 'cn=it'\''s,`)
	with(directory.Add("cn=unix,"+grouptest.Suffix, attr("objectClass", "posixGroup"), attr("gidNumber", "1"), attr("memberUid", "ghost")), "dangling", "ghost")

	with(directory.Add("cn=admins,"+grouptest.Suffix, attr("objectClass", "groupOfNames")), "duplicates", "called admins")

	grouptest.Collect(t, n.Search(t.Context(), directory.Query{Filter: "(title=hunter2)"}))
	expect(t, g, "index hash-cleartext", "repnode index add title")
	configure(&api.ConfigChange{
		AddIndexes: []*api.IndexDefinition{{Attribute: "title"}}, HashCleartext: new(true), Access: new("read anyone"),
		References: new(api.AttributeNames), PasswordPolicy: new(""), KeepHistoryMicros: new(uint64),
	})
	expect(t, g, "references password-policy history access", "shows secrets")
}

func TestDuplicatesAreFoundBeforeThereIsARule(t *testing.T) {
	t.Parallel()
	g, shared := grouptest.Start(t, 1), []directory.Attribute{directory.Attr("objectClass", "inetOrgPerson"), directory.Attr("sn", "x"), directory.Attr("mail", "a@example.com")}
	expect(t, g, "backup references password-policy history empty")
	g.Master().Write(grouptest.SuffixEntry(), directory.Add("cn=a,"+grouptest.Suffix, shared...), directory.Add("cn=b,"+grouptest.Suffix, shared...))
	expect(t, g, "backup references password-policy history duplicates", "a@example.com: cn=a,", "repnode unique add mail")
}

func TestEachFaultOfTheNodesIsFound(t *testing.T) {
	g := well(t)
	n := g.Nodes[0]
	restart := func(change func(*env.Config)) {
		n.Stop()
		change(&n.Config)
		n.Start()
		g.AwaitWell()
	}
	restart(func(c *env.Config) { c.LDAP.Listen = "127.0.0.1:0" })
	expect(t, g, "tls?")
	for _, c := range []struct {
		lasts       time.Duration
		want, words string
	}{{-time.Minute, "certificate", "has ended"}, {48 * time.Hour, "certificate", "ends on"}, {2000 * time.Hour, "", ""}} {
		certificate := grouptest.Certificate(t, c.lasts, "127.0.0.1")
		restart(func(c *env.Config) { c.LDAP.CertFile, c.LDAP.KeyFile = certificate.File, certificate.KeyFile })
		expect(t, g, c.want, c.words)
	}
	restart(func(c *env.Config) {
		grouptest.Must(t, os.WriteFile(filepath.Join(c.Dir, "BACKED-UP"), []byte("a backup of this node was written at Unix time 1700000000\n"), 0o600))
	})
	other := g.Add()
	other.Config.Version = "v9"
	other.Start()
	g.AwaitWell()
	// A node that is starved for a second counts as unreachable.
	grouptest.Eventually(t, "the findings of two nodes", func() bool {
		checks, text := examine(t, g)
		return checks == "voters builds backup" && strings.Contains(text, "n2: v9") && strings.Contains(text, "2023-11-14")
	})
}

func TestALowDiskIsFound(t *testing.T) {
	t.Parallel()
	g := grouptest.Start(t, 1)
	n := g.Nodes[0]
	n.Stop()
	n.Config.MinFree = 1 << 59
	n.Start()
	grouptest.Eventually(t, "the disk to be found full", func() bool {
		findings, err := g.Client().Examine(t.Context())
		return err == nil && slices.ContainsFunc(findings, func(f *pb.Finding) bool { return f.GetCheck() == "disk" })
	})
}
