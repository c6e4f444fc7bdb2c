// Package access decides who may see and change which entries and attributes.
//
// Rules are an ordered list. For one client, entry and attribute the first rule that
// fits decides, and where none fits there is no access. A decision needs the entry's
// name alone, so it cannot depend on whether the entry exists. Nothing here does I/O.
// Start at Parse, then Rules.For.
package access

import (
	"slices"

	"github.com/repnode/repnode/directory/schema"
)

// Defaults are the rules of a group that has set none.
const Defaults = `# Users may change their own password.
write self attrs=userPassword
# Anybody may bind. Nobody reads passwords or private keys.
auth anyone attrs=secrets
# Users read all the rest.
read users
`

// Level is what a rule allows. Each includes those before it.
type Level uint8

// The levels of access.
const (
	None Level = iota
	Auth
	Read
	Write
)

// who is the kind of client that a rule is for.
type who uint8

const (
	anyone who = iota
	anonymous
	users
	self
	oneDN
	group
)

type rule struct {
	level Level
	who   who
	// name is the normalised DN of a oneDN rule, or the DN of a group as written.
	name string
	// subtree is a normalised DN; "" covers everything.
	subtree string

	// listed is set if the rule covers only what the three fields below name.
	listed         bool
	entry, secrets bool
	types          []*schema.AttributeType
}

// covers reports whether the rule speaks of an attribute or, for nil, of the entry itself.
func (r *rule) covers(t *schema.AttributeType) bool {
	switch {
	case !r.listed:
		return true
	case t == nil:
		return r.entry
	}
	return r.secrets && t.Secret() || slices.ContainsFunc(r.types, t.Is)
}

// Rules is a list of rules, bound to one schema. It never changes.
type Rules struct {
	schema *schema.Schema
	list   []rule
}

// Closed returns the rules that allow nothing.
func Closed(s *schema.Schema) *Rules { return &Rules{schema: s} }

// UsesGroups reports whether a Grant can go out of date through a change to an entry.
func (r *Rules) UsesGroups() bool {
	return slices.ContainsFunc(r.list, func(r rule) bool { return r.who == group })
}

// AllowBinds reports whether a rule could let anybody but the administrator bind.
func (r *Rules) AllowBinds() bool {
	password := r.schema.Attribute("userPassword")
	return slices.ContainsFunc(r.list, func(r rule) bool {
		return (r.who == anyone || r.who == anonymous) && r.level >= Auth && r.covers(password)
	})
}

// For returns what a client may do. client is its normalised DN, or "" if it is
// anonymous. isMember says whether the group with a given DN lists it.
func (r *Rules) For(client string, isMember func(group string) (bool, error)) (*Grant, error) {
	g := &Grant{schema: r.schema, client: client}
	for _, rule := range r.list {
		fits := client != ""
		switch {
		case rule.who == anyone:
			fits = true
		case rule.who == anonymous:
			fits = !fits
		case rule.who == oneDN:
			fits = rule.name == client
		case rule.who == group && fits:
			var err error
			if fits, err = isMember(rule.name); err != nil {
				return nil, err
			}
		}
		if fits {
			g.rules = append(g.rules, rule)
		}
	}
	return g, nil
}
