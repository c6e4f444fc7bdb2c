package ldif_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/internal/check/effort"
)

func readAll(in io.Reader, options ldif.Options) ([]directory.Change, error) {
	r, err := ldif.NewReader(in, options)
	var changes []directory.Change
	for err == nil {
		var record ldif.Record
		if record, err = r.Next(); err == nil {
			changes = append(changes, record.Change)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return changes, err
}

const clean = `dn: cn=Émile Zola,o=x
cn: Émile Zola
cn: Emile
sn: Zola

dn: o=x
changetype: modify
replace: l
l: Paris
-
`

var cleanChanges = []directory.Change{
	directory.Add("cn=Émile Zola,o=x", directory.Attr("cn", "Émile Zola", "Emile"), directory.Attr("sn", "Zola")),
	directory.Modify("o=x", directory.ReplaceValues("l", "Paris")),
}

func edit(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }

func encode(t testing.TB, e encoding.Encoding, s string) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(s)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func compress(t testing.TB, s string) string {
	t.Helper()
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	if _, err := io.WriteString(w, s); errors.Join(err, w.Close()) != nil {
		t.Fatal("cannot compress")
	}
	return b.String()
}

func variants(t testing.TB) map[string]string {
	windows := encode(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), edit("\n", "\r\n"))
	return map[string]string{
		"clean":               clean,
		"BOM":                 "\ufeff" + clean,
		"UTF-16LE":            windows,
		"UTF-16BE":            encode(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
		"UTF-16LE, no BOM":    encode(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), clean),
		"UTF-16BE, no BOM":    encode(t, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean),
		"UTF-32":              encode(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
		"gzip":                compress(t, clean),
		"gzip of UTF-16":      compress(t, windows),
		"CRLF":                edit("\n", "\r\n"),
		"CR":                  edit("\n", "\r"),
		"CRCRLF":              edit("\n", "\r\r\n"),
		"Ctrl-Z":              clean + "\x1a",
		"base64":              edit("cn: Émile Zola", "cn:: w4ltaWxl\n IFpvbGE= ", "dn: o=x", "dn::bz14"),
		"fold in a character": edit("É", "\xc3\n \x89"),
		"fold around a space": edit("e Z", "e\n  \n Z"),
		"empty fold":          edit("sn:", " \nsn:"),
		"comments":            "# caf\xe9\n folded\n" + edit("sn:", "#x\nsn:", "\n\n", "\n\n# y\n\n  # z\n"),
		"version":             "version: 1\n" + clean,
		"joined files":        "version: 1\n\n" + edit("\n\n", "\n\n\ufeffversion: 1\n"),
		"keyword case":        edit("dn:", "DN:", "changetype: modify", "changeType: Modify ", "replace: l", "REPLACE: l ", "l: P", "L:P"),
		"spaces for blank":    " \n" + edit("\n\n", "\n   \n") + "  \n",
		"tab for blank":       edit("\n\n", "\n\t\n\n \n"),
		"no final newline":    strings.TrimSuffix(clean, "\n"),
		"no final dash":       strings.TrimSuffix(clean, "\n-\n"),
		"values apart":        edit("cn: Emile\nsn: Zola", "sn: Zola\nCN: Emile"),
		"changetype add":      edit("cn: É", "changetype: add\ncn: É"),
		"ldapsearch": "# extended LDIF\n#\n\n" + clean + "\n# search reference\nref: ldap://other/o=y\n\n# search result\nsearch: 2\nresult: 0 Success\n" +
			"control: 1.2.840.113556.1.4.319 false MAUCAQAEAA==\npagedresults: cookie=\n\n# numResponses: 3\n",
	}
}

func TestVariantsReadLikeACleanFile(t *testing.T) {
	for name, content := range variants(t) {
		for _, in := range []io.Reader{strings.NewReader(content), iotest.OneByteReader(strings.NewReader(content))} {
			got, err := readAll(in, ldif.Options{})
			if diff := cmp.Diff(cleanChanges, got); err != nil || diff != "" {
				t.Errorf("%s: %v\n%s", name, err, diff)
			}
		}
	}
}

func TestLegacyCodePage(t *testing.T) {
	legacy := encode(t, charmap.Windows1252, clean)
	for _, name := range []string{"", "utf-8", "klingon"} {
		if _, err := readAll(strings.NewReader(legacy), ldif.Options{Encoding: name}); !errors.Is(err, ldif.ErrEncoding) {
			t.Errorf("as %q: %v", name, err)
		}
	}
	for _, content := range []string{legacy, "\ufeff" + clean} {
		if got, err := readAll(strings.NewReader(content), ldif.Options{Encoding: "latin1"}); err != nil || !cmp.Equal(got, cleanChanges) {
			t.Errorf("got %v, %v", got, err)
		}
	}
}

func TestChangeRecords(t *testing.T) {
	got, err := readAll(strings.NewReader(`dn: o=a
control: 1.2.840.113556.1.4.805 true
control: 1.2.3 false: ignored
changetype: delete

dn: o=a
control: 1.2.840.113556.1.4.1413
changetype: modify
increment: uidNumber
uidNumber: -2
-
delete: l
add: description
description:

dn: o=a
changetype: moddn
newrdn: o=b
deleteoldrdn: 0
newsuperior: c=de
`), ldif.Options{})
	want := []directory.Change{
		{Op: directory.OpDelete, DN: "o=a", Subtree: true},
		{Op: directory.OpModify, DN: "o=a", Permissive: true, Mods: []directory.Mod{
			directory.Increment("uidNumber", -2), directory.DeleteValues("l"), directory.AddValues("description", "")}},
		{Op: directory.OpRename, DN: "o=a", NewRDN: "o=b", NewParent: "c=de"},
	}
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Errorf("%v\n%s", err, diff)
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	for content, want := range map[string]string{
		"cn: a":                                        `f:1: expected "dn:"`,
		"version: 2":                                   "f:1: only LDIF version 1",
		"\n# a\n b\ndn: ada":                           "f:4: ada: invalid DN",
		"dn: o=a\no: a\ndn: o=b":                       `f:3: "dn:" inside a record`,
		"dn: o=a\nuserPassword: a\nhunter2":            `f:3: expected "name: value"`,
		"dn: o=a\nuserPassword:: hunter2":              `f:2: the value after "::" is not valid base64`,
		"dn: o=a\n\thunter2: a":                        "f:2: the line is indented",
		"dn: o=a\nmember;range=0-1499: o=b":            "f:2: the attribute holds only a range",
		"dn: o=a\nreplace: l\nl: a\n-":                 `f:4: "-" in an add`,
		"dn: o=a\nchangetype: move":                    `f:2: changetype is "move"`,
		"dn: o=a\nchangetype: delete\no: a":            "f:3: expected the end of the delete",
		"dn: o=a\nchangetype: modify\nadd: l\no: a":    `f:4: expected "-" or a value of l, not "o"`,
		"dn: o=a\nchangetype: modrdn\nnewrdn: o=b":     "f:3: a rename needs both",
		"dn: o=a\ncontrol: 1.2.3 true":                 "f:2: the critical control 1.2.3",
		"search: 2\nresult: 4 Size limit exceeded":     "f:2: the search that wrote this file ended",
		strings.TrimSuffix(compress(t, clean), "\x00"): "unexpected EOF",
	} {
		_, err := readAll(strings.NewReader(content), ldif.Options{Name: "f"})
		var syntax *ldif.SyntaxError
		if !errors.As(err, &syntax) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave %v, want %s", content, err, want)
		}
	}
}

func TestURLs(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "my photo")
	if err := os.WriteFile(path, []byte("\xff\xd8"), 0o600); err != nil {
		t.Fatal(err)
	}
	read := func(u url.URL, allow bool) ([]directory.Change, error) {
		return readAll(strings.NewReader("dn: o=a\njpegPhoto:< "+u.String()), ldif.Options{AllowURLs: allow})
	}
	photo := url.URL{Scheme: "file", Path: path}
	if got, err := read(photo, true); err != nil || got[0].Attributes[0].Values[0] != "\xff\xd8" {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := read(photo, false); !errors.Is(err, ldif.ErrURL) {
		t.Errorf("not allowed: %v", err)
	}
	if _, err := read(url.URL{Scheme: "other", Path: path}, true); !errors.Is(err, ldif.ErrURL) {
		t.Errorf("another scheme: %v", err)
	}
	if _, err := read(url.URL{Scheme: "file", Path: dir}, true); err == nil {
		t.Error("a folder was read")
	}
}

// endless repeats its text for ever.
type endless struct {
	text string
	at   int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.at:])
	e.at = (e.at + n) % len(e.text)
	return n, nil
}

func TestEndlessInputMeetsALimit(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it is heavy, and runs in one goroutine")
	}
	long := strings.Repeat("a", 1<<20)
	for _, repeated := range []string{long, "\n " + long, "\ncn: " + long} {
		in := io.MultiReader(strings.NewReader("dn: o=a\ncn: a"), &endless{text: repeated})
		if _, err := readAll(in, ldif.Options{}); !errors.Is(err, directory.ErrLimitExceeded) {
			t.Errorf("%.8q gave %v", repeated, err)
		}
	}
}

func TestSamples(t *testing.T) {
	dir := os.Getenv("REPNODE_SAMPLES")
	if dir == "" {
		t.Skip("REPNODE_SAMPLES does not name the folder of sample directories")
	}
	for name, want := range map[string]int{"389-ds/Example.ldif": 160, "openldap/test-ordered.ldif": 19} {
		content, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			t.Fatal(err)
		}
		changes, err := readAll(bytes.NewReader(content), ldif.Options{Name: name})
		if err != nil || len(changes) != want {
			t.Errorf("%s has %d records, want %d: %v", name, len(changes), want, err)
		}
		requireRoundTrip(t, changes)
	}
}

func FuzzReader(f *testing.F) {
	for _, content := range variants(f) {
		f.Add(content)
	}
	f.Add("dn: o=a\ncontrol: 1.3.6.1.1.12 true:: owcEAmNuBAFh\nchangetype: modrdn\nnewrdn: o=b\ndeleteoldrdn: 1")
	f.Fuzz(func(t *testing.T, content string) {
		if changes, err := readAll(strings.NewReader(content), ldif.Options{}); err == nil {
			requireRoundTrip(t, changes)
		}
	})
}
