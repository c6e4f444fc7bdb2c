package catalog

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	pb "github.com/repnode/repnode/proto"
)

// Provisional reports whether a definition that s has is one of its provisional ones.
func Provisional(s *schema.Schema, def schema.Definition) bool {
	return slices.ContainsFunc(s.Provisional(), func(other schema.Definition) bool { return other.Kind == def.Kind && other.OID == def.OID })
}

// Adoption returns the change that makes the provisional definitions the group's own. It has
// to come before anything rests on one of them: a node of the first release lacks them, and
// a definition that is loaded later would take their place.
func (c *Catalog) Adoption() *pb.ConfigChange {
	return &pb.ConfigChange{AddSchema: Definitions(c.Schema.Provisional())}
}

// NamesProvisional reports whether a name or OID is that of a provisional type or class.
func (c *Catalog) NamesProvisional(name string) bool {
	if t := c.Schema.Attribute(name); t != nil && c.provisional[t.OID()] {
		return true
	}
	class := c.Schema.Class(name)
	return class != nil && c.provisional[class.OID()]
}

// RestsOnProvisional reports whether storing an attribute needs the Adoption.
func (c *Catalog) RestsOnProvisional(a directory.Attribute) bool {
	if len(c.provisional) == 0 {
		return false
	}
	kind, err := c.SharedKind(a.Name)
	if err != nil || kind.provisional {
		return err == nil
	}
	return kind.namesDefinitions && slices.ContainsFunc(a.Values, func(value string) bool {
		first, _, _ := strings.Cut(strings.TrimLeft(value, "( "), " ")
		return c.NamesProvisional(first)
	})
}

// Adopted reports whether a definition is one of the built-in provisional ones, word for word.
func Adopted(def schema.Definition) bool {
	own, known := Lookup(schema.Standard(), def.Kind, []string{def.OID})
	return known && own.String() == def.String() && Provisional(schema.Standard(), own)
}

// OwnDefinitions returns the user definitions, less those that a group has only adopted.
func OwnDefinitions(s *schema.Schema) []schema.Definition {
	return slices.DeleteFunc(s.UserDefinitions(), Adopted)
}

// WithoutTakenAliases drops the further names of def that s has adopted for other definitions.
// 389-ds has some of the password policy's names as aliases of its own settings.
func WithoutTakenAliases(s *schema.Schema, def schema.Definition) schema.Definition {
	if len(def.Names) > 1 {
		def.Names = append([]string{def.Names[0]}, slices.DeleteFunc(slices.Clone(def.Names[1:]), func(alias string) bool {
			other, taken := Lookup(s, def.Kind, []string{alias})
			return taken && other.OID != def.OID && Adopted(other) && !Provisional(s, other)
		})...)
	}
	return def
}

// checkRemoval refuses what is left of a schema if a provisional definition has had to fill a gap, as it could not at level 1.
func checkRemoval(s *schema.Schema) error {
	for _, def := range s.UserDefinitions() {
		for i, name := range slices.Concat(def.Sup, def.Must, def.May) {
			kind := schema.KindAttribute
			if i < len(def.Sup) {
				kind = def.Kind
			}
			if needed, _ := Lookup(s, kind, []string{name}); Adopted(needed) && Provisional(s, needed) {
				return directory.ErrUnwilling.Errorf("the removal would break another definition: %s needs %s", def.Name(), name)
			}
		}
	}
	return nil
}
