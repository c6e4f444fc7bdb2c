package schema_test

import (
	"bytes"
	"errors"
	"math/big"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/unicode/norm"
	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/check/seeded"
)

var std = schema.Standard()

func normalize(t rapid.TB, attribute, value string) []byte {
	t.Helper()
	normal, err := std.Attribute(attribute).Normalize([]byte("key/"), value)
	if err != nil || !bytes.HasPrefix(normal, []byte("key/")) {
		t.Fatalf("%s: %q gave %q, %v", attribute, value, normal, err)
	}
	return normal[len("key/"):]
}

func TestEquality(t *testing.T) {
	for _, c := range []struct {
		attribute, a, b string
		equal           bool
	}{
		{"cn", "  Ada   LOVELACE ", "ada lovelace", true},
		{"cn", "ada lovelace", "adalovelace", false},
		{"cn", "ÉMILE", "e\u0301mile", true},
		{"cn", "Émile", "Emile", false},
		{"cn", "Straße", "STRASSE", true},
		{"cn", "ΟΔΟΣ", "οδος", true},
		{"cn", "Ꭰ", "ꭰ", true},
		{"cn", "Ａ\u00a0b\u00adc\td", "a bc d", true},
		{"labeledURI", "http://A", "http://a", false},
		{"mail", "Ada@Example.COM", "ada@example.com", true},
		{"memberUid", "Ada", "ada", false},
		{"userPassword", "a ", "a", false},
		{"telephoneNumber", "+1 555-0100", "+15550100", true},
		{"x121Address", "12 34", "1234", true},
		{"postalAddress", "1 Main St $ Town", "1 main st$TOWN", true},
		{"postalAddress", `a\24b`, "a$b", false},
		{"objectClass", "PERSON", "2.5.6.6", true},
		{"modifyTimestamp", "2026122105.5+0100", "20261221043000.000Z", true},
		{"modifyTimestamp", "20161231235960Z", "20161231235959Z", false},
		{"entryUUID", "0A1B2C3D-0000-4000-8000-00000000000F", "0a1b2c3d-0000-4000-8000-00000000000f", true},
		{"entryCSN", "20261221043903.382066Z#000000#01A#000000", "20261221043903.382066Z#000000#01a#000000", true},
		{"member", "UID=Émile, OU=People", `userid=e\CC\81mile,2.5.4.11=people`, true},
		{"member", "cn=a+sn=b,o=c", "SN=B + CN=A,o=c", true},
		{"member", `cn=a\,o=c`, "cn=a,o=c", false},
		{"member", `cn=a\+sn=b`, "cn=a+sn=b", false},
		{"member", "memberUid=Ada", "memberUid=ada", false},
		{"uniqueMember", "CN=A#'01'B", "cn=a#'01'B", true},
		{"uniqueMember", "cn=a#'01'B", "cn=a", false},
	} {
		if a, b := normalize(t, c.attribute, c.a), normalize(t, c.attribute, c.b); bytes.Equal(a, b) != c.equal {
			t.Errorf("%s: %q gave %q and %q gave %q", c.attribute, c.a, a, c.b, b)
		}
	}
}

// Stores keep these bytes, so a change here is a change of the storage format.
func TestNormalFormsAreStable(t *testing.T) {
	for _, c := range [][3]string{
		{"cn", " E\u0301mile  Zola", "émile zola"},
		{"uidNumber", "1000", "\x841000"},
		{"uidNumber", "-1", "\x7e\xce"},
		{"objectClass", "person", "2.5.6.6"},
		{"modifyTimestamp", "20261221043903.50-0100", "202612210539035"},
		{"member", `SN=B+givenName=A\,x, DC=Com`, `givenname=a\2Cx+sn=b,dc=com`},
	} {
		if got := string(normalize(t, c[0], c[1])); got != c[2] {
			t.Errorf("%s: %q gave %q, want %q", c[0], c[1], got, c[2])
		}
	}
}

func TestCanonical(t *testing.T) {
	for _, c := range [][3]string{
		{"cn", " As  Typed ", " As  Typed "},
		{"objectClass", "INETORGPERSON", "inetOrgPerson"},
		{"member", `SN=b + commonName=A\, B, 2.5.4.11=\C3\89`, `cn=A\2C B+sn=b,ou=É`},
		{"uniqueMember", "UID=a, O=b#'1'B", "uid=a,o=b#'1'B"},
		{"member", "", ""},
		{"nisNetgroupTriple", "(host.example,-,)", "(host.example,-,)"},
		{"userCertificate", "\x30\x00", "\x30\x00"},
	} {
		if got, err := std.Attribute(c[0]).Canonical(c[1]); err != nil || got != c[2] {
			t.Errorf("%s: %q gave %q, %v; want %q", c[0], c[1], got, err, c[2])
		}
	}
	for attribute, values := range map[string][]string{
		"cn": {"", "\xff"}, "mail": {"é@example.com"}, "c": {"USA"}, "telephoneNumber": {"", "555#1"},
		"uidNumber": {"", "01", "-0", "+1", "1.0", " 1"}, "hasSubordinates": {"true"}, "objectClass": {"nonesuch", "cn", "1.2.3"},
		"member":          {"ada", "nonesuch=a", "cn=", "cn=a+cn=b", "uidNumber=x", "cn=" + strings.Repeat(`\,`, 8000), strings.Repeat("member=", 40) + "o=a"},
		"modifyTimestamp": {"20260230000000Z", "20261221043903", "2026122104.Z", "20261221043903+2400", "99991231235959-0100"},
		"entryUUID":       {"0a1b2c3d"}, "postalAddress": {`a\b`}, "userCertificate": {"text"}, "x500UniqueIdentifier": {"'2'B"},
		"preferredDeliveryMethod": {"pigeon"}, "supportedApplicationContext": {"nonesuch"},
	} {
		for _, value := range values {
			if _, err := std.Attribute(attribute).Canonical(value); !errors.Is(err, directory.ErrInvalidSyntax) {
				t.Errorf("%s: %q gave %v", attribute, value, err)
			}
		}
	}
}

func TestErrorsHoldNoPassword(t *testing.T) {
	s := extend(t, std, "attributetype ( 1.1.1 NAME 'appPassword' SUP mail )")
	if _, err := s.Attribute("appPassword").Canonical("hunter2é"); err == nil || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
	if !std.Attribute("userPassword").Secret() || std.Attribute("pwdLastSuccess").Secret() {
		t.Error("the wrong attributes are secret")
	}
}

func TestIntegersOrderAsTheirBytes(t *testing.T) {
	integer := rapid.StringMatching(`0|-?[1-9]([0-9]{0,3}|[0-9]{124,128}|[0-9]{255,256})`)
	seeded.Check(t, func(t *rapid.T) {
		a, b := integer.Draw(t, "a"), integer.Draw(t, "b")
		x, _ := new(big.Int).SetString(a, 10)
		y, _ := new(big.Int).SetString(b, 10)
		if got := bytes.Compare(normalize(t, "uidNumber", a), normalize(t, "uidNumber", b)); got != x.Cmp(y) {
			t.Fatalf("the bytes compare as %d", got)
		}
	})
}

func TestTimesOrderAsTheirBytes(t *testing.T) {
	instant := rapid.Custom(func(t *rapid.T) time.Time {
		zone := time.FixedZone("", 60*rapid.IntRange(-720, 720).Draw(t, "zone"))
		return time.Unix(rapid.Int64Range(-1e10, 1e10).Draw(t, "s"), rapid.Int64Range(0, 999).Draw(t, "ms")*1e6).In(zone)
	})
	seeded.Check(t, func(t *rapid.T) {
		const layout = "20060102150405.999Z0700"
		a, b := instant.Draw(t, "a"), instant.Draw(t, "b")
		if got := bytes.Compare(normalize(t, "createTimestamp", a.Format(layout)), normalize(t, "createTimestamp", b.Format(layout))); got != a.Compare(b) {
			t.Fatalf("the bytes compare as %d", got)
		}
	})
}

func TestSpellingsOfAStringAreEqual(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		s := rapid.StringN(1, 12, -1).Draw(t, "s")
		want := normalize(t, "cn", s)
		for _, other := range []string{norm.NFD.String(s), norm.NFC.String(s), " " + s + "\u3000", string(want)} {
			if got := normalize(t, "cn", other); !bytes.Equal(got, want) {
				t.Fatalf("%+q gave %+q, but %+q gave %+q", s, want, other, got)
			}
		}
	})
}

func FuzzValue(f *testing.F) {
	types := std.Attributes()
	for i := range types {
		f.Add(uint8(i), []string{"cn=a+sn=b,o=c#'1'B", "20261221043903.5+0100", "-12"}[i%3])
	}
	f.Fuzz(func(t *testing.T, n uint8, value string) {
		attribute := types[int(n)%len(types)]
		stored, err := attribute.Canonical(value)
		if err == nil && !bytes.Equal(normalize(t, attribute.Name(), stored), normalize(t, attribute.Name(), value)) {
			t.Fatalf("%s: %q is stored as %q, which differs", attribute.Name(), value, stored)
		}
	})
}

func BenchmarkNormalize(b *testing.B) {
	for attribute, value := range map[string]string{"cn": "Ada Lovelace", "sn": "Émile Zola", "member": "uid=ada,ou=People,dc=example,dc=com"} {
		b.Run(attribute, func(b *testing.B) {
			buffer, t := make([]byte, 0, 128), std.Attribute(attribute)
			for b.Loop() {
				if _, err := t.Normalize(buffer, value); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
