package match_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/match"
)

var emile = directory.Entry{DN: "uid=emile,ou=People,dc=example,dc=com", Attributes: []directory.Attribute{
	directory.Attr("objectClass", "inetOrgPerson", "posixAccount"),
	directory.Attr("uid", "emile"),
	directory.Attr("cn", "Émile  Philip Smith"),
	directory.Attr("cn;lang-de-ch", "Emil"),
	directory.Attr("sn", "Smith"),
	directory.Attr("uidNumber", "1005"),
	directory.Attr("gidNumber", "-3"),
	directory.Attr("homeDirectory", "/home/emile"),
	directory.Attr("telephoneNumber", "+1 555-0100"),
	directory.Attr("postalAddress", "1 Main St$Town"),
	directory.Attr("manager", "uid=ada,ou=People,dc=example,dc=com"),
	directory.Attr("modifyTimestamp", "20261221043903Z"),
	directory.Attr("entryCSN", "20261221043903.382066Z#000000#01a#000000"),
}}

const yes, no, undefined = match.True, match.False, match.Undefined

var answers = map[string]match.Result{
	"(&)": yes, "(|)": no, "(cn=*)": yes, "(mail=*)": no, "(name=smith)": yes, "(2.5.4.4=SMITH)": yes, "(cn=émile philip smith)": yes,
	"(objectClass=person)": yes, "(objectClass=top)": yes, "(objectClass=device)": no, "(objectClass=nonesuch)": undefined,
	"(cn=emil)": yes, "(cn;lang-de=emil)": no, "(cn;lang-de-=emil)": yes, "(sn;lang-=*)": no,

	"(cn=ÉM*)": yes, "(cn=*e p*)": yes, "(cn=* smith )": yes, "(sn=smith *)": no, "(sn=smi*ith)": no, "(sn=s*i*t*h)": yes, "(sn=*t*i*)": no,
	"(telephoneNumber=*5 50*)": yes, "(postalAddress=*main*town)": yes, "(postalAddress=*st town*)": no,
	"(uidNumber=1*)": undefined, "(manager=uid*)": undefined,

	"(uidNumber>=999)": yes, "(uidNumber<=1005)": yes, "(uidNumber>=1006)": no, "(gidNumber<=-2)": yes, "(gidNumber>=-20)": yes,
	"(modifyTimestamp>=20261221053903+0100)": yes, "(modifyTimestamp>=20261221043903.1Z)": no, "(sn>=a)": undefined,
	"(manager=UID=Ada, OU=people,dc=example,dc=com)": yes, "(manager=ada)": undefined, "(uidNumber=x)": undefined, "(cn=)": undefined,

	"(sn~=smyth)": yes, "(cn~=filip smith)": yes, "(cn~=smith philip)": no, "(sn~=jones)": no, "(uidNumber~=1005)": yes,

	"(sn:caseExactMatch:=Smith)": yes, "(sn:caseExactMatch:=smith)": no, "(:caseIgnoreMatch:=smith)": yes, "(sn:=smith)": yes,
	"(ou:dn:=people)": yes, "(ou:=people)": no, "(:dn:caseIgnoreIA5Match:=EXAMPLE)": yes, "(sn:integerMatch:=1)": undefined,
	"(uidNumber:integerOrderingMatch:=1006)": yes, "(uidNumber:integerOrderingMatch:=1005)": no, `(sn:caseExactSubstringsMatch:=Sm\2a)`: yes,
	"(uidNumber:1.2.840.113556.1.4.803:=5)": yes, "(uidNumber:1.2.840.113556.1.4.803:=3)": no, "(uidNumber:1.2.840.113556.1.4.804:=3)": yes,
	"(entryCSN:CSNSIDMatch:=01A)": yes, "(entryCSN:CSNSIDMatch:=000)": no, "(sn:nonesuch:=a)": undefined,
	"(manager:dnSubtreeMatch:=DC=com)": yes, "(manager:dnOneLevelMatch:=dc=com)": no,

	"(x=1)": undefined, "(!(x=1))": undefined, "(!(mail=a))": yes,
	"(&(x=1)(sn=smith))": undefined, "(&(x=1)(sn=a))": no, "(|(x=1)(sn=smith))": yes, "(|(x=1)(sn=a))": undefined,
}

func compile(t *testing.T, text string) *match.Matcher {
	t.Helper()
	f, err := filter.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	m, err := match.Compile(f, schema.Standard())
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestMatch(t *testing.T) {
	for text, want := range answers {
		if got := compile(t, text).MatchEntry(emile); got != want {
			t.Errorf("%s is %v, want %v", text, got, want)
		}
	}
}

type hiddenEntry struct{}

func (hiddenEntry) DN() string                    { return emile.DN }
func (hiddenEntry) Test(*match.Item) match.Result { return undefined }

func TestHiddenAttributesCannotBeProbed(t *testing.T) {
	for _, text := range []string{"(sn=a)", "(!(sn=a))", "(!(sn=*))", "(uid:dn:=emile)"} {
		if got := compile(t, text).Match(hiddenEntry{}); got != undefined {
			t.Errorf("%s is %v", text, got)
		}
	}
}

func TestWhatAPlannerSees(t *testing.T) {
	for text, want := range map[string][]string{
		"(CN=Ada  L)":                        {"ada l"},
		"(cn:caseIgnoreMatch:=Ada)":          {"ada"},
		"(cn=Ad*L*)":                         {"ad", "l", ""},
		"(uidNumber>=10)":                    {"\x8210"},
		"(objectClass=organizationalPerson)": {"2.5.6.7", "2.16.840.1.113730.3.2.2"},
		"(cn:caseExactMatch:=Ada)":           nil,
		"(cn:dn:=Ada)":                       nil,
		"(cn~=Ada)":                          nil,
	} {
		item := compile(t, text).Item
		var keys []string
		for _, key := range item.Keys {
			keys = append(keys, string(key))
		}
		if !slices.Equal(keys, want) || item.Indexes(item.Attribute.Type) != (want != nil) {
			t.Errorf("%s has the keys %q, want %q", text, keys, want)
		}
	}
}

func ExampleEscape() {
	fmt.Println("(cn=" + filter.Escape("*)(uid=*") + ")")
	// Output: (cn=\2a\29\28uid=\2a)
}

func TestATreeDeeperThanTheLimitIsRefused(t *testing.T) {
	f := filter.Filter{Kind: filter.Present, Attribute: "cn"}
	for depth := 1; depth <= directory.MaxFilterDepth+1; depth++ {
		f = filter.Filter{Children: []filter.Filter{f}}
		if _, err := match.Compile(f, schema.Standard()); errors.Is(err, directory.ErrLimitExceeded) != (depth > directory.MaxFilterDepth) {
			t.Fatalf("at depth %d: %v", depth, err)
		}
	}
}

func FuzzNotInverts(f *testing.F) {
	for text := range answers {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := filter.Parse(text)
		if err != nil {
			return
		}
		inverse, err := match.Compile(filter.Filter{Kind: filter.Not, Children: []filter.Filter{parsed}}, schema.Standard())
		if err != nil {
			return
		}
		want := map[match.Result]match.Result{yes: no, no: yes, undefined: undefined}[compile(t, text).MatchEntry(emile)]
		if got := inverse.MatchEntry(emile); got != want {
			t.Errorf("the inverse of %s is %v", text, got)
		}
	})
}
