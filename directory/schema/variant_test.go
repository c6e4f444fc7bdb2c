package schema_test

import (
	"errors"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
)

func variants(t *testing.T, content string) []schema.Definition {
	t.Helper()
	defs := read(t, content)
	for i := range defs {
		defs[i].Variant = true
	}
	return defs
}

func TestAVariantTakesTheStandardDefinitionsPlace(t *testing.T) {
	defs := variants(t, `
attributetype ( 2.5.4.4 NAME 'surname' EQUALITY caseExactMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )
objectclass ( 1.3.6.1.1.1.2.2 NAME 'posixGroup' AUXILIARY MUST gidNumber MAY badge )
attributetype ( 1.1.1 NAME 'badge' SUP name )`)
	widened := extend(t, std, "objectclass ( 2.5.6.2 NAME 'country' MUST c MAY ( searchGuide $ description $ l ) )")
	s, err := widened.Extend(defs...)
	if err != nil {
		t.Fatal(err)
	}
	if sn := s.Attribute("surname"); sn.Name() != "sn" || sn.Equality().Name() != "caseExactMatch" {
		t.Errorf("surname is %s", sn.Definition())
	}
	if s.Class("posixGroup").Definition().ClassKind != schema.Auxiliary || s.Attribute("badge").Definition().Variant {
		t.Errorf("the user definitions are %+v", s.UserDefinitions())
	}
	requireRestorable(t, s)

	// Nobody has checked the entries against a second variant.
	if _, err := s.Extend(variants(t, "objectclass ( 1.3.6.1.1.1.2.2 NAME 'posixGroup' ABSTRACT )")...); !errors.Is(err, directory.ErrConstraint) {
		t.Errorf("a variant of a variant: %v", err)
	}
	if s, err = s.Remove(defs[1]); err != nil || s.Class("posixGroup").Definition().ClassKind != schema.Structural {
		t.Errorf("the standard posixGroup has not come back: %v", err)
	}
}

func TestWhatTheServerReliesOnHasNoVariant(t *testing.T) {
	for _, content := range []string{
		"attributetype ( 2.5.4.31 NAME 'member' EQUALITY integerMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )",
		"attributetype ( 2.5.4.4 NAME 'sn' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 USAGE directoryOperation )",
		"attributetype ( 2.5.4.4 NAME 'other' SUP name )",
		"objectclass ( 2.5.6.0 NAME 'top' AUXILIARY )",
	} {
		if _, err := std.Extend(variants(t, content)...); !errors.Is(err, directory.ErrConstraint) {
			t.Errorf("%s: %v", content, err)
		}
	}
}

func FuzzCertificateAssertion(f *testing.F) {
	f.Add(`{ serialNumber '02'H, issuer rdnSequence:"cn=a""b" }`, []byte{0x30, 7, 0x30, 5, 2, 1, 2, 0x30, 0})
	f.Add(`{ issuer "cn=a", thisUpdate "300101000000Z" }`, []byte{0x30, 0})
	f.Add(`2$cn=a`, []byte{0x30, 9, 0x30, 7, 2, 1, 2, 0x30, 0, 0x30, 0})
	f.Fuzz(func(t *testing.T, assertion string, value []byte) {
		for _, name := range []string{"certificateExactMatch", "certificateListExactMatch"} {
			test, err := std.Rule(name).Assert(assertion)
			if err != nil && !errors.Is(err, directory.ErrInvalidSyntax) || err == nil && test(value) && (len(value) == 0 || value[0] != 0x30) {
				t.Fatalf("%s takes %q for %q: %v", name, value, assertion, err)
			}
		}
	})
}
