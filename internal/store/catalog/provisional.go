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
	kind, err := c.Kind(a.Name)
	if err != nil || c.provisional[kind.Type.OID()] {
		return err == nil
	}
	// Such values are compared by the OID that they name.
	if !kind.Comparable() || !strings.HasPrefix(kind.Type.Equality().Name(), "objectIdentifier") {
		return false
	}
	return slices.ContainsFunc(a.Values, func(value string) bool {
		first, _, _ := strings.Cut(strings.TrimLeft(value, "( "), " ")
		return c.NamesProvisional(first)
	})
}
