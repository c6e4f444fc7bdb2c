package schema

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/text"
)

// Extend returns a schema that also has these definitions, which may refer to
// each other in any order. If they add nothing it returns s itself.
//
// A definition that s already has, a narrower one, or any version of a standard
// operational attribute changes nothing. A wider one (more aliases or optional
// attributes, fewer required ones, no longer single-valued) takes the place of
// the present one. So every entry that is valid under s stays valid, and its
// normal forms stay the same. Anything else fails with ErrConstraint, and a
// malformed definition with ErrInvalidSyntax.
//
// The exception is a Variant that [Definition.MayVary] allows, while s has only the standard
// version. It takes that one's place whatever it says, so the caller must check the entries.
func (s *Schema) Extend(defs ...Definition) (*Schema, error) {
	var fresh, known []Definition
	owners := map[Kind]names[Definition]{KindAttribute: {}, KindClass: {}}
	for _, def := range slices.Concat(s.standard, s.user) {
		owners[def.Kind].add(&def, def.keys()...)
	}
	for _, given := range defs {
		// Reading the printed form back proves that the definition can be stored.
		def, err := parseDefinition(given.Kind, given.String(), given.Source)
		if err != nil {
			return nil, err
		}
		owner, err := findOwner(owners[def.Kind], def)
		if err != nil {
			return nil, err
		}
		switch {
		case owner == nil:
			owner, fresh = &def, append(fresh, def)
		case given.Variant && def.MayVary() && !slices.ContainsFunc(slices.Concat(s.user, fresh), def.sameElement):
			def.Names, def.Variant = mergeNames(owner.Names, def.Names), true
			fresh = append(fresh, def)
		default:
			def.OID = owner.OID
			known = append(known, def)
		}
		owners[def.Kind].add(owner, def.keys()...)
	}
	return s.extend(fresh, known)
}

func (s *Schema) extend(fresh, known []Definition) (*Schema, error) {
	// New definitions may use an alias that only a wider one brings, and the other way round.
	next, err := s.with(append(s.withAliases(known), fresh...)...)
	if err != nil {
		return nil, err
	}
	// A definition is compared with all that it inherits, so its ancestors go first.
	depth := next.depths(known)
	slices.SortStableFunc(known, func(a, b Definition) int { return depth(a) - depth(b) })
	for _, def := range known {
		wider, err := next.widens(def)
		if err != nil {
			return nil, err
		}
		changed := next.withAliases([]Definition{def})
		if wider {
			def.Names = mergeNames(next.definitionOf(def).Names, def.Names)
			changed = []Definition{def}
		}
		if next, err = next.with(changed...); err != nil {
			return nil, err
		}
	}
	return next, nil
}

// depths returns a function that counts a definition's generations of ancestors, both
// those that it has in s and those that it is offered.
func (s *Schema) depths(offered []Definition) (depth func(Definition) int) {
	type element struct {
		kind Kind
		oid  string
	}
	gained, counted := map[element][]string{}, map[element]int{}
	for _, def := range offered {
		e := element{def.Kind, s.definitionOf(def).OID}
		gained[e] = append(gained[e], def.Sup...)
	}
	return func(def Definition) int {
		present := s.definitionOf(def)
		e, parents := element{def.Kind, present.OID}, present.Sup
		if n, done := counted[e]; done {
			return n
		}
		if def.Kind == KindClass {
			parents = superclasses(present)
		}
		counted[e] = 0 // This ends a cycle, which is refused later.
		for _, name := range slices.Concat(parents, gained[e]) {
			counted[e] = max(counted[e], 1+depth(Definition{Kind: def.Kind, OID: name}))
		}
		return counted[e]
	}
}

// withAliases returns the present definitions to which known adds names, with those
// names and their origin.
func (s *Schema) withAliases(known []Definition) []Definition {
	var changed []Definition
	for _, def := range known {
		present := s.definitionOf(def)
		if names := mergeNames(present.Names, def.Names); present.OID != "" && len(names) > len(present.Names) {
			present.Names = names
			if i := slices.IndexFunc(def.Extensions, isOrigin); i >= 0 {
				present.Extensions = append(slices.DeleteFunc(slices.Clone(present.Extensions), isOrigin), def.Extensions[i])
			}
			changed = append(changed, present)
		}
	}
	return changed
}

func isOrigin(x Extension) bool { return strings.EqualFold(x.Name, "X-ORIGIN") }

// mergeNames keeps the first name first, because stored entries and normalised DNs use it.
func mergeNames(present, more []string) []string {
	merged := slices.Clone(present)
	for _, name := range more {
		if len(present) > 0 && !containsFold(merged, name) {
			merged = append(merged, name)
		}
	}
	return merged
}

func containsFold(list []string, s string) bool {
	return slices.ContainsFunc(list, func(element string) bool { return strings.EqualFold(element, s) })
}

// findOwner returns the definition that def is another version of, or nil.
func findOwner(owners names[Definition], def Definition) (*Definition, error) {
	var owner *Definition
	for _, key := range def.keys() {
		other := owners.find(key)
		if other == nil {
			continue
		}
		// 389-ds makes up an OID from the name where it knows none, so only real OIDs can disagree.
		if owner != nil && other != owner || other.OID != def.OID && text.IsNumericOID(other.OID) && text.IsNumericOID(def.OID) {
			return nil, def.refuse(directory.ErrConstraint, "the name "+key+" already belongs to "+other.OID)
		}
		owner = other
	}
	if owner != nil && len(def.Names) > 0 && !slices.ContainsFunc(def.Names, func(name string) bool { return owners.find(name) == owner }) {
		return nil, def.refuse(directory.ErrConstraint, "the OID "+def.OID+" already belongs to "+owner.Name())
	}
	return owner, nil
}

// definitionOf returns the present version of def, or the zero Definition.
func (s *Schema) definitionOf(def Definition) Definition {
	if c := s.Class(def.OID); c != nil && def.Kind == KindClass {
		return c.def
	}
	if t := s.Attribute(def.OID); t != nil && def.Kind == KindAttribute {
		return t.def
	}
	return Definition{}
}

// with adds user definitions, replacing those with the same OID.
func (s *Schema) with(defs ...Definition) (*Schema, error) {
	if len(defs) == 0 {
		return s, nil
	}
	user := slices.Clone(s.user)
	for _, def := range defs {
		if i := slices.IndexFunc(user, def.sameElement); i >= 0 {
			user[i] = def
		} else {
			user = append(user, def)
		}
	}
	s.markVariants(user)
	return build(s.standard, user)
}

func (d Definition) sameElement(other Definition) bool {
	return d.Kind == other.Kind && d.OID == other.OID
}

// Remove returns a schema without these user definitions, which it finds by
// Kind and by OID or name. Removing one that widened a standard definition
// brings that back. The caller must make sure that no entry depends on them.
// It fails with ErrNoSuchAttribute for an unknown definition, and with
// ErrUnwilling for a standard one or one that another needs.
func (s *Schema) Remove(defs ...Definition) (*Schema, error) {
	user := slices.Clone(s.user)
	for _, def := range defs {
		if def.OID == "" {
			def.OID = def.Name()
		}
		present := s.definitionOf(def)
		if present.OID == "" {
			return nil, def.refuse(directory.ErrNoSuchAttribute, "it is not defined")
		}
		if !slices.ContainsFunc(s.user, present.sameElement) {
			return nil, def.refuse(directory.ErrUnwilling, "it is part of the standard schema")
		}
		user = slices.DeleteFunc(user, present.sameElement)
	}
	next, err := build(s.standard, user)
	if err != nil {
		return nil, directory.ErrUnwilling.Errorf("the removal would break another definition: %v", err)
	}
	return next, nil
}
