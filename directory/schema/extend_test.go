package schema_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
)

func read(t *testing.T, content string) []schema.Definition {
	t.Helper()
	defs, err := new(schema.FileReader).Read(strings.NewReader(content), "my.schema")
	if err != nil {
		t.Fatal(err)
	}
	return defs
}

func extend(t *testing.T, s *schema.Schema, content string) *schema.Schema {
	t.Helper()
	next, err := s.Extend(read(t, content)...)
	if err != nil {
		t.Fatal(err)
	}
	return next
}

func requireRestorable(t *testing.T, s *schema.Schema) {
	t.Helper()
	again, err := std.Extend(s.UserDefinitions()...)
	if err != nil || !reflect.DeepEqual(again.Subschema(), s.Subschema()) {
		t.Fatalf("the user definitions do not give the same schema again: %v", err)
	}
}

const pets = `
objectclass ( 1.1.2.1 NAME 'pet' SUP top STRUCTURAL MUST ( cn $ species ) MAY legs )
attributetype ( 1.1.1.1 NAME 'species' SUP name SINGLE-VALUE )
attributetype ( 1.1.1.2 NAME 'legs' EQUALITY integerMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )
`

func TestExtendLeavesTheOldSchemaAlone(t *testing.T) {
	s := extend(t, std, pets)
	if _, err := checkEntry(t, s, "pet", "cn species legs"); err != nil {
		t.Error(err)
	}
	if std.Class("pet") != nil || len(s.Attribute("name").Subtypes()) != len(std.Attribute("name").Subtypes())+1 {
		t.Error("the two schemas share state")
	}
	requireRestorable(t, s)
}

func TestNarrowerDefinitionsChangeNothing(t *testing.T) {
	s := extend(t, std, pets)
	for _, content := range []string{
		pets,
		"objectclass ( 1.1.2.1 NAME 'PET' DESC 'other words' MUST ( commonName $ species $ legs ) )",
		"objectclass ( pet-oid NAME 'pet' MUST ( cn $ species ) )",
		"attributetype ( 1.1.1.2 NAME 'legs' SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 SINGLE-VALUE )",
		"attributetype ( 1.2.840.113556.1.2.102 NAME 'memberOf' SUP distinguishedName )",
	} {
		if extend(t, s, content) != s {
			t.Errorf("changed by %s", content)
		}
	}
}

func TestWiderDefinitionsReplace(t *testing.T) {
	s := extend(t, extend(t, std, pets), `
attributetype ( 1.1.1.1 NAME ( 'kind' 'species' ) SUP name )
objectclass ( 1.1.2.1 NAME 'pet' MUST cn MAY ( kind $ legs $ owner ) )
objectclass ( 2.5.6.6 NAME 'person' MUST cn MAY ( sn $ userPassword $ telephoneNumber $ seeAlso $ description $ legs ) )`)
	for classes, attributes := range map[string]string{"pet": "cn kind kind owner", "inetOrgPerson": "cn legs"} {
		if _, err := checkEntry(t, s, classes, attributes); err != nil {
			t.Error(err)
		}
	}
	if name := s.Attribute("kind").Name(); name != "species" {
		t.Errorf("the first name became %s", name)
	}
	requireRestorable(t, s)
}

func TestANewSuperclassIsWidenedFirst(t *testing.T) {
	s := extend(t, std, `
objectclass ( 1.1.2.1 NAME 'animal' )
objectclass ( 1.1.2.2 NAME 'pet' SUP animal MUST cn )
objectclass ( 1.1.2.3 NAME 'cat' MAY l )`)
	s = extend(t, s, `
objectclass ( 1.1.2.3 NAME 'cat' SUP pet MAY l )
objectclass ( 1.1.2.2 NAME 'pet' SUP animal MAY cn )`)
	for _, attributes := range []string{"l", "cn l"} {
		if _, err := checkEntry(t, s, "cat", attributes); err != nil {
			t.Error(err)
		}
	}
	requireRestorable(t, s)
}

func TestExtendRefuses(t *testing.T) {
	s := extend(t, std, pets)
	for content, want := range map[string]string{
		"attributetype ( 1.1.9 NAME 'cn' SUP name )":                      "my.schema:1: attribute cn: the name cn already belongs to 2.5.4.3",
		"attributetype ( 2.5.4.3 NAME 'other' SUP name )":                 "the OID 2.5.4.3 already belongs to cn",
		"attributetype ( 1.1.1.2 NAME 'legs' SUP name )":                  "compares values by another rule",
		"objectclass ( 1.1.2.1 NAME 'pet' AUXILIARY MUST cn )":            "it is AUXILIARY, not STRUCTURAL",
		"objectclass ( 1.1.2.1 NAME 'pet' MUST ( cn $ species ) MAY sn )": "only the new one allows sn, and only the present one allows legs",
		"objectclass ( 1.1.9 NAME 'x' MAY wings )":                        "needs the attribute wings",
		"objectclass ( 1.1.9 NAME 'x' SUP x )":                            "derives from itself",
		"attributetype ( 1.1.9 NAME 'x' SUP x )":                          "derives from itself",
		"attributetype ( 1.1.9 NAME 'x' )":                                "neither SYNTAX nor SUP",
		"attributetype ( 1.1.9 NAME 'x' SUP name EQUALITY caseIgnore )":   "unknown matching rule caseIgnore",
		"attributetype ( 1.1.9 NAME 'x' SUP name SUBSTR integerMatch )":   "not a rule for SUBSTR",
	} {
		if _, err := s.Extend(read(t, content)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", content, err, want)
		}
	}
	if _, err := s.Extend(schema.Definition{}); !errors.Is(err, directory.ErrInvalidSyntax) {
		t.Errorf("an empty definition gave %v", err)
	}
}

func TestRemove(t *testing.T) {
	s := extend(t, std, pets)
	if bare, err := s.Remove(read(t, pets)...); err != nil || !reflect.DeepEqual(bare.Subschema(), std.Subschema()) {
		t.Errorf("removing all: %v", err)
	}
	for name, want := range map[string]directory.Code{"legs": directory.ErrUnwilling, "cn": directory.ErrUnwilling, "wings": directory.ErrNoSuchAttribute} {
		if _, err := s.Remove(schema.Definition{Kind: schema.KindAttribute, Names: []string{name}}); !errors.Is(err, want) {
			t.Errorf("removing %s gave %v", name, err)
		}
	}
}

var definitionSpellings = map[string]string{
	`(1.2 name('a' 'b')single-value syntax '1.3{64}' desc 'Ada's \5c' X-ORIGIN('x' 'y')usage dsaoperation)`: `( 1.2 NAME ( 'a' 'b' ) DESC 'Ada\27s \5C' SYNTAX 1.3{64} SINGLE-VALUE USAGE dSAOperation X-ORIGIN ( 'x' 'y' ) )`,
	"( nsThing-oid NAME 'nsThing' DESC '' OBSOLETE\n\tSUP 'name' )":                                         "( nsThing-oid NAME 'nsThing' OBSOLETE SUP name )",
}

func TestParseDefinition(t *testing.T) {
	for in, want := range definitionSpellings {
		if def, err := schema.ParseDefinition(schema.KindAttribute, in); err != nil || def.String() != want {
			t.Errorf("%s gave %v, %v", in, def, err)
		}
	}
	for _, in := range []string{"", "()", "( 1.2", "( 1.2 NAME 'a )", "( 1.2 NAME 'a b' )", "( 1.2 MUST cn )", "( 1.2 SUP a SUP b )", "( 1.2 ) x", "( 1.2 SYNTAX 1.3{x} )"} {
		if _, err := schema.ParseDefinition(schema.KindAttribute, in); !errors.Is(err, directory.ErrInvalidSyntax) {
			t.Errorf("%q gave %v", in, err)
		}
	}
}

func FuzzParseDefinition(f *testing.F) {
	for in := range definitionSpellings {
		f.Add(in, false)
	}
	f.Add(std.Class("person").Definition().String(), true)
	f.Fuzz(func(t *testing.T, in string, class bool) {
		kind := map[bool]schema.Kind{false: schema.KindAttribute, true: schema.KindClass}[class]
		def, err := schema.ParseDefinition(kind, in)
		if err != nil {
			return
		}
		if again, err := schema.ParseDefinition(kind, def.String()); err != nil || again.String() != def.String() {
			t.Fatalf("%q printed as %v, which reads as %v, %v", in, def, again, err)
		}
		if s, err := std.Extend(def); err == nil {
			requireRestorable(t, s)
		}
	})
}
