package directory

import "strings"

// Attribute is a name, with any options such as "cn;lang-de", and its values.
// A value may hold any bytes.
type Attribute struct {
	Name   string
	Values []string
}

// Attr returns the attribute with this name and these values.
func Attr(name string, values ...string) Attribute {
	return Attribute{Name: name, Values: values}
}

// Entry is a distinguished name and its attributes.
type Entry struct {
	DN         string
	Attributes []Attribute
}

// Values returns the values of the named attribute, or nil if there is none.
// Case is ignored; aliases and subtypes are not resolved.
func (e Entry) Values(name string) []string {
	for _, a := range e.Attributes {
		if strings.EqualFold(a.Name, name) {
			return a.Values
		}
	}
	return nil
}

// Value returns the first value of the named attribute, or "" if there is none.
func (e Entry) Value(name string) string {
	if values := e.Values(name); len(values) > 0 {
		return values[0]
	}
	return ""
}

// Scope says how far below its base a query reaches. Its numbers are not those of the LDAP protocol.
type Scope uint8

// The scopes of a query.
const (
	ScopeSub  Scope = iota // the base and everything below it
	ScopeOne               // the children of the base
	ScopeBase              // the base alone
)

// String returns "sub", "one" or "base".
func (s Scope) String() string { return enumName(uint8(s), "sub", "one", "base") }

// Query selects entries. The zero Query selects every entry with its user attributes.
type Query struct {
	// Base is the DN at which the search starts; "" means the suffix.
	Base  string
	Scope Scope
	// Filter is an RFC 4515 filter; "" matches every entry.
	Filter string
	// Attributes names what to return. None, or "*", means all user attributes,
	// "+" all operational ones, and "1.1" none.
	Attributes []string
}
