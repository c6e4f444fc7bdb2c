package catalog

import (
	"errors"
	"testing"

	"github.com/repnode/repnode/directory"
	pb "github.com/repnode/repnode/proto"
)

func TestANodeThatRestartsStoresTheSameSettings(t *testing.T) {
	const text = " EQUALITY caseIgnoreMatch SUBSTR caseIgnoreSubstringsMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )"
	running, err := Empty().With("dc=example", nil)
	if err != nil {
		t.Fatal(err)
	}
	stored := func(c *Catalog, err error) (*Catalog, string) {
		t.Helper()
		var encoded string
		if err == nil {
			encoded, err = c.Encode()
		}
		if err != nil {
			t.Fatal(err)
		}
		return c, encoded
	}
	for i, change := range []*pb.ConfigChange{
		{AddSchema: &pb.SchemaDefinitions{AttributeTypes: []string{"( 1.3.6.1.1.1.1.2 NAME 'gecos'" + text}}},
		{AddSchema: &pb.SchemaDefinitions{AttributeTypes: []string{"( 1.2.3 NAME 'nick'" + text}}},
		{AddOidMacros: []*pb.OidMacro{{Name: "b", Oid: "1.2"}, {Name: "a", Oid: "1.3"}}},
		{AddSchema: &pb.SchemaDefinitions{VariantAttributeTypes: []string{"( 1.3.6.1.1.1.1.14 NAME 'nisNetgroupTriple'" + text}}},
		{AddSchema: &pb.SchemaDefinitions{AttributeTypes: []string{"( 1.3.6.1.1.1.1.22 NAME 'macAddress'" + text}}},
		{RemoveSchema: &pb.SchemaDefinitions{AttributeTypes: []string{"gecos"}}},
		{AddOidMacros: []*pb.OidMacro{{Name: "b", Oid: "1.4"}}},
	} {
		_, before := stored(running, nil)
		restarted, _ := stored(Decode(before))
		_, theirs := stored(restarted.With("", change))
		var ours string
		if running, ours = stored(running.With("", change)); ours != theirs {
			t.Fatalf("after change %d:\n%q\n%q", i, ours, theirs)
		}
	}
	if macros := running.OIDMacros(); len(macros) != 2 || macros[1].Oid != "1.4" || running.Schema.Attribute("nisNetgroupTriple").Equality() == nil {
		t.Errorf("the settings are %v", running.stored)
	}
	if _, err := running.With("", &pb.ConfigChange{AddOidMacros: []*pb.OidMacro{{Name: "c", Oid: "b:1"}}}); !errors.Is(err, directory.ErrInvalidSyntax) {
		t.Errorf("a macro without an OID: %v", err)
	}
}
