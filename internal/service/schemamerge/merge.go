// Package schemamerge widens a schema by another server's definitions.
//
// Every entry that was valid stays valid, and its values compare as before. What cannot
// be reconciled stays as it is, and is reported. Nothing here does I/O. Start at Merge.
package schemamerge

import (
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/store/catalog"
)

// StampAttribute is where a subschema entry shows its stamp.
const StampAttribute = "nsSchemaCSN"

// Merged is what came of offering definitions to a schema.
type Merged struct {
	Schema *schema.Schema
	// Learned holds the new and the widened definitions. Extending the old schema by them gives Schema.
	Learned []schema.Definition
	// Conflicts says, of each definition that was left out, why.
	Conflicts []string
}

// Merge learns each of theirs that ours does not know, and the union with each that it
// does. What it learns is marked as coming from origin.
func Merge(ours *schema.Schema, theirs []schema.Definition, origin string) Merged {
	m := merge(ours, theirs, origin, (*schema.Schema).Extend)
	if m.Schema != ours && storable(m.Schema) != nil {
		// Checking every step finds the definition at fault, at many times the cost.
		m = merge(ours, theirs, origin, func(s *schema.Schema, defs ...schema.Definition) (*schema.Schema, error) {
			next, err := s.Extend(defs...)
			if err == nil && next != s {
				err = storable(next)
			}
			return next, err
		})
	}
	return m
}

// storable makes sure that the user definitions, which are all that a store keeps, can be read back.
func storable(s *schema.Schema) error {
	_, err := schema.Standard().Extend(s.UserDefinitions()...)
	return err
}

type extender func(*schema.Schema, ...schema.Definition) (*schema.Schema, error)

func merge(ours *schema.Schema, theirs []schema.Definition, origin string, extend extender) Merged {
	m, groups := Merged{Schema: ours}, generations(theirs)
	// What stood in a definition's way may be widened later in the same pass: a class
	// that it derives from only here, say.
	for refused := math.MaxInt; ; refused = len(m.Conflicts) {
		before := m.Schema
		if m.pass(groups, origin, extend); m.Schema == before || len(m.Conflicts) == 0 || len(m.Conflicts) >= refused {
			break
		}
	}
	for _, def := range m.Schema.UserDefinitions() {
		if was, _ := version(ours, def); was.String() != def.String() {
			m.Learned = append(m.Learned, def)
		}
	}
	return m
}

// pass offers every definition once.
func (m *Merged) pass(generations [][]schema.Definition, origin string, extend extender) {
	m.Conflicts = nil
	for _, generation := range generations {
		var unknown []schema.Definition
		for _, def := range generation {
			def = usable(m.Schema, catalog.WithoutTakenAliases(m.Schema, def))
			if settled(m.Schema, def) {
				continue
			}
			if ours, known := version(m.Schema, def); !known || catalog.Provisional(m.Schema, ours) {
				unknown = append(unknown, marked(def, origin))
			} else if union, err := unite(m.Schema, def); err != nil {
				m.refuse(err)
			} else {
				m.take([]schema.Definition{marked(union, origin)}, extend)
			}
		}
		m.take(unknown, extend)
	}
}

// take halves a batch until the definitions at fault stand alone. Taking a
// thousand one by one would link the whole schema a thousand times.
func (m *Merged) take(batch []schema.Definition, extend extender) {
	switch next, err := extend(m.Schema, batch...); {
	case err == nil:
		m.Schema = next
	case len(batch) == 1:
		m.refuse(err)
	default:
		m.take(batch[:len(batch)/2], extend)
		m.take(batch[len(batch)/2:], extend)
	}
}

func (m *Merged) refuse(err error) { m.Conflicts = append(m.Conflicts, Reason(err)) }

// Reason words why a definition was not taken, without the result code.
func Reason(err error) string {
	if refusal, ok := errors.AsType[*directory.Error](err); ok {
		return refusal.Message
	}
	return err.Error()
}

// Extends reports whether s has a version of old under which every entry is valid that was valid under old.
func Extends(s *schema.Schema, old schema.Definition) bool {
	if _, known := version(s, old); !known || slices.ContainsFunc(slices.Concat(old.Must, old.May), undefinedIn(s)) {
		return false
	}
	if old = usable(s, catalog.WithoutTakenAliases(s, old)); settled(s, old) {
		return true
	}
	union, err := unite(s, old)
	if err != nil {
		return false
	}
	next, err := s.Extend(union)
	return err == nil && next == s
}

// Lacks returns the definitions that s does not extend.
func Lacks(s *schema.Schema, defs []schema.Definition) []schema.Definition {
	return slices.DeleteFunc(slices.Clone(defs), func(def schema.Definition) bool { return Extends(s, def) })
}

// Superset reports whether s extends all of defs.
func Superset(s *schema.Schema, defs []schema.Definition) bool {
	return !slices.ContainsFunc(defs, func(def schema.Definition) bool { return !Extends(s, def) })
}

// version returns the definition in s that has a name of def, or else its OID.
func version(s *schema.Schema, def schema.Definition) (schema.Definition, bool) {
	return catalog.Lookup(s, def.Kind, keys(def))
}

func keys(def schema.Definition) []string { return append(slices.Clip(def.Names), def.OID) }

// settled spares the comparison for a definition that s has word for word, and for
// an attribute that this server maintains by itself, whatever others say of it.
func settled(s *schema.Schema, def schema.Definition) bool {
	if t := schema.Standard().Attribute(def.Name()); def.Kind == schema.KindAttribute && t != nil && t.Operational() {
		return true
	}
	ours, known := version(s, def)
	return known && strings.EqualFold(essence(ours), essence(def))
}

func essence(def schema.Definition) string {
	def.Desc, def.Length = "", 0
	def.Extensions = slices.DeleteFunc(slices.Clone(def.Extensions), func(x schema.Extension) bool { return x.Name != allowEmpty })
	return def.String()
}

// usable drops what s could not link: matching rules that this server lacks, and a
// class's attributes that were not learned. Entries that do without those still flow.
func usable(s *schema.Schema, def schema.Definition) schema.Definition {
	for _, rule := range []*string{&def.Equality, &def.Ordering, &def.Substr} {
		if known := s.Rule(*rule); known != nil {
			*rule = known.Name()
		} else {
			*rule = ""
		}
	}
	def.Must = slices.DeleteFunc(slices.Clone(def.Must), undefinedIn(s))
	def.May = slices.DeleteFunc(slices.Clone(def.May), undefinedIn(s))
	return def
}

func undefinedIn(s *schema.Schema) func(attribute string) bool {
	return func(attribute string) bool { return s.Attribute(attribute) == nil }
}

// marked adds where a definition was learned to its X-ORIGIN, in place of an earlier such mark.
func marked(def schema.Definition, origin string) schema.Definition {
	const name, prefix = "X-ORIGIN", "learned from "
	var origins []string
	var others []schema.Extension
	for _, x := range def.Extensions {
		if strings.EqualFold(x.Name, name) {
			origins = append(origins, x.Values...)
		} else {
			others = append(others, x)
		}
	}
	origins = slices.DeleteFunc(origins, func(value string) bool { return strings.HasPrefix(value, prefix) })
	def.Extensions = slices.Concat(others, []schema.Extension{{Name: name, Values: append(origins, prefix+origin)}})
	return def
}

// generations groups definitions so that each comes after all that it refers to:
// attributes before classes, and ancestors first. Those in a cycle come last of their kind.
func generations(defs []schema.Definition) (groups [][]schema.Definition) {
	for _, kind := range []schema.Kind{schema.KindAttribute, schema.KindClass} {
		waiting := slices.DeleteFunc(slices.Clone(defs), func(def schema.Definition) bool { return def.Kind != kind })
		for len(waiting) > 0 {
			pending := map[string]bool{}
			for _, def := range waiting {
				for _, key := range keys(def) {
					pending[strings.ToLower(key)] = true
				}
			}
			var ready, blocked []schema.Definition
			for _, def := range waiting {
				if slices.ContainsFunc(def.Sup, func(name string) bool { return pending[strings.ToLower(name)] }) {
					blocked = append(blocked, def)
				} else {
					ready = append(ready, def)
				}
			}
			if len(ready) == 0 {
				ready, blocked = blocked, nil
			}
			groups, waiting = append(groups, ready), blocked
		}
	}
	return groups
}
