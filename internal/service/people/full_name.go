package people

import (
	"cmp"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
)

// splitName guesses the given name and the surname in a full one.
func splitName(name string) (given, surname string) {
	if surname, given, inverted := strings.Cut(name, ", "); inverted && surname != "" {
		return given, surname
	}
	i := strings.LastIndexByte(strings.TrimSpace(name), ' ')
	return strings.TrimSpace(strings.TrimSpace(name)[:i+1]), strings.TrimSpace(name)[i+1:]
}

func joinName(given, surname string) string { return strings.TrimSpace(given + " " + surname) }

// withNames adds to some attributes the parts of a name that follow from those among them,
// where the entry has none or only what has followed from its name so far.
func withNames(e directory.Entry, attributes []directory.Attribute) []directory.Attribute {
	said := directory.Entry{Attributes: slices.Clip(attributes)}
	derive := func(name, value string) {
		if !slices.ContainsFunc(said.Attributes, func(a directory.Attribute) bool { return a.Name == name }) {
			said.Attributes = append(said.Attributes, directory.Attr(name, []string{value}[:min(1, len(value))]...))
		}
	}
	name, given, surname := said.Value("cn"), said.Value("givenName"), said.Value("sn")
	inParts := e.DN == "" || len(e.Values("cn")) == 1 && e.Value("cn") == joinName(e.Value("givenName"), e.Value("sn"))
	switch {
	case !inParts || name != "" && name == e.Value("cn"):
	case name == "" && given+surname != "":
		name = joinName(cmp.Or(given, e.Value("givenName")), cmp.Or(surname, e.Value("sn")))
		derive("cn", name)
	case name != "" && given+surname == "":
		given, surname = splitName(name)
		derive("givenName", given)
		derive("sn", surname)
	}
	if name != "" && e.DN != "" && e.Value("displayName") == e.Value("cn") {
		derive("displayName", name)
	}
	return said.Attributes
}
