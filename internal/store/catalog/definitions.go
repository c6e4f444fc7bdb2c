package catalog

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	pb "github.com/repnode/repnode/proto"
)

// Definitions returns the logged form of defs.
func Definitions(defs []schema.Definition) *pb.SchemaDefinitions {
	texts := new(pb.SchemaDefinitions)
	for _, def := range defs {
		list := listFor(texts, def)
		*list = append(*list, def.String())
	}
	return texts
}

// Removals returns the logged form of removing defs.
func Removals(defs []schema.Definition) *pb.SchemaDefinitions {
	oids := new(pb.SchemaDefinitions)
	for _, def := range defs {
		list := listFor(oids, schema.Definition{Kind: def.Kind})
		*list = append(*list, def.OID)
	}
	return oids
}

// listFor returns the list that holds definitions such as def.
func listFor(texts *pb.SchemaDefinitions, def schema.Definition) *[]string {
	switch class := def.Kind == schema.KindClass; {
	case class && def.Variant:
		return &texts.VariantObjectClasses
	case class:
		return &texts.ObjectClasses
	case def.Variant:
		return &texts.VariantAttributeTypes
	}
	return &texts.AttributeTypes
}

// HasVariants reports whether any of the definitions takes the place of a standard one that it may contradict.
func HasVariants(texts *pb.SchemaDefinitions) bool {
	return len(texts.GetVariantAttributeTypes())+len(texts.GetVariantObjectClasses()) > 0
}

// Lookup returns the definition in s of the first of some names or OIDs that has one.
func Lookup(s *schema.Schema, kind schema.Kind, keys []string) (schema.Definition, bool) {
	for _, key := range keys {
		if t := s.Attribute(key); t != nil && kind == schema.KindAttribute {
			return t.Definition(), true
		}
		if class := s.Class(key); class != nil && kind == schema.KindClass {
			return class.Definition(), true
		}
	}
	return schema.Definition{}, false
}

// Schema returns the standard schema with the definitions that Definitions has encoded.
func Schema(texts *pb.SchemaDefinitions) (*schema.Schema, error) {
	return extend(schema.Standard(), texts)
}

func parse(texts *pb.SchemaDefinitions, read func(schema.Kind, string) (schema.Definition, error)) (defs []schema.Definition, _ error) {
	if texts == nil {
		return nil, nil
	}
	for _, variant := range []bool{true, false} {
		for _, kind := range []schema.Kind{schema.KindAttribute, schema.KindClass} {
			for _, text := range *listFor(texts, schema.Definition{Kind: kind, Variant: variant}) {
				def, err := read(kind, text)
				if err != nil {
					return nil, err
				}
				def.Variant = variant
				defs = append(defs, def)
			}
		}
	}
	return defs, nil
}

// editSchema applies a change to s, which is the stored schema, and stores the result.
func editSchema(stored *pb.StoredSettings, s *schema.Schema, change *pb.ConfigChange) (*schema.Schema, error) {
	shrunk, err := shrink(s, change.RemoveSchema)
	if err != nil {
		return nil, err
	}
	if s, err = extend(shrunk, change.AddSchema); err != nil {
		return nil, err
	}
	// A schema that was read back lists its versions of standard definitions last. Those that stay
	// keep their stored order, or a node that has restarted would store other bytes than the rest.
	was, err := parse(stored.Schema, schema.ParseDefinition)
	type element struct {
		kind schema.Kind
		oid  string
	}
	storedAt, ahead := map[element]int{}, map[element]int{}
	for i, def := range was {
		storedAt[element{def.Kind, def.OID}] = i - len(was)
	}
	for _, def := range shrunk.UserDefinitions() {
		ahead[element{def.Kind, def.OID}] = storedAt[element{def.Kind, def.OID}]
	}
	defs := s.UserDefinitions()
	slices.SortStableFunc(defs, func(a, b schema.Definition) int {
		return ahead[element{a.Kind, a.OID}] - ahead[element{b.Kind, b.OID}]
	})
	stored.Schema = Definitions(defs)
	return s, err
}

func extend(s *schema.Schema, texts *pb.SchemaDefinitions) (*schema.Schema, error) {
	defs, err := parse(texts, schema.ParseDefinition)
	if err != nil || len(defs) == 0 {
		return s, err
	}
	return s.Extend(defs...)
}

func shrink(s *schema.Schema, names *pb.SchemaDefinitions) (*schema.Schema, error) {
	defs, err := parse(names, func(kind schema.Kind, name string) (schema.Definition, error) {
		return schema.Definition{Kind: kind, OID: name}, nil
	})
	if err != nil || len(defs) == 0 {
		return s, err
	}
	if s, err = s.Remove(defs...); err != nil {
		return nil, err
	}
	return s, checkRemoval(s)
}

// OIDMacros returns the macros of the schema files that have been loaded. The list must not be changed.
func (c *Catalog) OIDMacros() []*pb.OidMacro { return c.stored.OidMacros }

func addMacros(stored *pb.StoredSettings, added []*pb.OidMacro) error {
	for _, m := range added {
		if name := m.GetName(); name == "" || name != strings.ToLower(name) || strings.ContainsAny(name, " \t\r\n") || m.GetOid() == "" || strings.Trim(m.GetOid(), "0123456789.") != "" {
			return directory.ErrInvalidSyntax.Errorf("the OID macro %.80q needs a word in lower case for its name, and a numeric OID", name)
		}
	}
	// Compacting keeps the first of a name, so the new ones go first.
	all := slices.Concat(added, stored.OidMacros)
	slices.SortStableFunc(all, func(a, b *pb.OidMacro) int { return strings.Compare(a.Name, b.Name) })
	stored.OidMacros = slices.CompactFunc(all, func(a, b *pb.OidMacro) bool { return a.Name == b.Name })
	return nil
}
