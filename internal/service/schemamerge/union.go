package schemamerge

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory/schema"
)

const (
	rfc4517         = "1.3.6.1.4.1.1466.115.121.1."
	ia5String       = rfc4517 + "26"
	directoryString = rfc4517 + "15"

	// allowEmpty keeps the one value that an IA5 String has and a Directory String has not.
	allowEmpty = "X-ALLOW-EMPTY"
)

// stringSyntaxes goes from narrow to wide: Country, Printable, IA5 and Directory String.
var stringSyntaxes = []string{rfc4517 + "11", rfc4517 + "44", ia5String, directoryString}

// unite returns the narrowest definition that extends both theirs and the version in s.
// Schema.Extend has the last word on it: clashes of names and OIDs are left for it to refuse.
func unite(s *schema.Schema, theirs schema.Definition) (union schema.Definition, err error) {
	ours, _ := version(s, theirs)
	if theirs.Kind == schema.KindClass {
		union, err = uniteClasses(s, ours, theirs)
	} else {
		union, err = uniteAttributes(s, ours, theirs)
	}
	if err != nil {
		return union, fmt.Errorf("%s %s: %w", theirs.Kind, theirs.Name(), err)
	}
	union.OID, union.Names = theirs.OID, theirs.Names
	return union, nil
}

// traits are what an attribute type inherits unless it says otherwise.
type traits struct {
	syntax string
	empty  bool
	// rules are those for equality, ordering and substrings.
	rules [3]string
}

func traitsOf(s *schema.Schema, def schema.Definition) traits {
	t := inherited(s, def.Sup)
	if def.Syntax != "" {
		t.syntax = def.Syntax
		t.empty = def.Syntax == ia5String || slices.ContainsFunc(def.Extensions, isAllowEmpty)
	}
	for i, name := range []string{def.Equality, def.Ordering, def.Substr} {
		if rule := s.Rule(name); rule != nil {
			t.rules[i] = rule.Name()
		}
	}
	return t
}

func inherited(s *schema.Schema, sup []string) traits {
	if super := supertype(s, sup); super != nil {
		return traitsOf(s, super.Definition())
	}
	return traits{}
}

func supertype(s *schema.Schema, sup []string) *schema.AttributeType {
	if len(sup) == 0 {
		return nil
	}
	return s.Attribute(sup[0])
}

func isAllowEmpty(x schema.Extension) bool { return x.Name == allowEmpty }

func uniteAttributes(s *schema.Schema, ours, theirs schema.Definition) (schema.Definition, error) {
	union := ours
	switch here, there := supertype(s, ours.Sup), supertype(s, theirs.Sup); {
	case there == nil && len(theirs.Sup) > 0:
		return union, fmt.Errorf("it needs the attribute %s, which is not defined", theirs.Sup[0])
	case there == nil, here.Is(there):
	case schema.Standard().Attribute(ours.OID) != nil:
		// A new supertype would put a standard attribute under other filters and access rules.
	case here == nil, there.Is(here):
		union.Sup = theirs.Sup
	default:
		return union, fmt.Errorf("it derives from %s here, and from %s there", here.Name(), there.Name())
	}
	if (ours.Usage == schema.UserApplications) != (theirs.Usage == schema.UserApplications) {
		return union, errors.New("it is operational on one side only")
	}
	union.SingleValue = ours.SingleValue && theirs.SingleValue
	union.NoUserModification = ours.NoUserModification && theirs.NoUserModification

	t, err := uniteTraits(traitsOf(s, ours), traitsOf(s, theirs))
	// What can be inherited stays so, and widens along with the supertype.
	from := inherited(s, union.Sup)
	union.Syntax, union.Extensions = "", slices.DeleteFunc(union.Extensions, isAllowEmpty)
	if t.syntax != from.syntax || t.empty != from.empty {
		if union.Syntax = t.syntax; t.empty && t.syntax == directoryString {
			union.Extensions = append(union.Extensions, schema.Extension{Name: allowEmpty, Values: []string{"TRUE"}})
		}
	}
	for i, rule := range []*string{&union.Equality, &union.Ordering, &union.Substr} {
		if *rule = t.rules[i]; *rule == from.rules[i] {
			*rule = ""
		}
	}
	return union, err
}

func uniteTraits(ours, theirs traits) (traits, error) {
	union := traits{syntax: theirs.syntax, empty: ours.empty || theirs.empty}
	// Any other pair of syntaxes is for Schema.Extend to judge, which knows those that take all values.
	if here, there := slices.Index(stringSyntaxes, ours.syntax), slices.Index(stringSyntaxes, theirs.syntax); here >= 0 && there >= 0 {
		union.syntax = stringSyntaxes[max(here, there)]
	}
	for i, here := range ours.rules {
		there, general := theirs.rules[i], strings.Replace(here, "IA5", "", 1)
		switch {
		case here == "" || there == "" || here == there:
			union.rules[i] = cmp.Or(here, there)
		case general == strings.Replace(there, "IA5", "", 1):
			union.rules[i] = general
		default:
			return union, fmt.Errorf("it compares by %s here, and by %s there", here, there)
		}
	}
	return union, nil
}

func uniteClasses(s *schema.Schema, ours, theirs schema.Definition) (schema.Definition, error) {
	union := ours
	union.ClassKind, union.Sup = theirs.ClassKind, slices.Clone(ours.Sup)
	for _, name := range theirs.Sup {
		super := s.Class(name)
		if super == nil {
			return union, fmt.Errorf("it needs the object class %s, which is not defined", name)
		}
		if !s.Class(ours.OID).Is(super) {
			union.Sup = append(union.Sup, name)
		}
	}
	among := func(names []string, name string) bool {
		return slices.ContainsFunc(names, func(other string) bool { return s.Attribute(other) == s.Attribute(name) })
	}
	union.Must = slices.DeleteFunc(slices.Clone(ours.Must), func(name string) bool { return !among(theirs.Must, name) })
	union.May = nil
	for _, name := range slices.Concat(ours.Must, ours.May, theirs.Must, theirs.May) {
		if !among(union.Must, name) && !among(union.May, name) {
			union.May = append(union.May, name)
		}
	}
	// A class cannot relax what it inherits.
	here, there := required(s, ours), required(s, theirs)
	for _, name := range required(s, union) {
		if !among(here, name) || !among(there, name) {
			return union, fmt.Errorf("a superclass that only one side gives it requires %s", name)
		}
	}
	return union, nil
}

// required lists the attributes that a class requires, by itself or through its superclasses in s.
func required(s *schema.Schema, class schema.Definition) []string {
	names := append([]string{"objectClass"}, class.Must...)
	seen := map[*schema.ObjectClass]bool{}
	for queue := slices.Clone(class.Sup); len(queue) > 0; queue = queue[1:] {
		if super := s.Class(queue[0]); !seen[super] {
			seen[super] = true
			def := super.Definition()
			names, queue = append(names, def.Must...), append(queue, def.Sup...)
		}
	}
	return names
}
