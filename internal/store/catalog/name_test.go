package catalog

import (
	"reflect"
	"testing"
)

func FuzzARememberedParentChangesNoName(f *testing.F) {
	c, err := Empty().With("dc=Example,dc=com", nil)
	if err != nil {
		f.Fatal(err)
	}
	for _, first := range []string{"uid=Ada", " CN = Åsa  Ö ", "cn=a+sn=b", `cn=a\,b`, `cn="a,b"`, "cn=a;ou=b", "cn=#0401", "cn=", "", "unknown=x", "uidNumber=x", "cn=a+"} {
		for _, above := range []string{"ou=People, DC=example,dc=com", "dc=example,dc=com", "dc=com", "", ",dc=example,dc=com"} {
			f.Add(first + "," + above)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		want, refusal := c.parseName(text)
		for _, parse := range []func(string) (Name, error){c.ParseName, c.ParseParent} {
			if got, err := parse(text); !reflect.DeepEqual(err, refusal) || err == nil && !reflect.DeepEqual(got, want) {
				t.Fatalf("got %+v, %v; want %+v, %v", got, err, want, refusal)
			}
		}
	})
}
