// Package names compares entries' names by their normal forms, in which every comma
// ends an RDN.
//
// Two spellings of one name have the same normal form under one schema. Start at Normal.
package names

import (
	"strings"

	"github.com/repnode/repnode/directory/schema"
)

// Normal returns the normal form of a DN. It fails with ErrInvalidDN or ErrLimitExceeded.
func Normal(s *schema.Schema, text string) (string, error) {
	dn, err := s.ParseDN(text)
	if err != nil {
		return "", err
	}
	normal, err := s.NormalizeDN(nil, dn)
	return string(normal), err
}

// Within reports whether one normal form is another or lies below it. All lie below "".
func Within(name, top string) bool {
	below, found := strings.CutSuffix(name, top)
	return found && (top == "" || below == "" || below[len(below)-1] == ',')
}

// Administrator returns the DN of the administrator of the directory with this suffix.
func Administrator(suffix string) string { return "cn=admin," + suffix }
