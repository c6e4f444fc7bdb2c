package schema_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/repnode/repnode/directory/schema"
)

// resolve reads files that are called 0, 1 and so on.
func resolve(known map[string]string, files ...string) (schema.Contents, error) {
	var set schema.FileSet
	for i, content := range files {
		if _, err := set.Add(strings.NewReader(content), fmt.Sprint(i)); err != nil {
			return schema.Contents{}, err
		}
	}
	return set.Resolve(known)
}

func namesAndOIDs(defs []schema.Definition) string {
	var words []string
	for _, def := range defs {
		words = append(words, def.Name()+"="+def.OID)
	}
	return strings.Join(words, " ")
}

func TestMacrosWorkInAnyOrder(t *testing.T) {
	const (
		root   = "objectidentifier Root 1.2\n"
		branch = "dn: cn={4}b\nolcObjectIdentifier: {0}Branch root:3\n"
		leaf   = "attributetype ( Branch:4 NAME 'leaf' SUP name )\n"
	)
	for name, test := range map[string]struct {
		known map[string]string
		files []string
		want  string
	}{
		"in order":            {nil, []string{root, branch, leaf}, "leaf=1.2.3.4"},
		"backwards":           {nil, []string{leaf, branch, root}, "leaf=1.2.3.4"},
		"from an earlier set": {map[string]string{"root": "7.7"}, []string{leaf, branch}, "leaf=7.7.3.4"},
		"files before memory": {map[string]string{"root": "7.7"}, []string{leaf, branch, root}, "leaf=1.2.3.4"},
		"each file its own": {nil, []string{"objectidentifier Branch 1.8\n" + leaf, "objectidentifier Branch 1.9\n" + leaf},
			"leaf=1.8.4 leaf=1.9.4"},
		"missing":  {nil, []string{leaf, branch}, `1:2: the OID macro "Branch" needs the macro "root", which is not defined`},
		"circular": {nil, []string{"objectidentifier Root Branch:1", branch}, `0:1: the OID macro "Root" needs the macro "Branch", which is not defined`},
		"no OID":   {nil, []string{"objectidentifier Root 1..2"}, `0:1: the OID macro "Root" is not a numeric OID`},
	} {
		contents, err := resolve(test.known, test.files...)
		got := namesAndOIDs(contents.Definitions)
		if err != nil {
			got = err.Error()
		}
		if got != test.want {
			t.Errorf("%s: got %s, want %s", name, got, test.want)
		}
	}
}

func TestADumpKeepsTheSitesDefinitionsApartFromSlapds(t *testing.T) {
	contents, err := resolve(nil, `dn: cn=schema,cn=config
olcObjectIdentifier: Monitor 1.3.6.1.4.1.4203.666.1.55
olcObjectIdentifier: {0}Site 1.3.6.1.4.1.4203.666.1
olcAttributeTypes: ( Monitor:1 NAME 'monitored' SUP name )
olcAttributeTypes: {0}( Site:90 NAME 'inline' SUP name )
olcObjectClasses: ( OLcfgOc:0.1 NAME 'olcGlobal' )
olcObjectClasses: ( 1.3.6.1.4.1.4203.666.3.4 NAME 'glue' )

dn: cn={0}site,cn=schema,cn=config
olcAttributeTypes: {0}( Site:91 NAME 'included' SUP name )
`)
	got := []string{namesAndOIDs(contents.Definitions), fmt.Sprint(len(contents.BuiltIn), contents.Macros, err)}
	want := []string{"inline=1.3.6.1.4.1.4203.666.1.90 included=1.3.6.1.4.1.4203.666.1.91", "3 map[site:1.3.6.1.4.1.4203.666.1] <nil>"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

// The log holds definitions as they came, and a node of the first release must be able to read them.
func TestOnlyFilesGetSlapdsLeniency(t *testing.T) {
	for _, text := range []string{"( 1.2 NAME 'a' SUP name ) )", "( 1.2 NAME 'a'SUP name )", "( 1.2 NAME 'a' SYNTAX 1.3{} )"} {
		if _, err := schema.ParseDefinition(schema.KindAttribute, text); err == nil {
			t.Errorf("%s was taken", text)
		}
		if defs := read(t, "attributetype "+text); namesAndOIDs(defs) != "a=1.2" {
			t.Errorf("%s in a file gave %v", text, defs)
		}
	}
}

func FuzzFileSet(f *testing.F) {
	for _, content := range fileFormats {
		f.Add(content, "objectidentifier a Pets:1\n# x\n y\n\n attributetype ( a:2NAME 'b'SYNTAX 1.2{}X-a.b 'c' \\\n) )")
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		contents, err := resolve(nil, first, second)
		if said := fmt.Sprint(contents.Warnings, err); strings.ContainsAny(said, "\n\x1b") {
			t.Fatalf("unsafe message %q", said)
		}
		for _, def := range contents.Definitions {
			if again, err := schema.ParseDefinition(def.Kind, def.String()); err != nil || again.String() != def.String() {
				t.Fatalf("%s is read back as %s, %v", def, again, err)
			}
		}
	})
}
