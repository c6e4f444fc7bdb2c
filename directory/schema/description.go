package schema

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/text"
)

// Description is an attribute type with its options. Descriptions from one
// Schema are == exactly when they name the same attribute.
type Description struct {
	Type *AttributeType
	// Options holds the tags in lower case and sorted, each after a semicolon:
	// ";lang-de;x-old". It never holds "binary", which follows from the type.
	Options string
}

// Describe resolves the name of an attribute in an entry, such as "CN;Lang-DE".
// It accepts the options "lang-*" and "x-*", and "binary" on binary syntaxes.
// It fails with ErrUnknownAttribute.
func (s *Schema) Describe(name string) (Description, error) {
	d, err := s.Select(name)
	if err == nil && d.Options != "" && strings.Contains(d.Options+";", "-;") {
		return Description{}, directory.ErrUnknownAttribute.Errorf("%s: a range of tags cannot hold values", text.Quote(name))
	}
	return d, err
}

// Select is Describe for filters and lists of wanted attributes, where a range such as "cn;lang-en-" is valid too.
func (s *Schema) Select(name string) (Description, error) {
	base, options, hasOptions := strings.Cut(name, ";")
	t := s.Attribute(base)
	if t == nil || hasOptions && !text.IsDescription("a;"+options) {
		return Description{}, directory.ErrUnknownAttribute.Errorf("unknown attribute %s", text.Quote(name))
	}
	if !hasOptions {
		return Description{Type: t}, nil
	}
	var tags []string
	for option := range strings.SplitSeq(strings.ToLower(options), ";") {
		switch {
		case option == "binary" && t.syntax.transfer != asText:
		case !t.Operational() && (strings.HasPrefix(option, "lang-") || strings.HasPrefix(option, "x-")):
			tags = append(tags, option)
		default:
			return Description{}, directory.ErrUnknownAttribute.Errorf("%s does not take the option %s", t.name, text.Quote(option))
		}
	}
	slices.Sort(tags)
	if len(tags) == 0 {
		return Description{Type: t}, nil
	}
	return Description{Type: t, Options: ";" + strings.Join(slices.Compact(tags), ";")}, nil
}

// String returns the name under which the attribute comes back. Certificates
// and the like always carry ";binary", as RFC 4522 requires.
func (d Description) String() string {
	if d.Type.syntax.transfer == binaryAlways {
		return d.Type.name + ";binary" + d.Options
	}
	return d.Type.name + d.Options
}

// Includes reports whether asking for d also yields the attribute other: it is
// of d's type or a subtype, and has every tag of d or a tag within each range.
func (d Description) Includes(other Description) bool {
	if !other.Type.Is(d.Type) {
		return false
	}
	if d.Options == "" {
		return true
	}
	for wanted := range strings.SplitSeq(d.Options[1:], ";") {
		if !hasTag(other.Options, wanted) {
			return false
		}
	}
	return true
}

func hasTag(options, wanted string) bool {
	stem, isRange := strings.CutSuffix(wanted, "-")
	for tag := range strings.SplitSeq(options, ";") {
		if tag == stem || isRange && strings.HasPrefix(tag, wanted) {
			return true
		}
	}
	return false
}
