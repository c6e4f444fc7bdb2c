package ldif_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/seeded"
)

func requireRoundTrip(t rapid.TB, changes []directory.Change) {
	t.Helper()
	var out bytes.Buffer
	w := ldif.NewWriter(&out)
	for _, c := range changes {
		if err := errors.Join(w.WriteComment(c.DN), w.WriteChange(c), w.Flush()); err != nil {
			t.Fatal(err)
		}
	}
	if !utf8.Valid(out.Bytes()) || bytes.ContainsFunc(out.Bytes(), func(r rune) bool { return r != '\n' && unicode.IsControl(r) }) {
		t.Fatalf("unsafe output %q", out.Bytes())
	}
	got, err := readAll(&out, ldif.Options{})
	if diff := cmp.Diff(changes, got, cmpopts.EquateEmpty()); err != nil || diff != "" {
		t.Fatalf("%v\n%s", err, diff)
	}
}

func TestWriter(t *testing.T) {
	var out strings.Builder
	w := ldif.NewWriter(&out)
	err := errors.Join(
		w.WriteComment("two\nlines\x1b"),
		w.WriteEntry(directory.Entry{DN: "cn=Émile", Attributes: []directory.Attribute{directory.Attr("cn", "Émile", "a\nb", " a", "")}}),
		w.WriteEntry(directory.Entry{DN: "cn=1", Attributes: []directory.Attribute{directory.Attr("changeType", "delete")}}),
		w.WriteChange(directory.Rename("cn=a", "cn=b").If("cn=a")),
	)
	for _, bad := range []directory.Change{{DN: "o=a"}, directory.Delete("a"), directory.Add("o=a", directory.Attr("a\nb", "c")), directory.Delete("o=a").If("(")} {
		if w.WriteChange(bad) == nil {
			t.Errorf("wrote %+v", bad)
		}
	}
	want := `# two
# lines\x1b
dn: cn=Émile
cn: Émile
cn:: YQpi
cn:: IGE=
cn:

dn: cn=1
changetype: add
changeType: delete

dn: cn=a
control: 1.3.6.1.1.12 true:: owcEAmNuBAFh
changetype: modrdn
newrdn: cn=b
deleteoldrdn: 1

`
	if err := errors.Join(err, w.Flush()); err != nil || out.String() != want {
		t.Errorf("%v\n%s", err, cmp.Diff(want, out.String()))
	}
}

func TestTheLargestValueReadsBack(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it is heavy, and runs in one goroutine")
	}
	requireRoundTrip(t, []directory.Change{directory.Add("o=a", directory.Attr("jpegPhoto", strings.Repeat("\xff", directory.MaxValueSize)))})
}

func TestChangesReadBackEqual(t *testing.T) {
	value := rapid.OneOf(rapid.String(), rapid.StringMatching(`[ :<#\-a\t\r\n]{0,4}`),
		rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string { return string(b) }))
	name := rapid.Map(value, func(v string) string { return directory.RDN{{Type: "cn", Value: v}}.String() })
	attribute := rapid.Custom(func(t *rapid.T) directory.Attribute {
		names := []string{"cn", "cn;lang-de", "2.5.4.4", "add", "changetype", "control", "version"}
		return directory.Attr(rapid.SampledFrom(names).Draw(t, "name"), rapid.SliceOfN(value, 1, 3).Draw(t, "values")...)
	})
	change := rapid.Custom(func(t *rapid.T) directory.Change {
		conditions := []string{"", "(&)", `(|(!(a=*))(b=c*\00*d)(b=*e)(f>=)(g<=1)(h~=i))`, "(&(j:dn:k:=l)(:m:=))"}
		c := directory.Change{Op: directory.Op(rapid.IntRange(1, 4).Draw(t, "op")), DN: name.Draw(t, "dn"), Condition: rapid.SampledFrom(conditions).Draw(t, "if")}
		attributes := rapid.SliceOfDistinct(attribute, func(a directory.Attribute) string { return a.Name }).Draw(t, "attributes")
		switch flag := rapid.Bool().Draw(t, "flag"); c.Op {
		case directory.OpAdd:
			c.Attributes = attributes
		case directory.OpModify:
			c.Permissive = flag
			for _, a := range attributes {
				a.Values = a.Values[1:]
				c.Mods = append(c.Mods, directory.Mod{Op: directory.ModOp(rapid.IntRange(1, 4).Draw(t, "mod")), Attribute: a})
			}
		case directory.OpDelete:
			c.Subtree = flag
		case directory.OpRename:
			c.NewRDN, c.DeleteOldRDN, c.NewParent = name.Draw(t, "rdn"), flag, rapid.OneOf(rapid.Just(""), name).Draw(t, "parent")
		}
		return c
	})
	seeded.Check(t, func(t *rapid.T) { requireRoundTrip(t, rapid.SliceOfN(change, 1, 4).Draw(t, "changes")) })
}
