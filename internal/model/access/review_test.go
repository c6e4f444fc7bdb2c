package access

import (
	"strings"
	"testing"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/names"
)

func TestReviewNamesTheLine(t *testing.T) {
	const safe = "auth anyone attrs=secrets\n"
	look := func(dn string) (Presence, error) {
		return map[string]Presence{"dc=x": Present, "ou=a,dc=x": Present, "cn=a,ou=a,dc=x": Present, "cn=urls,dc=x": DynamicGroup}[dn], nil
	}
	for text, want := range map[string]string{
		Defaults: "",
		Defaults + "manage dn=gidNumber=0+uidNumber=0," + SocketUsers:                                    "",
		Defaults + "proxy dn=cn=a,ou=a,dc=x one=ou=a,dc=x":                                               "",
		Defaults + "proxy users":                                                                         "line 7: this rule lets every user act as others",
		Defaults + "read dn=cn=app":                                                                      "line 7: cn=app is not below the suffix, so only a client certificate",
		"write group=cn=a,ou=a,dc=x subtree=ou=a,dc=x\n" + Defaults + "read anonymous attrs=entry,cn":    "",
		safe + "read users filter=(cn=a)\nnone users\nread anonymous base=dc=x\nread anonymous one=dc=x": "",
		safe + "read users\nnone dn=cn=a,ou=a,dc=x":                                                      "line 3: this rule never applies, since the first rule that fits decides: put it before line 2",
		safe + "read users\nnone anonymous\nread anyone":                                                 "line 4: this rule never applies",
		safe + "read users attrs=name\nnone self attrs=cn,sn":                                            "line 3: this rule never applies",
		safe + "write self attrs=userPassword":                                                           "line 2: this rule never applies",
		safe + "read under=dc=x children=dc=x\nnone under=ou=a,dc=x one=dc=x":                            "line 3: this rule never applies",
		safe + "read users subtree=ou=people":                                                            "line 2: this rule never applies: ou=people is not below the suffix; did you mean ou=people,dc=x?",
		safe + "read dn=cn=admin,dc=x":                                                                   "line 2: this rule never applies: the administrator",
		safe + "read group=cn=typo,dc=x":                                                                 "line 2: there is no entry cn=typo,dc=x",
		safe + "read group=cn=urls,dc=x":                                                                 "line 2: cn=urls,dc=x is a dynamic group",
		safe + "write self\nwrite group=cn=a,ou=a,dc=x members=memberUid":                                "line 3: line 2 lets users write their own uid",
		"read anyone": "line 1: this rule shows secrets such as userPassword to everybody",
		"auth anyone subtree=ou=a,dc=x attrs=secrets\nread users":     "line 2: this rule shows secrets such as userPassword to every user",
		"auth anyone attrs=userPassword\nread users attrs=pwdHistory": "line 2: this rule shows secrets such as pwdHistory",
		"none anyone": "under these rules only the administrator can log in",
	} {
		rules, err := Parse(schema.Standard(), text)
		if err != nil {
			t.Fatal(err)
		}
		warnings, err := rules.Review("dc=x", "cn=admin,dc=x", look)
		if got := strings.Join(warnings, "\n"); err != nil || len(warnings) != min(len(want), 1) || !strings.HasPrefix(got, want) {
			t.Errorf("%q: got %q and %v, want %q", text, warnings, err, want)
		}
	}
}

// FuzzFollow shows that rules stay readable, and as many, whatever name their entry is given.
func FuzzFollow(f *testing.F) {
	f.Add(`cn=a b\"#\\,dc=x`)
	f.Add("cn=\\ x\\0A\\ +sn=(*)\t.,dc=x")
	f.Fuzz(func(t *testing.T, name string) {
		s := schema.Standard()
		to, err := s.ParseDN(name)
		if err != nil || len(to) == 0 {
			return
		}
		rules, err := Parse(s, "write dn=cn=old one=cn=old filter=(manager=cn=old) # cn=old\nread users")
		if err != nil {
			t.Fatal(err)
		}
		text, _ := rules.Follow(names.Move{From: "cn=old", To: to}, s.Attribute("manager"))
		after, err := Parse(s, text)
		if err != nil || len(after.list) != 2 || after.list[0].name != normal(t, name) || after.list[0].place != normal(t, name) {
			t.Errorf("%q: %v", text, err)
		}
	})
}
