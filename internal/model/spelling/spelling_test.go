package spelling_test

import (
	"strings"
	"testing"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/spelling"
)

func check(t *testing.T, typed string, warnings []string, want string) {
	t.Helper()
	if len(warnings) != min(len(want), 1) || !strings.Contains(strings.Join(warnings, ""), want) {
		t.Errorf("%s gives %q, want %q", typed, warnings, want)
	}
}

func TestFilter(t *testing.T) {
	for text, want := range map[string]string{
		"": "",
		"(&(objectClass=PERSON)(cn;lang-de=a*)(!(uidNumber>=5))(memberOf=cn=a)(ou:dn:=a)(:caseExactMatch:=a))": "",
		"(|(mial=a)(!(mial=b)))": `unknown attribute "mial"; did you mean mail?`,
		"(surnme=*)":             "did you mean surname?",
		"(objectClass=persno)":   `unknown object class "persno"; did you mean person?`,
		"(dn=cn=a)":              "entryDN",
		"(cn;de=a)":              "does not take the option",
		"(cn:exact:=a)":          "unknown matching rule",
		"(cn:integerMatch:=1)":   "does not take that attribute",
		"(member=*ada*)":         "give a whole value",
		"(member>=cn=a)":         "has no order",
		"(jpegPhoto=a)":          "cannot be compared",
		"(member=ada)":           "not a value that member can have",
	} {
		f, err := filter.Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		check(t, text, spelling.Filter(schema.Standard(), f), want)
	}
}

func TestList(t *testing.T) {
	for list, want := range map[string]string{
		"*|+|1.1|dn|CN|2.5.4.4|cn;lang-de|memberOf": "",
		"cn,mail": "of its own: cn mail", "cn mail": "of its own: cn mail", "cn,|mail": "of its own: cn",
		"mial|mial": "did you mean mail?", "(sn=a)": "a second filter", "": `unknown attribute ""`,
	} {
		check(t, list, spelling.List(schema.Standard(), strings.Split(list, "|")), want)
	}
}

func FuzzFilter(f *testing.F) {
	f.Add("(&(:dn:2.5.13.2:=a)(cn~=)(jpegPhoto>=a)(uidNumber=x))")
	f.Fuzz(func(_ *testing.T, text string) {
		if parsed, err := filter.Parse(text); err == nil {
			spelling.Filter(schema.Standard(), parsed)
		}
	})
}
