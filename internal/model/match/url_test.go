package match_test

import (
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/match"
)

func FuzzParseURL(f *testing.F) {
	for _, url := range []string{"ldap:///dc=x??sub?(cn=a%20b)", "LDAP:///ou=a%3Fb,dc=x??ONE", "ldap:///dc=x", "ldap://host/dc=x", "ldap:///dc=x?cn?sub?(cn=%)?x"} {
		f.Add(url)
	}
	f.Fuzz(func(t *testing.T, text string) {
		u, err := match.ParseURL(schema.Standard(), text)
		if err == nil && u.Base != "" && (u.Matcher == nil || u.Reaches(u.Base) == (u.Scope == directory.ScopeOne) || u.Reaches("cn=a,"+u.Base) == (u.Scope == directory.ScopeBase)) {
			t.Errorf("%+v", u)
		}
	})
}
