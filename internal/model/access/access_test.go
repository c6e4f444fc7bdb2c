package access

import (
	"strings"
	"testing"

	"github.com/repnode/repnode/directory/schema"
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

var faults = map[string]string{
	"# nothing":                           "line 1: there is no rule",
	"read users\n\nallow users":           `line 3: a rule starts with none, auth, read, write, writeonly or manage, not "allow"`,
	"read":                                "line 1: say whom",
	"read everyone":                       `not "everyone"`,
	"write anonymous":                     "can never write",
	"read dn=":                            "dn= needs a DN",
	"read group=staff":                    "staff",
	"read users subtree=ou=Big Sale,dc=x": `unexpected "Sale,dc=x"`,
	"read users attrs=cn attrs=sn":        `unexpected "attrs=sn"`,
	"read users attrs=userPasword":        `unknown attribute "userPasword"`,
	"read users attrs=":                   `unknown attribute ""`,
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
