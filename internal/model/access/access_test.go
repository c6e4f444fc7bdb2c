package access

import (
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/names"
)

const example = `
# Comments and blank lines are skipped.
write dn="CN=Ada Lovelace, dc=x"  subtree=ou=a\,b,dc=x   # also after a rule
write self attrs=userPassword,mail
auth anonymous attrs=secrets
none anyone attrs="secrets, name" subtree=ou=staff,dc=x
read group=cn=readers,dc=x
read anyone attrs=entry,cn
`

func normal(t testing.TB, dn string) string {
	if dn == "" {
		return ""
	}
	name, err := normalize(schema.Standard(), "dn", dn)
	if err != nil {
		t.Fatal(err)
	}
	return name
}

func TestTheFirstRuleThatFitsDecides(t *testing.T) {
	s := schema.Standard()
	rules, err := Parse(s, example)
	if err != nil {
		t.Fatal(err)
	}
	const ada, reader, bob = "cn=ada lovelace,dc=x", "cn=reader,dc=x", "cn=bob,ou=staff,dc=x"
	for _, c := range []struct {
		client, dn, attribute string
		want                  Level
	}{
		{ada, `cn=y,ou=A\2CB,dc=x`, "sn", Write},
		{ada, `ou=a\,b,dc=x`, "", Write},
		{ada, `l=z\,ou=a\,b,dc=x`, "sn", None},
		{bob, bob, "mail", Write},
		{bob, "cn=child," + bob, "mail", None},
		{"", bob, "userPassword", Auth},
		{reader, bob, "userPassword", None},
		{reader, bob, "sn", None},
		{reader, bob, "mail", Read},
		{"", ada, "", Read},
		{"", ada, "cn", Read},
		{"", ada, "name", None},
	} {
		grant, err := rules.For(normal(t, c.client), func(group string, _ bool) (bool, error) { return group == "cn=readers,dc=x" && c.client == reader, nil })
		if err != nil {
			t.Fatal(err)
		}
		for level := Auth; level <= Write; level++ {
			if got := grant.Allows(level, Target{DN: normal(t, c.dn)}, s.Attribute(c.attribute)); got != (level <= c.want) {
				t.Errorf("%+v: level %d is %t", c, level, got)
			}
		}
	}
}

func TestAProxyRuleDecidesNothingElse(t *testing.T) {
	rules, err := Parse(schema.Standard(), "proxy dn=cn=app,dc=x one=ou=a,dc=x filter=(sn=plain)\nproxy dnattr=manager\nread users")
	if err != nil || !rules.BeyondLevel1() {
		t.Fatalf("the rules pass for level 1, or %v", err)
	}
	grant, err := rules.For("cn=app,dc=x", nil)
	if err != nil {
		t.Fatal(err)
	}
	entry := func(dn, name, value string) Target {
		return Target{DN: dn, Entry: Given{Attributes: []directory.Attribute{directory.Attr(name, value)}}}
	}
	plain := entry("cn=b,ou=a,dc=x", "sn", "plain")
	if !grant.Allows(Read, plain, nil) || grant.Allows(Write, plain, nil) || grant.NeedsEntries() {
		t.Error("a proxy rule has changed what the others allow")
	}
	for _, c := range []struct {
		target Target
		want   bool
	}{
		{plain, true},
		{entry("cn=b,dc=x", "manager", "CN=App,dc=x"), true},
		{entry("cn=b,dc=x", "sn", "plain"), false},
		{entry(plain.DN, "sn", "special"), false},
		{Target{DN: plain.DN}, false},
	} {
		if got := grant.MayActAs(c.target); got != c.want {
			t.Errorf("acting as %v: got %t", c.target, got)
		}
	}
	if text, _ := rules.Follow(names.Move{From: "cn=app,dc=x"}); !strings.HasPrefix(text, Revoked+"proxy") {
		t.Errorf("after the proxy's deletion the rules are %q", text)
	}
}

func TestADeletedClientGainsNothingByItsRuleGoing(t *testing.T) {
	for text, want := range map[string]string{
		"auth dn=\"cn=a b,dc=x\" attrs=sn\nread users\n": "none dn=\"cn=a b,dc=x\" attrs=sn # deleted: it was auth\nread users\n",
		"write dn=\"cn=a b,dc=x\"\nread users\n":         "# deleted: write dn=\"cn=a b,dc=x\"\nread users\n",
	} {
		rules, err := Parse(schema.Standard(), text)
		if err != nil {
			t.Fatal(err)
		}
		if got, _ := rules.Follow(names.Move{From: "cn=a b,dc=x"}); got != want {
			t.Errorf("%q becomes %q", text, got)
		}
	}
}

func TestNoMoveBringsAnEntryWithinReachOfAProxy(t *testing.T) {
	rules, err := Parse(schema.Standard(), "proxy users one=ou=mine,dc=x\nwrite users")
	if err != nil {
		t.Fatal(err)
	}
	grant, _ := rules.For("cn=app,dc=x", nil)
	for _, c := range []struct {
		from Target
		to   string
		want bool
	}{
		{Target{DN: "cn=boss,dc=x", Leaf: true}, "cn=boss,ou=mine,dc=x", false},
		{Target{DN: "ou=board,dc=x"}, "ou=mine,dc=x", false},
		{Target{DN: "cn=a,ou=mine,dc=x", Leaf: true}, "cn=b,ou=mine,dc=x", true},
		{Target{DN: "ou=board,dc=x"}, "ou=other,dc=x", true},
	} {
		if got := grant.AllowsMove(c.from, c.to); got != c.want {
			t.Errorf("moving %s to %s: got %t", c.from.DN, c.to, got)
		}
	}
}

var faults = map[string]string{
	"# nothing":                           "line 1: there is no rule",
	"read users\n\nallow users":           `line 3: a rule starts with none, auth, read, write, writeonly, manage or proxy, not "allow"`,
	"read":                                "line 1: say whom",
	"read everyone":                       `not "everyone"`,
	"write anonymous":                     "can never write",
	"proxy anyone":                        "a proxy rule is for users",
	"proxy self":                          "a proxy rule is for users",
	"proxy dn=cn=a attrs=cn":              "takes no attrs=",
	"read dn=":                            "dn= needs a DN",
	"read group=staff":                    "staff",
	"read users subtree=ou=Big Sale,dc=x": `unexpected "Sale,dc=x"`,
	"read users attrs=cn attrs=sn":        `unexpected "attrs=sn"`,
	"read users attrs=userPasword":        `unknown attribute "userPasword"`,
	"read users attrs=":                   "attrs= lacks a name",
	"none users filter=(mial=a)":          "(mial=a) can match nothing",
	"none users filter=(cn=a":             "line 1: ",
	"read dnattr=cn":                      "values are DNs",
	"read users base=dc=x one=dc=x":       `unexpected "one=dc=x"`,
	"read users members=memberUid":        `unexpected "members=memberUid"`,
	`read dn="cn=a`:                       "ends inside quotes",
	strings.Repeat("read users\n", 1001):  "line 1001: there are more than 1000 rules",
}

func TestFaultsNameTheirLine(t *testing.T) {
	for text, want := range faults {
		if _, err := Parse(schema.Standard(), text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %s", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(example)
	f.Add(Defaults)
	f.Add("proxy dn=cn=a,dc=x one=dc=x filter=(cn=b)")
	for text := range faults {
		f.Add(text[:min(len(text), 80)])
	}
	f.Fuzz(func(t *testing.T, text string) {
		rules, err := Parse(schema.Standard(), text)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "line ") || strings.ContainsAny(err.Error(), "\n\r\x1b") {
				t.Errorf("error %q", err)
			}
			return
		}
		grant, err := rules.For("cn=a,dc=x", func(string, bool) (bool, error) { return true, nil })
		if err != nil || grant.AllowsSubtree(Target{DN: "dc=x"}) && !grant.Allows(Write, Target{DN: "cn=a,dc=x"}, nil) {
			t.Errorf("a subtree is writable though an entry in it is not, or %v", err)
		}
	})
}
