package schema

import (
	_ "embed"
	"fmt"
	"slices"
	"sync"
)

//go:embed provisional.schema
var provisionalFile string

var provisionalDefinitions = sync.OnceValue(func() []Definition {
	defs, err := parseEmbedded(provisionalFile)
	if err != nil {
		panic(fmt.Sprintf("schema: the provisional definitions are broken: %v", err))
	}
	return defs
})

// Provisional lists the built-in definitions that s has only because none of its user
// definitions has their name or OID: those of the password policy, of account locks and of
// dynamic groups. Extend lets any definition take the place of one, and no DN may use one.
//
// So nothing that is stored may rest on them. Extend the schema by this list first, which makes
// them user definitions, in a form that releases without them understand too.
func (s *Schema) Provisional() []Definition {
	defs := make([]Definition, len(s.provisional))
	for i, d := range s.provisional {
		defs[i] = d.clone()
	}
	return defs
}

// declareProvisional adds the provisional definitions that clash with no other, and lack nothing.
func (s *Schema) declareProvisional() {
	isAttribute := func(key string) bool { return s.Attribute(key) != nil }
	isClass := func(key string) bool { return s.Class(key) != nil }
	for _, def := range provisionalDefinitions() {
		taken := isAttribute
		if def.Kind == KindClass {
			taken = isClass
		}
		if slices.ContainsFunc(def.keys(), taken) || slices.ContainsFunc(slices.Concat(def.Must, def.May), func(name string) bool { return !isAttribute(name) }) {
			continue
		}
		s.declare(def)
		if s.provisional = append(s.provisional, def); def.Kind == KindAttribute {
			s.Attribute(def.OID).provisional = true
		}
	}
}

// fixedAttribute returns the standard type with this name or OID, unless it is provisional.
func fixedAttribute(key string) *AttributeType {
	if t := Standard().Attribute(key); t != nil && !t.provisional {
		return t
	}
	return nil
}
