package match

import (
	"errors"
	"net/url"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/names"
)

// URL is an LDAP URL (RFC 4516) that selects entries of this directory.
type URL struct {
	// Base is a normalised DN.
	Base    string
	Scope   directory.Scope
	Matcher *Matcher
}

// ErrForeignURL says that a URL is meant for something else than selecting entries here.
var ErrForeignURL = errors.New("it names a host or attributes, or is no LDAP URL")

var urlScopes = map[string]directory.Scope{"": directory.ScopeBase, "base": directory.ScopeBase, "one": directory.ScopeOne, "sub": directory.ScopeSub}

// ParseURL reads ldap:///BASE??SCOPE?FILTER.
func ParseURL(s *schema.Schema, text string) (u URL, err error) {
	const start = "ldap:///"
	if len(text) < len(start) || !strings.EqualFold(text[:len(start)], start) {
		return u, ErrForeignURL
	}
	var parts [4]string
	copy(parts[:], strings.SplitN(text[len(start):], "?", len(parts)+1))
	for i := range parts {
		if parts[i], err = url.PathUnescape(parts[i]); err != nil {
			return u, errors.New("a % must be followed by two hex digits; write %25 for itself")
		}
	}
	var known bool
	switch u.Scope, known = urlScopes[strings.ToLower(parts[2])]; {
	case strings.HasPrefix(parts[1], "("), strings.HasPrefix(parts[2], "("), !known:
		return u, errors.New("it must have the form ldap:///BASE??SCOPE?FILTER, with the scope base, one or sub")
	case parts[1] != "":
		return u, ErrForeignURL
	}
	if u.Base, err = names.Normal(s, parts[0]); err != nil {
		return u, err
	}
	parsed, err := filter.Parse(parts[3])
	if err == nil {
		u.Matcher, err = Compile(parsed, s)
	}
	return u, err
}

// Reaches reports whether the entry with a normalised DN is in the URL's scope.
func (u URL) Reaches(dn string) bool {
	switch _, parent, _ := strings.Cut(dn, ","); u.Scope {
	case directory.ScopeBase:
		return dn == u.Base
	case directory.ScopeOne:
		return parent == u.Base
	}
	return u.Base != "" && names.Within(dn, u.Base)
}
