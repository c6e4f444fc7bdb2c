package schema_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
)

func TestDescribe(t *testing.T) {
	for in, want := range map[string]string{
		"COMMONNAME": "cn", "2.5.4.3": "cn", "cn;X-b;Lang-DE;lang-de": "cn;lang-de;x-b",
		"userCertificate": "userCertificate;binary", "usercertificate;lang-de;BINARY": "userCertificate;binary;lang-de",
		"userPKCS12;binary": "userPKCS12",
	} {
		if d, err := std.Describe(in); err != nil || d.String() != want {
			t.Errorf("Describe(%q) = %v, %v; want %s", in, d, err, want)
		}
	}
	for _, in := range []string{"", "nonesuch", "cn;", "cn;binary", "cn;other", "cn;lang-", "cn;lang-en-;x-a", "cn;lang-a b", "entryUUID;lang-de"} {
		if _, err := std.Describe(in); !errors.Is(err, directory.ErrUnknownAttribute) {
			t.Errorf("Describe(%q) gave %v", in, err)
		}
	}
}

func TestIncludes(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"name", "cn;lang-de"}: true, {"cn", "name"}: false, {"cn;lang-de", "cn"}: false,
		{"cn;lang-de", "cn;lang-de;x-a"}: true, {"cn;lang-de", "cn;lang-de-ch"}: false,
		{"cn;lang-de-", "cn;lang-de-ch"}: true, {"cn;lang-de-", "cn;lang-de"}: true, {"cn;lang-de-", "cn;lang-den"}: false,
		{"cn;lang-", "cn;lang-de"}: true, {"cn;lang-", "cn"}: false,
	} {
		wanted, err1 := std.Select(pair[0])
		held, err2 := std.Describe(pair[1])
		if err := errors.Join(err1, err2); err != nil || wanted.Includes(held) != want {
			t.Errorf("%q: want %v, %v", pair, want, err)
		}
	}
}

// checkEntry takes a name once for each value.
func checkEntry(t *testing.T, s *schema.Schema, classes, attributes string) (*schema.ObjectClass, error) {
	t.Helper()
	values := map[string]int{"objectClass": 1}
	for name := range strings.FieldsSeq(attributes) {
		values[name]++
	}
	var counts []schema.Count
	for name, n := range values {
		d, err := s.Describe(name)
		if err != nil {
			t.Fatal(err)
		}
		counts = append(counts, schema.Count{Description: d, Values: n})
	}
	return s.CheckEntry(strings.Fields(classes), counts)
}

func TestCheckEntry(t *testing.T) {
	for _, c := range []struct {
		classes, attributes, structural string
		code                            directory.Code
	}{
		{"inetOrgPerson", "cn sn mail mail entryUUID", "inetOrgPerson", 0},
		{"top INETORGPERSON person posixAccount", "cn sn uid uidNumber gidNumber homeDirectory", "inetOrgPerson", 0},
		{"organization organizationalUnit pilotOrganization", "o ou", "pilotOrganization", 0},
		{"groupOfNames", "cn", "groupOfNames", 0},
		{"groupOfUniqueNames", "cn", "groupOfUniqueNames", 0},
		{"device extensibleObject", "cn mail", "device", 0},
		{"inetOrgPerson", "cn sn displayName displayName;lang-de", "inetOrgPerson", 0},
		{"inetOrgPerson", "cn sn displayName displayName", "", directory.ErrConstraint},
		{"inetOrgPerson", "cn", "", directory.ErrObjectClass},
		{"person", "cn sn mail", "", directory.ErrObjectClass},
		{"person device", "cn sn", "", directory.ErrObjectClass},
		{"top dcObject", "dc", "", directory.ErrObjectClass},
		{"", "cn", "", directory.ErrObjectClass},
		{"nonesuch", "cn", "", directory.ErrInvalidSyntax},
	} {
		// The second round is answered from the cache.
		for range 2 {
			class, err := checkEntry(t, std, c.classes, c.attributes)
			if c.code != 0 && !errors.Is(err, c.code) || c.code == 0 && (err != nil || class.Name() != c.structural) {
				t.Errorf("%+v gave %v", c, err)
			}
		}
	}
}
