package slapdaccess_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/link/slapdaccess"
	"github.com/repnode/repnode/internal/link/slapdconfig"
	"github.com/repnode/repnode/internal/model/access"
)

// translate takes a directive on each line, with no quotes.
func translate(server slapdaccess.Server, text string) slapdaccess.Translation {
	var directives slapdconfig.Directives
	for line := range strings.Lines(text) {
		directives = append(directives, slapdconfig.Directive{Args: strings.Fields(line), Source: fmt.Sprint("f:", len(directives)+1)})
	}
	server.Schema, server.Suffix, server.RootDN = schema.Standard(), suffix, admin
	return slapdaccess.Translate(server, directives)
}

func TestWhatHasNoTranslationIsRefused(t *testing.T) {
	for directive, words := range map[string]string{
		"to dn.regex=^uid=([^,]+) by * read":                                 "regular expressions",
		"to * by dn.exact,expand=$1 write":                                   "regular expressions",
		"to attrs=member val=x by * read":                                    "one value from another",
		"to attrs=cn;lang-en by * none":                                      "no attribute type or object class",
		"to attrs=!person by * none":                                         "no attribute type or object class",
		"to filter=(memberOf=cn=a) by * read":                                "memberOf has other results",
		"to filter=(cn~=a) by * read":                                        "other values",
		"to filter=(unknown=a) by * none":                                    "can match nothing",
		"to * by set=user/uid write":                                         "no set",
		"to * by users ssf=128 read":                                         "its connection",
		"to * by realself write":                                             "no realself",
		"to * by group/groupOfURLs/memberURL=cn=a read":                      "memberURL does not",
		"to * by self break by * read":                                       "cannot send one client on",
		"to attrs=userPassword by * =rsc":                                    "leave out auth",
		"to * by dnattr=member selfread by users write":                      "one value from another",
		"to * by dn=cn=a,dc=example,dc=com read break stop":                  "one test",
		"to * by group=cn=a,dc=other none by * read":                         "outside dc=example",
		"to attrs=cn by users none by * break\nto * by dn=cn=a,cn=auth read": "one of the users",
		"by * read": `start with "to"`,
	} {
		outcomes := translate(slapdaccess.Server{}, directive).Outcomes
		if o := outcomes[len(outcomes)-1]; o.Refusal == nil || !strings.Contains(o.Refusal.Error(), words) || o.Rules != nil {
			t.Errorf("%s gives %q and %v", directive, o.Rules, o.Refusal)
		}
	}
}

func TestTranslations(t *testing.T) {
	for _, c := range []struct {
		server           slapdaccess.Server
		directives, want string
	}{
		{want: "auth anyone attrs=secrets; read anyone"},
		// Nothing reaches the second, so that it has no translation is no matter.
		{directives: "to * by users read\nto * by peername=x read", want: "read users; none anyone"},
		// A Unix user on the socket is neither anonymous nor a user, and must not get as far as the last rule.
		{directives: "to attrs=userPassword by anonymous auth\nto * by * read", want: "auth anonymous attrs=userPassword; none anyone attrs=userPassword; read anyone"},
		{directives: "to attrs=authzTo by * none\nto dn.base=cn=Subschema by * read", want: "none anyone attrs=authzTo"},
		{directives: "to * by dn.regex=* read", want: "read users; none anyone"},
		{slapdaccess.Server{NeedsLogin: true}, "to * by * read", "read users; auth anyone"},
		{slapdaccess.Server{ReadOnly: true}, "to * by self manage by * =wx", "read self; auth anyone"},
	} {
		var rules []string
		for _, line := range strings.Split(strings.TrimSpace(translate(c.server, c.directives).Rules), "\n") {
			if !strings.HasPrefix(line, "#") {
				rules = append(rules, line)
			}
		}
		if got := strings.Join(rules, "; "); got != c.want {
			t.Errorf("%q becomes %q", c.directives, got)
		}
	}
}

func FuzzTranslate(f *testing.F) {
	f.Add("to dn.one=ou=a,dc=example,dc=com filter=(cn=a) attrs=@person,children by self =wx continue by group/groupOfUniqueNames/uniqueMember=cn=a +r by * break")
	f.Add("to * by anonymous auth by users read\nto dn= by dn.children=dc=com write")
	f.Fuzz(func(t *testing.T, text string) {
		translation := translate(slapdaccess.Server{}, text)
		s, err := schema.Standard().Extend(translation.Definitions...)
		if err == nil {
			_, err = access.Parse(s, translation.Rules)
		}
		if err != nil {
			t.Errorf("%q becomes %q: %v", text, translation.Rules, err)
		}
	})
}
