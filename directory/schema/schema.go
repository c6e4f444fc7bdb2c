// Package schema says which attributes and object classes exist, which values
// and entries are valid, and when two values or names are the same.
//
// A [Schema] is immutable and safe for concurrent use. Extending one yields
// another; the types, classes and rules of the two must not be mixed.
//
// Values have a canonical form, which is stored and shown, and a normal form,
// which is compared: values are equal when their normal forms are, and order as
// those bytes do. Failures are *directory.Error with OpenLDAP's result codes.
//
// Start at [Standard], then [Schema.Describe] and [Schema.CheckEntry].
package schema

import (
	"embed"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/repnode/repnode/directory"
)

// Schema is a set of attribute types and object classes.
type Schema struct {
	standard []Definition
	// user holds additions, and wider versions and variants of standard definitions.
	user []Definition
	// provisional holds the built-in definitions that none of those has displaced.
	provisional []Definition

	attributes []*AttributeType
	classes    []*ObjectClass
	rules      []*Rule

	attributeNames names[AttributeType]
	classNames     names[ObjectClass]
	ruleNames      names[Rule]

	shapes shapeCache
}

//go:embed standard/*.schema
var standardFiles embed.FS

// Standard returns the built-in schema: RFC 4512, 4519, 4523, 4524, 2798 and
// 2307, and the operational attributes that LDAP clients and OpenLDAP expect.
// It has the [Schema.Provisional] definitions too. Unlike the RFCs it allows groups with no members.
func Standard() *Schema { return standard() }

var standard = sync.OnceValue(func() *Schema {
	s, err := buildStandard()
	if err != nil {
		panic(fmt.Sprintf("schema: the standard schema is broken: %v", err))
	}
	return s
})

func buildStandard() (*Schema, error) {
	paths, err := fs.Glob(standardFiles, "standard/*.schema")
	if err != nil {
		return nil, err
	}
	contents := make([]string, len(paths))
	for i, path := range paths {
		content, err := standardFiles.ReadFile(path)
		if err != nil {
			return nil, err
		}
		contents[i] = string(content)
	}
	defs, err := parseEmbedded(strings.Join(contents, "\n"))
	if err != nil {
		return nil, err
	}
	return build(defs, nil)
}

// parseEmbedded reads our own files. Unlike FileSet.Resolve it does without the standard schema.
func parseEmbedded(content string) (defs []Definition, _ error) {
	var file FileSet
	if err := file.addDirectives(content, ""); err != nil {
		return nil, err
	}
	_, err := file.parse(nil, func(_ statement, def Definition, _ string) { defs = append(defs, def) })
	return defs, err
}

// Attribute returns the type with this name, alias or OID, in any case, or nil.
func (s *Schema) Attribute(name string) *AttributeType { return s.attributeNames.find(name) }

// Class returns the object class with this name, alias or OID, in any case, or nil.
func (s *Schema) Class(name string) *ObjectClass { return s.classNames.find(name) }

// Rule returns the matching rule with this name or OID, in any case, or nil.
func (s *Schema) Rule(name string) *Rule { return s.ruleNames.find(name) }

// Attributes lists every attribute type.
func (s *Schema) Attributes() []*AttributeType { return slices.Clone(s.attributes) }

// Classes lists every object class.
func (s *Schema) Classes() []*ObjectClass { return slices.Clone(s.classes) }

// UserDefinitions lists what s has beyond the standard schema, which is all
// that needs storing: Standard().Extend of them gives s again.
func (s *Schema) UserDefinitions() []Definition {
	defs := make([]Definition, len(s.user))
	for i, d := range s.user {
		defs[i] = d.clone()
	}
	return defs
}

// Subschema returns the ldapSyntaxes, matchingRules, attributeTypes and
// objectClasses attributes of the subschema entry.
func (s *Schema) Subschema() []directory.Attribute {
	return []directory.Attribute{
		directory.Attr("ldapSyntaxes", printAll(syntaxes, (*syntax).definition)...),
		directory.Attr("matchingRules", printAll(s.rules, (*Rule).definition)...),
		directory.Attr("attributeTypes", printAll(s.attributes, func(t *AttributeType) string { return t.def.String() })...),
		directory.Attr("objectClasses", printAll(s.classes, func(c *ObjectClass) string { return c.def.String() })...),
	}
}

func printAll[T any](items []T, format func(T) string) []string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = format(item)
	}
	return texts
}

// names finds schema elements without regard to case, and without allocating.
type names[T any] map[string]*T

func (n names[T]) add(element *T, keys ...string) {
	for _, key := range keys {
		n[key], n[strings.ToLower(key)] = element, element
	}
}

func (n names[T]) find(name string) *T {
	if element, ok := n[name]; ok {
		return element
	}
	return n[string(appendLower(make([]byte, 0, 64), name))]
}

func appendLower(dst []byte, s string) []byte {
	for i := range len(s) {
		c := s[i]
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}
