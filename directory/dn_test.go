package directory_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"
	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/seeded"
)

var dnSpellings = map[string]string{
	"":                                   "",
	"  ":                                 "",
	"uid=ada,dc=example":                 "uid=ada,dc=example",
	" UID = Émile , OU=People ; dc=com ": "UID=Émile,OU=People,dc=com",
	`cn=\C3\89mile`:                      "cn=Émile",
	`cn=Lovelace\, Ada`:                  `cn=Lovelace\2C Ada`,
	`cn="Lovelace, Ada" ,o=x`:            `cn=Lovelace\2C Ada,o=x`,
	`cn=a + sn=b,o=x`:                    "cn=a+sn=b,o=x",
	`cn=\ a \ `:                          `cn=\20a \20`,
	`cn=\#1#2=3`:                         `cn=\231#2=3`,
	`cn=a\\ ,o=x`:                        `cn=a\5C,o=x`,
	`cn=#0c03616461`:                     "cn=ada",
	`OID.2.5.4.3=山田`:                     "2.5.4.3=山田",
	`cn=\00\ff`:                          `cn=\00\FF`,
}

func TestParseDN(t *testing.T) {
	for in, want := range dnSpellings {
		if dn, err := directory.ParseDN(in); err != nil || dn.String() != want {
			t.Errorf("ParseDN(%q) = %q, %v; want %q", in, dn, err, want)
		}
	}
	for _, in := range []string{"ada", "=a", "cn=a,", ",cn=a", "cn=a,,o=b", "cn=a+", "cn=Lovelace, Ada", `cn=a\`, `cn=a\z`, `cn=a\4`,
		`cn="a`, `cn="a"b`, "cn=a<b", "cn=#1", "cn=#3000", "c n=a", "1=a", "cn=\xff", "cn=a\x00"} {
		if dn, err := directory.ParseDN(in); !errors.Is(err, directory.ErrInvalidDN) {
			t.Errorf("ParseDN(%q) = %q, %v; want ErrInvalidDN", in, dn, err)
		}
	}
	if _, err := directory.ParseDN("cn=" + strings.Repeat("a", directory.MaxDNSize)); !errors.Is(err, directory.ErrLimitExceeded) {
		t.Errorf("a long DN gave %v", err)
	}
	if _, err := directory.ParseRDN("cn=a,o=b"); !errors.Is(err, directory.ErrInvalidDN) {
		t.Errorf("two RDNs gave %v", err)
	}
}

func TestDNParts(t *testing.T) {
	dn, err := directory.ParseDN(`cn=a\,b+sn=c,ou=d,o=e`)
	if err != nil {
		t.Fatal(err)
	}
	if want := (directory.RDN{{Type: "cn", Value: "a,b"}, {Type: "sn", Value: "c"}}); !reflect.DeepEqual(dn.RDN(), want) {
		t.Errorf("RDN = %#v", dn.RDN())
	}
	if root := dn.Parent().Parent().Parent(); dn.Parent().String() != "ou=d,o=e" || root.Parent() != nil || root.RDN() != nil {
		t.Errorf("parent %q, root %q", dn.Parent(), root)
	}
}

func TestAnyValueSurvivesInADN(t *testing.T) {
	value := rapid.OneOf(rapid.String(), rapid.StringMatching(`[ #,+"\\<>;=a\t\n]{0,5}`),
		rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string { return string(b) }))
	ava := rapid.Map(value, func(v string) directory.AVA { return directory.AVA{Type: "cn", Value: v} })
	rdn := rapid.Map(rapid.SliceOfN(ava, 1, 3), func(a []directory.AVA) directory.RDN { return a })
	seeded.Check(t, func(t *rapid.T) {
		want := directory.DN(rapid.SliceOfN(rdn, 1, 4).Draw(t, "dn"))
		if got, err := directory.ParseDN(want.String()); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%q read back as %#v, %v", want, got, err)
		}
	})
}

func FuzzParseDN(f *testing.F) {
	for in := range dnSpellings {
		f.Add(in)
	}
	f.Fuzz(func(t *testing.T, in string) {
		dn, err := directory.ParseDN(in)
		if err != nil || len(dn.String()) > directory.MaxDNSize {
			return
		}
		if again, err := directory.ParseDN(dn.String()); err != nil || !reflect.DeepEqual(again, dn) {
			t.Fatalf("%q printed as %q, which reads as %#v, %v", in, dn, again, err)
		}
	})
}

func BenchmarkParseDN(b *testing.B) {
	const name = "uid=ada.lovelace,ou=People,dc=example,dc=com"
	b.Run("repnode", func(b *testing.B) {
		for b.Loop() {
			if _, err := directory.ParseDN(name); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("go-ldap", func(b *testing.B) {
		for b.Loop() {
			if _, err := ldap.ParseDN(name); err != nil {
				b.Fatal(err)
			}
		}
	})
}
