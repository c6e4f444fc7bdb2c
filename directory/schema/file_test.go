package schema_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory/schema"
)

var fileFormats = map[string]string{
	"slapd.conf": "\ufeff# Pets\r\nobjectIdentifier Pets 1.1\r\nobjectidentifier PetAttr pets:1\r\nAttributeType ( PetAttr:2\r\n# why\r\n\tNAME 'legs' EQUALITY integerMatch\r\n  ORDERING integerOrderingMatch SYNTAX OMsInteger )",
	"cn=config":  "dn: cn={4}pets,cn=schema,cn=config\nobjectClass: olcSchemaConfig\nolcObjectIdentifier: {0}Pets 1.1\nolcAttributeTypes: {0}( Pets:1.2 NAME 'le\n gs' EQUALITY integerMatch ORDERING integerOrderingMatch SYNTAX OMsInteger )\n",
	"389-ds":     "dn: cn=schema\nchangetype: modify\nadd: attributeTypes\nattributeTypes: ( 1.1.1.2 NAME 'legs'\n  SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )\n-\n",
}

func TestFileFormats(t *testing.T) {
	const want = "( 1.1.1.2 NAME 'legs' EQUALITY integerMatch ORDERING integerOrderingMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )"
	for format, content := range fileFormats {
		if defs := read(t, content); len(defs) != 1 || defs[0].String() != want || defs[0].Source != "my.schema:4" {
			t.Errorf("%s gave %#v", format, defs)
		}
	}
}

func TestFileErrorsNameTheLine(t *testing.T) {
	for content, want := range map[string]string{
		"\n\nattributetype ( Pets:1 NAME 'a' )":                 `f:3: attribute definition: "Pets:1" uses an OID macro that is not defined`,
		"# x\nobjectclass ( 1.1 NAME 'a'\nMAY cn )":             "f:2: object class a: the closing parenthesis is missing",
		"include other.schema":                                  `f:1: expected attributetype, objectclass or objectidentifier, not "include"`,
		"dn: cn=schema\n\nobjectClasses: ( 1.1 NAME 'a' WHAT )": `f:3: object class a: unexpected "WHAT"`,
	} {
		if _, err := new(schema.FileReader).Read(strings.NewReader(content), "f"); err == nil || err.Error() != want {
			t.Errorf("%q gave %v, want %s", content, err, want)
		}
	}
}

func FuzzFileReader(f *testing.F) {
	for _, content := range fileFormats {
		f.Add(content)
	}
	f.Fuzz(func(t *testing.T, content string) {
		if _, err := new(schema.FileReader).Read(strings.NewReader(content), "f"); err != nil && strings.ContainsAny(err.Error(), "\n\x1b") {
			t.Fatalf("unsafe message %q", err)
		}
	})
}

func debianFiles(t *testing.T, pattern, debianPackage string) []string {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	if err != nil || len(paths) == 0 {
		if os.Getenv("CI") == "true" {
			t.Fatalf("no %s: install Debian's %s", pattern, debianPackage)
		}
		t.Skipf("no %s: install Debian's %s", pattern, debianPackage)
	}
	return paths
}

func readFile(t *testing.T, reader *schema.FileReader, path string) []schema.Definition {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	defs, err := reader.Read(bytes.NewReader(content), path)
	if err != nil || len(defs) == 0 {
		t.Fatalf("%s gave %d definitions, %v", path, len(defs), err)
	}
	return defs
}

func TestOpenLDAPFilesLoad(t *testing.T) {
	for _, extension := range []string{".schema", ".ldif"} {
		for _, path := range debianFiles(t, "/etc/ldap/schema/*"+extension, "slapd") {
			defs := readFile(t, new(schema.FileReader), path)
			s, err := std.Extend(defs...)
			if err != nil {
				t.Error(err)
				continue
			}
			builtIn := slices.Contains([]string{"core", "cosine", "inetorgperson", "nis"}, strings.TrimSuffix(filepath.Base(path), extension))
			if builtIn != (s == std) {
				t.Errorf("%s added %v", path, s.UserDefinitions())
			}
			if again, err := s.Extend(defs...); err != nil || again != s {
				t.Errorf("loading %s twice: %v", path, err)
			}
			requireRestorable(t, s)
		}
	}
}

func Test389FilesLoad(t *testing.T) {
	// These redefine standard attributes or classes, so that loading them whole is refused.
	conflicting := []string{"00core.ldif", "01core389.ldif", "05rfc4523.ldif", "10rfc2307compat.ldif"}
	var all []schema.Definition
	for _, path := range debianFiles(t, "/usr/share/dirsrv/schema/*.ldif", "389-ds-base") {
		for _, def := range readFile(t, new(schema.FileReader), path) {
			known := std.Attribute(def.Name()) != nil || std.Class(def.Name()) != nil
			if !known || !slices.Contains(conflicting, filepath.Base(path)) {
				all = append(all, def)
			}
		}
	}
	s, err := std.Extend(all...)
	if err != nil || s.Class("sudoRole") == nil {
		t.Fatal(err)
	}
	requireRestorable(t, s)
}
