package filter_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/check/seeded"
)

var spellings = map[string]string{
	"":                          "(&)",
	"(|)":                       "(|)",
	"uid=ada":                   "(uid=ada)",
	" (& (a=1)\n (! (b>=2)) ) ": "(&(a=1)(!(b>=2)))",
	"(cn;lang-de<= x )":         "(cn;lang-de<= x )",
	"(cn=)":                     "(cn=)",
	"(cn=*)":                    "(cn=*)",
	"(cn=a*b*c*)":               "(cn=a*b*c*)",
	`(cn=\2A\(\c3\a9\00\1b\ff)`: `(cn=\2a\28é\00\1b\ff)`,
	"(2.5.4.3~=a=b)":            "(2.5.4.3~=a=b)",
	"(cn:DN:caseExactMatch:=a)": "(cn:dn:caseExactMatch:=a)",
	"(:2.5.13.2:=a)":            "(:2.5.13.2:=a)",
	"(cn:=a)":                   "(cn:=a)",
}

func TestParse(t *testing.T) {
	for in, want := range spellings {
		if f, err := filter.Parse(in); err != nil || f.String() != want {
			t.Errorf("Parse(%q) = %v, %v; want %s", in, f, err, want)
		}
	}
	for _, in := range []string{"(", "()", "cn", "(cn=a", "(cn=a))", "(a=1)(b=2)", "((a=1))", "(=a)", "(cn>a)", "(cn=a**b)", "(cn>=a*)",
		"(cn=(a))", `(cn=\z)`, "(!)", "(!(a=1)(b=2))", "(&a=1)", "(:=a)", "(:dn:=a)", "(cn:a:b:=c)", "(cn =a)", "(userPassword=hunter2("} {
		if _, err := filter.Parse(in); !errors.Is(err, directory.ErrInvalidFilter) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("Parse(%q) gave %v", in, err)
		}
	}
}

func TestLimits(t *testing.T) {
	nested := func(n int) string { return strings.Repeat("(!", n) + "(cn=a)" + strings.Repeat(")", n) }
	_, err := filter.Parse(nested(directory.MaxFilterDepth))
	if err != nil {
		t.Fatal(err)
	}
	for _, in := range []string{nested(directory.MaxFilterDepth + 1), nested(1 << 20), "(cn=" + strings.Repeat("a*", 1<<19) + ")"} {
		if _, err := filter.Parse(in); !errors.Is(err, directory.ErrLimitExceeded) {
			t.Errorf("%.20s gave %v", in, err)
		}
	}
}

func TestEscapedTextStaysOneValue(t *testing.T) {
	value := rapid.OneOf(rapid.String(), rapid.StringMatching(`[()*\\&|=2a ]*`),
		rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string { return string(b) }))
	seeded.Check(t, func(t *rapid.T) {
		want := filter.Filter{Kind: filter.Equal, Attribute: "cn", Value: value.Draw(t, "value")}
		if got, err := filter.Parse("(cn=" + filter.Escape(want.Value) + ")"); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %#v, %v", got, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	for in := range spellings {
		f.Add(in)
	}
	f.Fuzz(func(t *testing.T, in string) {
		parsed, err := filter.Parse(in)
		if err != nil {
			return
		}
		if again, err := filter.Parse(parsed.String()); err != nil || !reflect.DeepEqual(again, parsed) {
			t.Fatalf("%q printed as %v, which reads as %v, %v", in, parsed, again, err)
		}
	})
}
