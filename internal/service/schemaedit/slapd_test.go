package schemaedit

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"
	"github.com/google/go-cmp/cmp"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

// load returns the schema after loading a file, and the warnings.
func load(t *testing.T, current *schema.Schema, content string) (*schema.Schema, []string) {
	t.Helper()
	var set schema.FileSet
	if _, err := set.Add(strings.NewReader(content), "f"); err != nil {
		t.Fatal(err)
	}
	contents, err := set.Resolve(nil)
	if err != nil {
		t.Fatal(err)
	}
	defs, warnings := Load(current, contents)
	edit, err := Plan(current, "", defs, nil)
	if err != nil {
		t.Fatal(err)
	}
	return edit.Schema, append(contents.Warnings, warnings...)
}

// oddities is a schema file that slapd takes. Its line numbers show in the warnings.
const oddities = `objectidentifier "Odd" 1.3.6.1.4.1.32473
attributetype ( Odd:1 NAME 'closedTwice' SUP name ) )
attributetype ( Odd:2 NAME 'swallower' SUP name )
  attributetype ( Odd:3 NAME 'swallowed' SUP name )
attributetype ( Odd:4 NAME 'remarked' SUP name ) # a remark
attributetype (1.3.6.1.4.1.32473.5NAME'squeezed'DESC'no room'SYNTAX 1.3.6.1.4.1.1466.115.121.1.15SINGLE-VALUE)
attributetype ( Odd:6 NAME 'bounded' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15{8}SINGLE-VALUE X-odd.one 'x' )
attributetype ( Odd:7 NAME 'unbounded' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15{} )
#attributetype ( Odd:8 NAME 'commented'
	SUP name )
# A remark.
 attributetype ( Odd:9 NAME 'belowARemark' SUP name )

  attributetype ( Odd:10 NAME 'belowAGap' SUP name )
attributetype ( Odd:11 NAME 'back\
slashed' \
SUP name )
attributetyp ( Odd:12 NAME 'misspelt' DESC 'Größe,
 # of a shoe' SUP name )
attributetype ( Odd:13 NAME 'step' EQUALITY rdnMatch SYNTAX 1.2.36.79672281.1.5.0 )
objectclass ( Odd:14 NAME 'keyHolder' SUP ( ) AUXILIARY MUST ( ) MAY ( pKCS8PrivateKey $ step ) );
ditcontentrule ( 2.5.6.6 NAME 'persons' AUX keyHolder )
attributeoptions lang- x-
`

// shapes lists what a schema says of the definitions under the arc for examples.
func shapes(s *schema.Schema) map[string]string {
	found := map[string]string{}
	for _, def := range s.UserDefinitions() {
		if strings.HasPrefix(def.OID, "1.3.6.1.4.1.32473.") {
			found[def.Name()] = fmt.Sprintln(def.OID, def.Desc, def.Sup, def.Equality, def.Syntax, def.Length, def.SingleValue, def.May)
		}
	}
	return found
}

func subschemaOf(t *testing.T, peer *slapdtest.Server) string {
	t.Helper()
	conn, err := ldap.DialURL(peer.URL)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	result, err := conn.Search(ldap.NewSearchRequest("cn=Subschema", ldap.ScopeBaseObject, 0, 0, 0, false, "(objectClass=*)", []string{"+"}, nil))
	if err != nil {
		t.Fatal(err)
	}
	text := "dn: cn=Subschema\n"
	for _, a := range result.Entries[0].Attributes {
		text += a.Name + ": " + strings.Join(a.Values, "\n"+a.Name+": ") + "\n"
	}
	return text
}

func TestAnOddFileMeansWhatItMeansToSlapd(t *testing.T) {
	ours, warnings := load(t, schema.Standard(), oddities)
	var places []string
	for _, warning := range warnings {
		place, _, _ := strings.Cut(warning, ": ")
		places = append(places, place)
	}
	if got := strings.Join(places, " "); got != "f:12 f:22 f:23 f:2 f:3 f:21 f:20" || len(shapes(ours)) != 11 {
		t.Errorf("the definitions are %v, and the warnings:\n%s", shapes(ours), strings.Join(warnings, "\n"))
	}
	onWindows, _ := load(t, schema.Standard(), "\ufeff"+strings.NewReplacer("\n", "\r\n", "öß", "\xf6\xdf").Replace(oddities))
	if diff := cmp.Diff(shapes(ours), shapes(onWindows)); diff != "" {
		t.Errorf("with CRLF and Latin-1:\n%s", diff)
	}

	path := filepath.Join(t.TempDir(), "odd.schema")
	if err := os.WriteFile(path, []byte(oddities), 0o600); err != nil {
		t.Fatal(err)
	}
	theirs, _ := load(t, schema.Standard(), subschemaOf(t, slapdtest.Start(t, slapdtest.Config{Global: "include " + path})))
	if diff := cmp.Diff(shapes(theirs), shapes(ours)); diff != "" {
		t.Errorf("-slapd +ours:\n%s", diff)
	}
}

func TestDumpsOfSlapdBringOnlyTheSitesDefinitions(t *testing.T) {
	global := "attributetype ( 1.3.6.1.4.1.4203.666.1.90 NAME 'badge' SUP name )\n"
	for _, module := range strings.Fields("accesslog back_ldap dds dynlist lastbind memberof pcache ppolicy refint retcode syncprov unique") {
		global += "moduleload " + module + "\n"
	}
	peer := slapdtest.Start(t, slapdtest.Config{Global: global})
	converted := t.TempDir()
	peer.Tool("slaptest", "-F", converted)
	config, err := exec.Command(slapdtest.Program(t, "slapcat", "slapd"), "-n0", "-F", converted).Output()
	if err != nil {
		t.Fatal(err)
	}
	entry, err := os.ReadFile(filepath.Join(converted, "cn=config", "cn=schema.ldif"))
	if err != nil {
		t.Fatal(err)
	}
	if s, _ := load(t, schema.Standard(), string(entry)); s != schema.Standard() {
		t.Errorf("cn=schema.ldif gave %v", s.UserDefinitions())
	}
	for name, dump := range map[string]string{"slapcat -n0": string(config), "cn=Subschema": subschemaOf(t, peer)} {
		s, warnings := load(t, schema.Standard(), dump)
		if own := s.UserDefinitions(); len(own) != 1 || own[0].Name() != "badge" || len(warnings) > 0 {
			t.Errorf("%s gave %v, and the warnings %v", name, own, warnings)
		}
	}
	// What we bring along for dumps of data has the OIDs that slapd gives it.
	builtIn := map[string]string{}
	for _, def := range read(t, "n0", string(config)) {
		builtIn[def.Name()] = def.OID
	}
	for _, def := range slapdDefinitions() {
		if builtIn[def.Name()] != def.OID {
			t.Errorf("%s is %s in slapd, and %s here", def.Name(), builtIn[def.Name()], def.OID)
		}
	}
}

func TestAVariantOutlastsACopyOfTheStandardVersion(t *testing.T) {
	const (
		nis = "objectclass ( 1.3.6.1.1.1.2.2 NAME 'posixGroup' STRUCTURAL MUST ( cn $ gidNumber ) )\n"
		bis = "objectclass ( 1.3.6.1.1.1.2.2 NAME 'posixGroup' AUXILIARY MUST gidNumber )\n"
		// renumbered is bis under a site's own OID.
		renumbered = "objectclass ( 1.3.6.1.4.1.32473.2 NAME 'posixGroup' AUXILIARY MUST gidNumber )\n"
		// wider is a version of nis that a cluster has as one of its own.
		wider = "objectclass ( 1.3.6.1.1.1.2.2 NAME 'posixGroup' MUST gidNumber MAY ( cn $ description $ memberUid $ userPassword ) )\n"
	)
	for _, loads := range [][]string{{bis}, {nis + bis}, {bis + nis}, {bis, nis}, {nis + bis, nis + bis}, {wider, bis}, {renumbered}} {
		s := schema.Standard()
		for _, content := range loads {
			s, _ = load(t, s, content)
		}
		if def := s.Class("posixGroup").Definition(); def.ClassKind != schema.Auxiliary {
			t.Errorf("%q gave %s", loads, def)
		}
	}
	if s, _ := load(t, schema.Standard(), "dn: cn=schema\nobjectClasses: "+strings.TrimPrefix(bis, "objectclass ")); s != schema.Standard() {
		t.Errorf("a file of 389-ds gave %v", s.UserDefinitions())
	}
}
