package access

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/check/seeded"
)

func TestVisibilityIsTheRightToReadWhateverWasAskedBefore(t *testing.T) {
	s := schema.Standard()
	const client = "cn=bob,ou=staff,dc=x"
	rule := rapid.StringMatching(`(read|none|write|auth) (self|users)( attrs=(secrets|entry|name|pwdHistory|userPassword,mail))?( subtree=(ou=staff,)?dc=x)?\n`)
	seeded.Check(t, func(t *rapid.T) {
		padding := strings.Repeat("none users subtree=dc=y\n", rapid.SampledFrom([]int{0, maxInOutlook - 3}).Draw(t, "padding"))
		rules, err := Parse(s, padding+strings.Join(rapid.SliceOfN(rule, 1, 6).Draw(t, "rules"), ""))
		if err != nil {
			t.Fatal(err)
		}
		grant, err := rules.For(client, nil)
		if err != nil {
			t.Fatal(err)
		}
		for _, dn := range rapid.SliceOfN(rapid.SampledFrom([]string{client, "cn=ada,ou=staff,dc=x", "cn=ada,dc=x", "dc=z"}), 8, 8).Draw(t, "entries") {
			visible, shows := grant.Visibility(dn, Given{})
			if visible != grant.Allows(Read, Target{DN: dn}, nil) {
				t.Fatalf("%s is visible: %t", dn, visible)
			}
			for _, name := range []string{"cn", "mail", "userPassword", "pwdHistory"} {
				if kind := s.Attribute(name); visible && shows(schema.Description{Type: kind}) != grant.Allows(Read, Target{DN: dn}, kind) {
					t.Fatalf("%s of %s", name, dn)
				}
			}
		}
	})
}
