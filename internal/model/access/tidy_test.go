package access_test

import (
	"strings"
	"testing"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
)

var tidied = map[string]string{
	"read users attrs=cn, mail ,sn , uid # a, b\n":       "read users attrs=cn,mail,sn,uid # a, b\n",
	"Read Users Attr=givenName Sub=ou=A, dc=x":           "read users attrs=givenName subtree=ou=A,dc=x",
	`write group="cn=A b", dc=x attrs=cn`:                `write group="cn=A b,dc=x" attrs=cn`,
	"# Keep,  this\n\nread  users  attrs=\"cn, mail\"\n": "",
	`read users subtree=cn=a\, attrs=cn`:                 "",
	"read users filter=cn=a, attrs=cn":                   "",
}

func TestTidy(t *testing.T) {
	for typed, want := range tidied {
		if want == "" {
			want = typed
		}
		got := access.Tidy(typed)
		if _, err := access.Parse(schema.Standard(), got); got != want || err != nil {
			t.Errorf("%q becomes %q, %v; want %q", typed, got, err, want)
		}
	}
}

func FuzzTidy(f *testing.F) {
	for typed := range tidied {
		f.Add(typed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		got := access.Tidy(typed)
		if _, err := access.Parse(schema.Standard(), typed); err == nil && got != typed || strings.Count(got, "\n") != strings.Count(typed, "\n") {
			t.Errorf("%q becomes %q", typed, got)
		}
	})
}
