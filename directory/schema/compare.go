package schema

import (
	"slices"

	"github.com/repnode/repnode/directory"
)

// widens compares another version of a definition with the one in s. It
// reports whether def allows more, and fails if neither covers the other.
func (s *Schema) widens(def Definition) (bool, error) {
	var gain, loss string
	if def.Kind == KindClass {
		present, offered := s.Class(def.OID), &ObjectClass{def: def}
		if err := s.resolveClass(offered); err != nil {
			return false, err
		}
		if present.def.ClassKind != def.ClassKind {
			return false, conflict(def, "it is "+classKindWords[def.ClassKind]+", not "+classKindWords[present.def.ClassKind])
		}
		gain, loss = classExcess(offered, present), classExcess(present, offered)
		if loss == "" && s.requiresLessItself(def, present.def) {
			// A superclass may require it too, for now. Whether that is relaxed before or after must not matter.
			return true, nil
		}
	} else {
		present, offered := s.Attribute(def.OID), &AttributeType{def: def}
		if builtIn := fixedAttribute(def.OID); builtIn != nil && builtIn.Operational() {
			// The server maintains these, whatever another server's file says of them.
			return false, nil
		}
		if err := s.resolveAttribute(offered); err != nil {
			return false, err
		}
		gain, loss = attributeExcess(offered, present), attributeExcess(present, offered)
		switch {
		case present.Operational() != offered.Operational():
			return false, conflict(def, "one is operational and the other is not")
		case gain != "" && present.form != offered.form:
			return false, conflict(def, "it compares values by another rule")
		}
	}
	if gain != "" && loss != "" {
		return false, conflict(def, "only the new one "+gain+", and only the present one "+loss)
	}
	return gain != "", nil
}

// requiresLessItself reports whether the MUST of class b names an attribute that the MUST of a does not.
func (s *Schema) requiresLessItself(a, b Definition) bool {
	return slices.ContainsFunc(b.Must, func(name string) bool {
		return !slices.ContainsFunc(a.Must, func(other string) bool { return s.Attribute(other) == s.Attribute(name) })
	})
}

func conflict(def Definition, how string) error {
	return def.refuse(directory.ErrConstraint, "it conflicts with the present definition: "+how)
}

// classExcess names something that a allows and b does not, or returns "".
func classExcess(a, b *ObjectClass) string {
	for _, t := range a.allowed {
		if !slices.Contains(b.allowed, t) {
			return "allows " + t.name
		}
	}
	for _, t := range b.must {
		if !slices.Contains(a.must, t) {
			return "does without " + t.name
		}
	}
	for _, super := range a.lineage[1:] {
		if !b.Is(super) {
			return "derives from " + super.name
		}
	}
	return ""
}

// attributeExcess names something that a allows and b does not, or returns "".
func attributeExcess(a, b *AttributeType) string {
	lacks := func(ours, theirs *Rule) bool { return ours != nil && (theirs == nil || theirs.form != ours.form) }
	switch {
	case !b.syntax.covers(a.syntax):
		return "has the syntax " + a.syntax.name
	case a.empty && !b.empty:
		return "may be empty"
	case lacks(a.equality, b.equality):
		return "has " + a.equality.name
	case lacks(a.ordering, b.ordering):
		return "has " + a.ordering.name
	case lacks(a.substrings, b.substrings):
		return "has " + a.substrings.name
	case !a.SingleValue() && b.SingleValue():
		return "takes several values"
	case !a.ReadOnly() && b.ReadOnly():
		return "may be written by users"
	case a.super != nil && !b.Is(a.super):
		return "derives from " + a.super.name
	}
	return ""
}

// covers reports whether s accepts the values of other.
func (s *syntax) covers(other *syntax) bool {
	switch other.oid {
	case s.oid:
		return true
	case rfc4517 + "11", rfc4517 + "44":
		return s == stringSyntax || s.oid == rfc4517+"26" || s.oid == rfc4517+"44"
	case rfc4517 + "26":
		return s == stringSyntax
	}
	return s.transfer == binaryOptional && other.transfer == binaryOptional
}
