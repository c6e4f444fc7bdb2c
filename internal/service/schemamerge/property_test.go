package schemamerge

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/check/seeded"
)

// The generated schemas are versions of these few definitions. a3 derives from a0, c1 from c0
// and c2 from c1; device is a standard class.
var (
	attributes = []string{"a0", "a1", "a2", "a3"}
	classes    = []string{"c0", "c1", "c2", "device"}
	values     = []string{"", "DE", "plain text", "a@b", "Zoë", "7"}
)

// drawSchema draws a schema. Any two can be reconciled, unless clashing is set.
func drawSchema(t *rapid.T, clashing bool) *schema.Schema {
	flip := func(label string) bool { return rapid.Bool().Draw(t, label) }
	clash := func() bool { return clashing && rapid.IntRange(0, 5).Draw(t, "clash") == 0 }
	var defs []schema.Definition
	defined := attributes[:rapid.IntRange(1, len(attributes)).Draw(t, "attributes")]
	for i, name := range defined {
		def := schema.Definition{Kind: schema.KindAttribute, OID: fmt.Sprint("1.1.", i), Names: []string{name}, SingleValue: flip("single")}
		if flip("alias") {
			def.Names = append(def.Names, name+"alias")
		}
		if def.Sup = []string{"a0"}; name != "a3" {
			def.Sup, def.Syntax, def.Equality = nil, rapid.SampledFrom(stringSyntaxes).Draw(t, "syntax"), "caseIgnoreMatch"
			if def.Syntax == ia5String {
				def.Equality = "caseIgnoreIA5Match"
			}
			if flip("ordered") {
				def.Ordering = "caseIgnoreOrderingMatch"
			}
		}
		if clash() {
			def.OID += ".1"
		}
		if clash() {
			def.Syntax, def.Equality, def.Ordering = rfc4517+"27", "integerMatch", ""
		}
		if clash() {
			def.Equality = "caseExactMatch"
		}
		defs = append(defs, def)
	}
	for i, name := range slices.Concat(classes[:rapid.IntRange(0, 3).Draw(t, "classes")], classes[3:]) {
		def := schema.Definition{Kind: schema.KindClass, OID: fmt.Sprint("1.2.", i), Names: []string{name}}
		if name == "device" {
			def = schema.Standard().Class(name).Definition()
		} else if i > 0 && !clash() {
			def.Sup = []string{classes[i-1]}
		}
		for _, attribute := range defined {
			switch use := rapid.IntRange(0, 2).Draw(t, "use"); {
			case use == 2 && name != "device":
				def.Must = append(def.Must, attribute)
			case use > 0:
				def.May = append(def.May, attribute)
			}
		}
		defs = append(defs, def)
	}
	s, err := schema.Standard().Extend(defs...)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// behaviour lists all that a schema accepts of a small universe, and how it compares
// values. It asks only what the store asks, so it does not lean on Extends.
func behaviour(s *schema.Schema) (facts []string) {
	for _, name := range attributes {
		t := s.Attribute(name)
		if t == nil {
			continue
		}
		if s.Attribute(name+"alias") == t {
			facts = append(facts, name+" has its alias")
		}
		if t.Ordering() != nil {
			facts = append(facts, name+" is ordered")
		}
		for _, value := range values {
			if stored, err := t.Canonical(value); err == nil {
				normal, err := t.Normalize(nil, stored)
				facts = append(facts, fmt.Sprintf("%s takes %q as %q %v", name, value, normal, err))
			}
		}
	}
	for _, class := range classes {
		// Each digit in base 3 is the number of values of one attribute.
		for shape := range 81 {
			if valid(s, class, shape) {
				facts = append(facts, fmt.Sprintf("%s takes shape %d", class, shape))
			}
		}
	}
	return facts
}

func valid(s *schema.Schema, class string, shape int) bool {
	var counts []schema.Count
	if class == "device" {
		counts = append(counts, schema.Count{Description: schema.Description{Type: s.Attribute("cn")}, Values: 1})
	}
	counts = append(counts, schema.Count{Description: schema.Description{Type: s.Attribute("objectClass")}, Values: 1})
	for _, name := range attributes {
		if n := shape % 3; n > 0 {
			if s.Attribute(name) == nil {
				return false
			}
			counts = append(counts, schema.Count{Description: schema.Description{Type: s.Attribute(name)}, Values: n})
		}
		shape /= 3
	}
	_, err := s.CheckEntry([]string{class}, counts)
	return err == nil
}

func lost(before, after *schema.Schema) []string {
	kept := map[string]bool{}
	for _, fact := range behaviour(after) {
		kept[fact] = true
	}
	return slices.DeleteFunc(behaviour(before), func(fact string) bool { return kept[fact] })
}

// stored merges, and returns the schema as the store would have it after a restart.
func stored(t *rapid.T, ours, theirs *schema.Schema) (*schema.Schema, Merged) {
	m := Merge(ours, theirs.UserDefinitions(), "peer")
	extended, err := ours.Extend(m.Learned...)
	if err != nil {
		t.Fatal(err)
	}
	reread, err := schema.Standard().Extend(extended.UserDefinitions()...)
	if err != nil {
		t.Fatal(err)
	}
	same(t, "stored and merged", reread, m.Schema)
	return reread, m
}

func same(t *rapid.T, what string, a, b *schema.Schema) {
	if onlyA, onlyB := lost(a, b), lost(b, a); len(onlyA)+len(onlyB) > 0 {
		t.Fatalf("%s differ: %q against %q\n%v\n%v", what, onlyA, onlyB, a.UserDefinitions(), b.UserDefinitions())
	}
}

func TestMergingIsAJoin(t *testing.T) {
	t.Parallel()
	seeded.Check(t, func(t *rapid.T) {
		join := func(ours, theirs *schema.Schema) *schema.Schema {
			s, m := stored(t, ours, theirs)
			if len(m.Conflicts) > 0 {
				t.Fatal(strings.Join(m.Conflicts, "\n"))
			}
			return s
		}
		a, b, c := drawSchema(t, false), drawSchema(t, false), drawSchema(t, false)
		ab := join(a, b)
		same(t, "a+b and b+a", ab, join(b, a))
		same(t, "(a+b)+c and a+(b+c)", join(ab, c), join(a, join(b, c)))
		for _, part := range []*schema.Schema{a, b, ab} {
			if again := Merge(ab, part.UserDefinitions(), "peer"); again.Schema != ab || !Superset(ab, part.UserDefinitions()) || len(lost(part, ab)) > 0 {
				t.Fatalf("a+b does not hold all of %v: it learns %v, and refuses %q", part.UserDefinitions(), again.Learned, lost(part, ab))
			}
		}
	})
}

func TestMergingKeepsEntriesValid(t *testing.T) {
	t.Parallel()
	seeded.Check(t, func(t *rapid.T) {
		ours, theirs := drawSchema(t, true), drawSchema(t, true)
		after, m := stored(t, ours, theirs)
		if facts := lost(ours, after); len(facts) > 0 {
			t.Fatalf("no longer true: %q", facts)
		}
		if facts := lost(theirs, after); len(facts) > 0 && len(m.Conflicts) == 0 {
			t.Fatalf("neither learned nor reported: %q", facts)
		}
		if facts := lost(theirs, ours); len(facts) > 0 && Superset(ours, theirs.UserDefinitions()) {
			t.Fatalf("a superset lacks %q", facts)
		}
		if again := Merge(after, theirs.UserDefinitions(), "peer"); len(again.Learned) > 0 {
			t.Fatalf("a second merge learns %v", again.Learned)
		}
	})
}
