// Package spelling says what in a filter or a list of attributes a schema does not know, and
// what was probably meant. LDAP makes such a search succeed and find nothing.
//
// Its texts quote names, and never the value of an attribute other than an object class.
package spelling

import (
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/model/nearest"
)

// Attribute words the failure to find an attribute, with the closest that the schema has.
func Attribute(s *schema.Schema, name string) string {
	return fmt.Sprintf("unknown attribute %.80q%s", name, Suggestion(s, name))
}

// Suggestion returns the end of a message that names the closest attribute, or "".
func Suggestion(s *schema.Schema, attribute string) string {
	return closest(attribute, s.Attributes())
}

func closest[T interface{ Definition() schema.Definition }](typed string, known []T) string {
	var names []string
	for _, one := range known {
		names = append(names, one.Definition().Names...)
	}
	if name, found := nearest.Among(typed, slices.Values(names)); found {
		return "; did you mean " + name + "?"
	}
	return ""
}

// description returns "" for an attribute, with options or without, that the schema has.
func description(s *schema.Schema, name string) string {
	if base, _, _ := strings.Cut(name, ";"); s.Attribute(base) == nil {
		return Attribute(s, base)
	} else if _, err := s.Select(name); err != nil {
		return err.Error()
	}
	return ""
}

// List returns a warning for each name in a search's list that selects nothing.
func List(s *schema.Schema, names []string) (warnings []string) {
	for _, name := range names {
		var warning string
		switch parts := strings.Fields(strings.ReplaceAll(name, ",", " ")); {
		case name == "*", name == "+", name == "1.1", strings.EqualFold(name, "dn"): // People ask for "dn" to get nothing else.
		case strings.Contains(name, "="):
			warning = "a second filter is taken for an attribute's name; join filters as in (&(a=1)(b=2))"
		case len(parts) > 0 && parts[0] != name:
			warning = fmt.Sprintf("%.80q is taken as one name; give each attribute as an argument of its own: %s", name, strings.Join(parts, " "))
		default:
			warning = description(s, name)
		}
		warnings = appendNew(warnings, warning)
	}
	return warnings
}

// Filter returns a warning for each part of a filter that no entry can match.
func Filter(s *schema.Schema, f filter.Filter) (warnings []string) {
	if f.Kind > filter.Not {
		return appendNew(nil, item(s, f))
	}
	for _, child := range f.Children {
		for _, warning := range Filter(s, child) {
			warnings = appendNew(warnings, warning)
		}
	}
	return warnings
}

func appendNew(warnings []string, warning string) []string {
	if warning == "" || slices.Contains(warnings, warning) {
		return warnings
	}
	return append(warnings, warning)
}

func item(s *schema.Schema, f filter.Filter) string {
	d, err := s.Select(f.Attribute)
	switch t := d.Type; {
	case err != nil && strings.EqualFold(f.Attribute, "dn"):
		return `"dn" is no attribute; did you mean entryDN?`
	case err != nil && f.Attribute != "":
		return description(s, f.Attribute)
	case f.Rule != "" && s.Rule(f.Rule) == nil:
		return fmt.Sprintf("unknown matching rule %.80q", f.Rule)
	case f.Kind == filter.Equal && (t == s.Attribute("objectClass") || t == s.Attribute("structuralObjectClass")) && s.Class(f.Value) == nil:
		return fmt.Sprintf("unknown object class %.80q%s", f.Value, closest(f.Value, s.Classes()))
	}
	if m, err := match.Compile(f, s); err != nil || m.Item != nil {
		return ""
	}
	return undefined(f, d.Type)
}

// undefined says why a test of known names has no answer.
func undefined(f filter.Filter, t *schema.AttributeType) string {
	switch {
	case f.Rule != "":
		return fmt.Sprintf("the matching rule %s does not take that attribute or that value", f.Rule)
	case f.Kind == filter.Substrings && t.Substrings() == nil:
		return fmt.Sprintf("%s cannot be searched with * inside a value; give a whole value", t.Name())
	case (f.Kind == filter.GreaterOrEqual || f.Kind == filter.LessOrEqual) && t.Ordering() == nil:
		return fmt.Sprintf("%s has no order, so >= and <= match nothing", t.Name())
	case t.Equality() == nil:
		return fmt.Sprintf("the values of %s cannot be compared; only (%[1]s=*) finds them", t.Name())
	}
	return fmt.Sprintf("that is not a value that %s can have, as %s compares them", t.Name(), t.Equality().Name())
}
