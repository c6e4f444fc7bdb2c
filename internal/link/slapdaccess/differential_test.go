package slapdaccess_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/link/slapdaccess"
	"github.com/repnode/repnode/internal/link/slapdconfig"
	pb "github.com/repnode/repnode/proto"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the seed of the first list of directives")
	seeds     = flag.Uint64("seeds", 40, "how many lists to try")
	must      = grouptest.Must
)

const (
	suffix = grouptest.Suffix
	admin  = "cn=admin," + suffix
	people = "ou=people," + suffix
	temps  = "ou=Temp Staff," + people
	ada    = "cn=ada," + people
	bob    = "cn=bob," + people
	cyd    = "cn=cyd," + temps
	desk   = "cn=desk," + suffix
	hash   = "{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ="
)

var (
	entries = []string{suffix, people, temps, ada, bob, cyd, desk}
	clients = []string{"", ada, bob, cyd}
)

func addOf(dn string) *goldap.AddRequest {
	add := goldap.NewAddRequest(dn, nil)
	add.Attribute("description", []string{map[bool]string{true: "open"}[dn == ada || dn == temps] + "door"})
	switch dn {
	case suffix:
		add.Attribute("objectClass", []string{"domain"})
	case people, temps:
		add.Attribute("objectClass", []string{"organizationalUnit"})
	case desk:
		add.Attribute("objectClass", []string{"groupOfNames"})
		add.Attribute("member", []string{bob})
	default:
		add.Attribute("objectClass", []string{"person"})
		add.Attribute("sn", []string{"x"})
		add.Attribute("userPassword", []string{hash})
	}
	if dn != suffix {
		add.Attribute("seeAlso", []string{map[bool]string{true: ada, false: cyd}[dn == bob || dn == desk]})
	}
	return add
}

// generator makes directives. If plain is set, it keeps to those that translate exactly.
type generator struct {
	*rand.Rand
	plain bool
}

func (g generator) pick(words ...string) string { return words[g.IntN(len(words))] }

func (g generator) directive() string {
	what := strings.TrimSpace(g.pick("", "", fmt.Sprintf("dn.%s=%q", g.pick("base", "one", "subtree", "children"), g.pick(suffix, people, people, temps, "dc=com"))) +
		g.pick("", "", "", " filter=(description=open*)", ` filter="(!(objectClass=person))"`) +
		g.pick("", "", " attrs=userPassword", " attrs=description,name", " attrs=entry", " attrs=children", " attrs=entry,objectClass", " attrs=@person"))
	text := "access to " + map[bool]string{true: "*", false: what}[what == ""]
	for range 1 + g.IntN(4) {
		who := g.pick("*", "*", "anonymous", "users", "users", "self", "self", "dnattr=seeAlso", fmt.Sprintf("group=%q", desk),
			fmt.Sprintf("dn.%s=%q", g.pick("exact", "one", "subtree", "children"), g.pick(people, temps, ada, admin)))
		level, control := g.pick("none", "auth", "read", "read", "write", "write", "write", "manage"), g.pick("", "", "", "", "", " stop", " break", " continue")
		if !g.plain && g.IntN(2) == 0 {
			level = g.pick("disclose", "compare", "search", "add", "delete", "selfwrite", "=wx", "=rscx", "=rsc", "+w", "+rscx", "-r", "=rx", "")
		}
		text += fmt.Sprintf("\n  by %s %s%s", who, level, control)
	}
	return text
}

// server is slapd or a node. The administrator acts as each client, so that rules which stop logins can be tried too.
type server struct {
	t                *testing.T
	admin, anonymous *goldap.Conn
}

func connect(t *testing.T, url string) *server {
	dial := func() *goldap.Conn {
		conn, err := goldap.DialURL(url)
		must(t, err)
		t.Cleanup(func() { _ = conn.Close() }) // slapd may have gone first
		return conn
	}
	s := &server{t, dial(), dial()}
	must(t, s.admin.Bind(admin, slapdtest.AdminPassword))
	return s
}

// abilities returns all that the clients can do, and leaves the entries as they were.
func (s *server) abilities() map[string]bool {
	can := map[string]bool{}
	for _, client := range clients {
		conn, as := s.anonymous, []goldap.Control(nil)
		if client != "" {
			conn, as = s.admin, []goldap.Control{goldap.NewControlString("2.16.840.1.113730.3.4.18", true, "dn:"+client)}
		}
		note := func(what string, err error) bool {
			if err == nil {
				can[fmt.Sprintf("%s as %q", what, client)] = true
			}
			return err == nil
		}
		for _, dn := range entries {
			s.read(conn, as, dn, func(what string) { note(what, nil) })
			if client != "" {
				s.write(as, dn, note)
			}
		}
	}
	return can
}

func (s *server) read(conn *goldap.Conn, as []goldap.Control, dn string, note func(string)) {
	for _, matching := range []string{"(objectClass=*)", "(description=*door)"} {
		result, _ := conn.Search(&goldap.SearchRequest{BaseDN: dn, Scope: goldap.ScopeWholeSubtree, Filter: matching, Controls: as})
		for _, e := range result.Entries {
			note(fmt.Sprintf("read %s from %s by %s", e.DN, dn, matching))
			for _, a := range e.Attributes {
				note(fmt.Sprintf("read %s of %s", a.Name, e.DN))
			}
		}
	}
}

func (s *server) write(as []goldap.Control, dn string, note func(string, error) bool) {
	for _, a := range addOf(dn).Attributes {
		if a.Type == "description" || a.Type == "userPassword" {
			modify := goldap.NewModifyRequest(dn, as)
			modify.Replace(a.Type, a.Vals)
			note("modify "+a.Type+" of "+dn, s.admin.Modify(modify))
		}
	}
	if dn == people || dn == temps {
		add := addOf("cn=new," + dn)
		if add.Controls = as; note("add below "+dn, s.admin.Add(add)) {
			must(s.t, s.admin.Del(goldap.NewDelRequest(add.DN, nil)))
		}
	}
	if dn != ada && dn != cyd {
		return
	}
	if note("delete "+dn, s.admin.Del(goldap.NewDelRequest(dn, as))) {
		must(s.t, s.admin.Add(addOf(dn)))
	}
	rdn, parent, _ := strings.Cut(dn, ",")
	for _, to := range []string{people, temps} {
		if note("move "+dn+" to "+to, s.admin.ModifyDN(goldap.NewModifyDNWithControlsRequest(dn, "cn=moved", true, to, as))) {
			must(s.t, s.admin.ModifyDN(goldap.NewModifyDNRequest("cn=moved,"+to, rdn, true, parent)))
		}
	}
}

// narrowerAnyway lists what the plan tells of, even for plain directives.
func narrowerAnyway(ability string) bool {
	own := slices.ContainsFunc(clients, func(c string) bool { return ability == fmt.Sprintf("read userPassword of %s as %q", c, c) })
	return own || strings.HasPrefix(ability, "add") || strings.HasPrefix(ability, "move")
}

func TestATranslationNeverWidensAccess(t *testing.T) {
	effort.Long(t)
	old := slapdtest.Start(t, slapdtest.Config{Database: "dbnosync"})
	cluster := grouptest.Start(t, 1, func(c *env.Config) {
		c.LDAP.Listen, c.Bootstrap.AdminPassword = "127.0.0.1:0", slapdtest.AdminPassword
	})
	client, ours := cluster.Client(), connect(t, "ldap://"+cluster.Nodes[0].LDAPAddress())
	for _, s := range []*server{ours, connect(t, old.URL)} {
		for _, dn := range entries {
			must(t, s.admin.Add(addOf(dn)))
		}
	}
	var translated, same int
	for seed := *firstSeed; seed < *firstSeed+*seeds && (!effort.Reduced() || translated < 4); seed++ {
		g := generator{rand.New(rand.NewPCG(seed, 0)), seed%2 == 0}
		var directives []string
		for range 1 + g.IntN(4) {
			directives = append(directives, g.directive())
		}
		text := strings.Join(append(directives, g.pick("", "access to * by users read", "access to * by users write by * read")), "\n")
		old.Configure(slapdtest.Config{Database: "dbnosync\n" + text})
		config, err := slapdconfig.Read(old.ConfigFile())
		must(t, err)
		translation := slapdaccess.Translate(slapdaccess.Server{Schema: schema.Standard(), Suffix: suffix, RootDN: admin}, config.Databases[0].Directives.All("access"))
		if slices.ContainsFunc(translation.Outcomes, func(o slapdaccess.Outcome) bool { return o.Refusal != nil }) {
			continue
		}
		translated++
		old.Restart()
		must(t, client.Configure(grouptest.Context(t), &pb.ConfigChange{Access: &translation.Rules}))
		theirs := connect(t, old.URL)
		here, there := ours.abilities(), theirs.abilities()
		for _, dn := range clients[1:] {
			// A real bind that fails would be slowed down from the sixth on.
			decision, err := client.CheckAccess(grouptest.Context(t), "", dn, "userPassword")
			must(t, err)
			here["log in as "+dn], there["log in as "+dn] = decision.Level != "none", theirs.anonymous.Bind(dn, "secret") == nil
		}
		var faults []string
		for _, ability := range slices.Sorted(maps.Keys(here)) {
			if here[ability] && !there[ability] {
				faults = append(faults, "only here: "+ability)
			}
		}
		for _, ability := range slices.Sorted(maps.Keys(there)) {
			if there[ability] && here[ability] {
				same++
			} else if there[ability] && g.plain && !narrowerAnyway(ability) {
				faults = append(faults, "only at slapd: "+ability)
			}
		}
		if len(faults) > 0 {
			t.Errorf("-seed %d:\n%s\n\n%s\n%s", seed, text, translation.Rules, strings.Join(faults[:min(len(faults), 5)], "\n"))
		}
	}
	if t.Logf("-seed %d: %d lists translated, with %d abilities on both sides", *firstSeed, translated, same); same < 10*translated || translated == 0 {
		t.Error("that is too few to tell")
	}
}
