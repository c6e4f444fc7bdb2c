package schema

import (
	"slices"

	"github.com/repnode/repnode/directory"
)

// builder links definitions to each other, in whatever order they come.
type builder struct {
	*Schema
	// linking holds the definitions under way, to catch one that derives from itself.
	linking map[*Definition]bool
}

func build(standard, user []Definition) (*Schema, error) {
	s := &Schema{standard: standard, user: user,
		attributeNames: names[AttributeType]{}, classNames: names[ObjectClass]{}, ruleNames: names[Rule]{}}
	for _, spec := range ruleSpecs {
		rule := &Rule{schema: s, ruleSpec: spec}
		s.rules = append(s.rules, rule)
		s.ruleNames.add(rule, spec.oid, spec.name)
	}
	for _, def := range slices.Concat(standard, user) {
		s.declare(def)
	}
	s.declareProvisional()
	b := builder{Schema: s, linking: map[*Definition]bool{}}
	for _, t := range s.attributes {
		if err := b.linkAttribute(t); err != nil {
			return nil, err
		}
	}
	for _, c := range s.classes {
		if err := b.linkClass(c); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// declare adds a definition, or replaces the one with the same OID.
func (s *Schema) declare(def Definition) {
	if def.Kind == KindClass {
		c := s.Class(def.OID)
		if c == nil {
			c = &ObjectClass{index: len(s.classes)}
			s.classes = append(s.classes, c)
		}
		c.def, c.name = def, def.Name()
		s.classNames.add(c, def.keys()...)
		return
	}
	t := s.Attribute(def.OID)
	if t == nil {
		t = &AttributeType{schema: s, index: len(s.attributes)}
		s.attributes = append(s.attributes, t)
	}
	t.def, t.name = def, def.Name()
	s.attributeNames.add(t, def.keys()...)
}

func (b builder) linkAttribute(t *AttributeType) error {
	if t.form != nil {
		return nil
	}
	if b.linking[&t.def] {
		return t.def.refuse(directory.ErrInvalidSyntax, "it derives from itself")
	}
	b.linking[&t.def] = true
	for _, name := range t.def.Sup {
		if super := b.Attribute(name); super != nil {
			if err := b.linkAttribute(super); err != nil {
				return err
			}
		}
	}
	if err := b.resolveAttribute(t); err != nil {
		return err
	}
	for super := t; super != nil; super = super.super {
		super.subtypes = append(super.subtypes, t)
	}
	return nil
}

// resolveAttribute fills in t from its definition and its linked supertype. It changes nothing in s.
func (s *Schema) resolveAttribute(t *AttributeType) error {
	def := t.def
	switch {
	case len(def.Sup) > 1:
		return def.refuse(directory.ErrInvalidSyntax, "it has more than one supertype")
	case len(def.Sup) == 1:
		if t.super = s.Attribute(def.Sup[0]); t.super == nil {
			return def.refuse(directory.ErrInvalidSyntax, "it needs the attribute "+def.Sup[0]+", which is not defined")
		}
		t.syntax, t.secret, t.empty = t.super.syntax, t.super.secret, t.super.empty
		t.equality, t.ordering, t.substrings = t.super.equality, t.super.ordering, t.super.substrings
	case def.Syntax == "":
		return def.refuse(directory.ErrInvalidSyntax, "it has neither SYNTAX nor SUP")
	}
	if def.Syntax != "" {
		t.syntax = findSyntax(def.Syntax)
		t.empty = t.syntax == stringSyntax && slices.ContainsFunc(def.Extensions, func(x Extension) bool { return x.Name == "X-ALLOW-EMPTY" })
	}
	t.secret = t.secret || slices.ContainsFunc(def.Names, soundsSecret)
	slots := [...]**Rule{useEquality: &t.equality, useOrdering: &t.ordering, useSubstrings: &t.substrings}
	for wanted, name := range [...]string{useEquality: def.Equality, useOrdering: def.Ordering, useSubstrings: def.Substr} {
		if name == "" {
			continue
		}
		rule := s.Rule(name)
		if rule == nil {
			return def.refuse(directory.ErrInvalidSyntax, "unknown matching rule "+name)
		}
		if rule.use != use(wanted) {
			return def.refuse(directory.ErrInvalidSyntax, name+" is not a rule for "+[...]string{"EQUALITY", "ORDERING", "SUBSTR"}[wanted])
		}
		*slots[wanted] = rule
	}
	t.form = octetsForm
	for _, slot := range slices.Backward(slots[:]) {
		if *slot != nil {
			t.form = (*slot).form
		}
	}
	return nil
}

func (b builder) linkClass(c *ObjectClass) error {
	if c.lineage != nil {
		return nil
	}
	if b.linking[&c.def] {
		return c.def.refuse(directory.ErrInvalidSyntax, "it derives from itself")
	}
	b.linking[&c.def] = true
	for _, name := range superclasses(c.def) {
		if super := b.Class(name); super != nil {
			if err := b.linkClass(super); err != nil {
				return err
			}
		}
	}
	if err := b.resolveClass(c); err != nil {
		return err
	}
	for _, super := range c.lineage {
		super.subclasses = append(super.subclasses, c)
	}
	return nil
}

// superclasses makes every class derive from top, so that every class allows objectClass.
func superclasses(def Definition) []string {
	const top = "2.5.6.0"
	if len(def.Sup) == 0 && def.OID != top {
		return []string{top}
	}
	return def.Sup
}

// resolveClass fills in c from its definition and its linked superclasses. It changes nothing in s.
func (s *Schema) resolveClass(c *ObjectClass) error {
	c.lineage = []*ObjectClass{c}
	for _, name := range superclasses(c.def) {
		super := s.Class(name)
		if super == nil {
			return c.def.refuse(directory.ErrInvalidSyntax, "it needs the object class "+name+", which is not defined")
		}
		c.lineage = union(c.lineage, super.lineage...)
		c.must, c.allowed = union(c.must, super.must...), union(c.allowed, super.allowed...)
	}
	for i, name := range slices.Concat(c.def.Must, c.def.May) {
		t := s.Attribute(name)
		if t == nil {
			return c.def.refuse(directory.ErrInvalidSyntax, "it needs the attribute "+name+", which is not defined")
		}
		if c.allowed = union(c.allowed, t); i < len(c.def.Must) {
			c.must = union(c.must, t)
		}
	}
	return nil
}

func union[T comparable](set []T, more ...T) []T {
	for _, element := range more {
		if !slices.Contains(set, element) {
			set = append(set, element)
		}
	}
	return set
}
