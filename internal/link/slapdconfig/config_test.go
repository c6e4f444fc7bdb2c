package slapdconfig

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"
)

const conf = `# A comment
  that goes on: access to * by * write
include /etc/openldap/more/site.conf
database mdb
suffix "o=Two Words"
rootpw "a\"b"
access to dn="cn=a\\,b,o=Two Words" \
by self write
	by * read
overlay ppolicy
ppolicy_default cn=p
database frontend
sizelimit 5
`

const tree = `dn: olcDatabase={1}mdb,cn=config
olcDatabase: {1}mdb
olcSuffix: o=Two Words
olcRootPW:: YSJi
olcAccess: {10}to * by * none
olcAccess: {2}to dn="cn=a\,b,o=Two
  Words" by self write by * read

dn: olcOverlay={0}ppolicy,olcDatabase={1}mdb,cn=config
olcPPolicyDefault: cn=p
olcOverlay: {0}ppolicy

dn: olcDatabase={-1}frontend,cn=config
olcSizeLimit: 5
`

func readTree(t *testing.T, files map[string]string) (lines []string, _ error) {
	t.Chdir(t.TempDir())
	for name, content := range files {
		if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
			t.Fatal(err)
		} else if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	config, err := Read("top")
	if err != nil {
		return nil, err
	}
	list := func(directives Directives) {
		for _, d := range directives {
			if d.Key == "access" {
				d.Value = strings.Join(d.Args, "|")
			}
			lines = append(lines, fmt.Sprint(d.Source, " ", d.Key, " ", d.Value))
		}
	}
	for list(config.Global); len(config.Databases) > 0; config.Databases = config.Databases[1:] {
		list(config.Databases[0].Directives)
	}
	for _, file := range config.Schemas {
		lines = append(lines, fmt.Sprintf("%s %q", file.Source, file.Content))
	}
	return lines, nil
}

func TestBothFormsAsEditorsSaveThem(t *testing.T) {
	const access = `access to|dn=cn=a\,b,o=Two Words|by|self|write|by|*|read`
	for text, want := range map[string][]string{
		conf: {
			"more/site.conf:1 loglevel 0", "top:13 sizelimit 5", "top:5 suffix o=Two Words", `top:6 rootpw a"b`, "top:7 " + access,
			"top:10 overlay ppolicy", "top:11 ppolicydefault cn=p", `top:3 "\nobjectidentifier a\n 1.2\n"`,
		},
		tree: {
			"top:14 sizelimit 5", "top:3 suffix o=Two Words", `top:4 rootpw a"b`, "top:6 " + access, "top:5 access to|*|by|*|none",
			"top:11 overlay ppolicy", "top:10 ppolicydefault cn=p",
		},
	} {
		windows := strings.ReplaceAll(text, "\n", "\r\n")
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
		for _, saved := range []string{text, "\ufeff" + windows, wide, strings.TrimSpace(text)} {
			got, err := readTree(t, map[string]string{"top": saved, "more/site.conf": "loglevel 0\nobjectidentifier a\n 1.2\n"})
			if diff := cmp.Diff(want, got); diff != "" || err != nil {
				t.Errorf("%v\n%s", err, diff)
			}
		}
	}
}

func TestErrorsNameThePlace(t *testing.T) {
	for text, want := range map[string]string{
		"\ninclude top":                     "top:2: the includes go round",
		"include gone.schema":               "top:1: the included file gone.schema is neither",
		"database mdb\nrootpw \"secret":     "top:2: a quote is not closed",
		"rootdn cn=a, dc=secret":            "top:1: rootdn takes one argument",
		"dn: cn=config\nchangetype: delete": "top:1: this is no entry of a configuration",
		"dn: cn=config\nolcRootPW secret":   "top:2:",
	} {
		if _, err := readTree(t, map[string]string{"top": text}); err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(strings.Replace(conf, "include", "#", 1))
	f.Add(tree)
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(keyOf(strings.NewReplacer(`"`, "", "\\\n", "", `\`, "").Replace(text)), "include") {
			t.Skip("it would read this machine's files")
		}
		config, err := parse("f", text)
		for i := 0; err == nil && i < len(config.Global); i++ {
			if d := config.Global[i]; !strings.HasPrefix(d.Source, "f:") {
				t.Errorf("%+v has no source", d)
			}
		}
	})
}
