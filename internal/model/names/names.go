// Package names compares entries' names by their normal forms, in which every comma
// ends an RDN.
//
// Two spellings of one name have the same normal form under one schema. Start at Normal.
package names

import (
	"cmp"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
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

// Administrator returns the DN of the administrator of the directory with this suffix, unless another is chosen.
func Administrator(chosen, suffix string) string { return cmp.Or(chosen, "cn=admin,"+suffix) }

// Depth returns the number of RDNs in a normal form.
func Depth(normal string) int { return strings.Count(normal, ",") + 1 }

// Move is the rename or the delete of an entry.
type Move struct {
	// From is the normal form of the old name.
	From string
	// To is the new name, and is empty for a delete.
	To directory.DN
	// Subtree is set if other entries are moved or deleted with it.
	Subtree bool
}

// Follow returns what a DN becomes by a rename, and whether the move concerns it at all.
func (m Move) Follow(s *schema.Schema, text string) (_ string, concerned bool) {
	dn, err := s.ParseDN(text)
	if err != nil {
		return text, false
	}
	if normal, err := s.NormalizeDN(nil, dn); err != nil || !Within(string(normal), m.From) {
		return text, false
	}
	if m.To == nil {
		return text, true
	}
	return slices.Concat(dn[:len(dn)-Depth(m.From)], m.To).String(), true
}

// HeldBy reports whether the values of a type are names of entries.
func HeldBy(t *schema.AttributeType) bool {
	return t.Equality() != nil && (t.Equality().Name() == "distinguishedNameMatch" || t.Equality().Name() == "uniqueMemberMatch")
}
