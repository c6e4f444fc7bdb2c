// Package access decides who may see and change which entries and attributes.
//
// Rules are an ordered list. For one client, entry and attribute the first rule that
// fits decides, and where none fits there is no access. Most rules need the entry's name
// alone; where one asks about an entry that is not at hand, the stricter answer holds.
// Nothing here does I/O. Start at Parse, then Rules.For.
package access

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/model/password"
)

// Defaults are the rules of a group that has set none.
const Defaults = `# Users may change their own password.
write self attrs=userPassword
# Anybody may bind. Nobody reads passwords or private keys.
auth anyone attrs=secrets
# Users read all the rest.
read users
`

// Level is what a rule allows.
type Level uint8

// The levels of access. Each up to Manage includes those before it.
const (
	None Level = iota
	Auth
	Read
	Write
	// Manage also lets a client reset passwords, as the administrator does.
	Manage
	// WriteOnly is Write without Read.
	WriteOnly
	// proxy is no access to an entry, but the right to act as it.
	proxy
)

var levelWords = [...]string{None: "none", Auth: "auth", Read: "read", Write: "write", Manage: "manage", WriteOnly: "writeonly", proxy: "proxy"}

// String returns the level as a rule spells it.
func (l Level) String() string { return levelWords[l] }

func (l Level) includes(wanted Level) bool {
	if l == WriteOnly {
		return wanted == Write || wanted <= Auth
	}
	return l >= wanted && l != proxy
}

// who is the kind of client that a rule is for.
type who uint8

const (
	anyone who = iota
	anonymous
	users
	self
	oneDN
	group
	// under is the clients in a scope of a name.
	under
	// listed is the clients that an attribute of the entry names.
	listed
)

// scope says which entries at or below its place a rule covers.
type scope uint8

const (
	subtree scope = iota
	base
	oneLevel
	children
)

type rule struct {
	line  int
	level Level
	who   who
	// name is the normalised DN of a rule for oneDN, group or under, and written is how the rule spells it.
	name, written string
	// clients is the scope of a rule for under.
	clients scope
	// forOutsiders is set, in a review, if name is outside the directory.
	forOutsiders bool
	// byUID lets a group's memberUid count too.
	byUID bool
	// listing is the attribute of a rule for listed.
	listing *schema.AttributeType

	// place is a normalised DN, and writtenPlace how the rule spells it; "" covers everything.
	place, writtenPlace string
	scope               scope
	filter              string
	// conditions must all hold of the entry.
	conditions []*match.Matcher

	// narrowed is set if the rule covers only what the fields below name.
	narrowed                 bool
	entry, children, secrets bool
	types                    []*schema.AttributeType
}

// reaches reports whether the entry with a normalised DN is in the rule's scope.
func (r *rule) reaches(dn string) bool { return r.scope.holds(r.place, dn) }

// holds reports whether a normalised DN is in the scope of another.
func (s scope) holds(top, dn string) bool {
	switch s {
	case base:
		return dn == top
	case oneLevel:
		_, parent, _ := strings.Cut(dn, ",")
		return parent == top
	case children:
		return dn != top && names.Within(dn, top)
	}
	return names.Within(dn, top)
}

// names reports whether the rule is for a client by its normalised DN.
func (r *rule) names(client string) bool {
	return r.who == oneDN && r.name == client || r.who == under && r.clients.holds(r.name, client)
}

// particular reports whether the rule can tell an entry from those below it.
func (r *rule) particular() bool { return r.scope != subtree || r.filter != "" || r.who == listed }

// Children stands, in place of an attribute type, for the right to add, delete and rename an entry's
// children. It is asked for only under rules that name it.
var Children = new(schema.AttributeType)

// covers reports whether the rule speaks of an attribute or, for nil, of the entry itself.
func (r *rule) covers(t *schema.AttributeType) bool {
	switch {
	case r.level == proxy:
		return false
	case !r.narrowed:
		return true
	case t == nil:
		return r.entry
	case t == Children:
		return r.children
	}
	return r.secrets && t.Secret() || slices.ContainsFunc(r.types, t.Is)
}

// Rules is a list of rules, bound to one schema. It never changes.
type Rules struct {
	schema *schema.Schema
	lines  []string
	list   []rule
	// asksParents is set if a rule names Children.
	asksParents bool
	// state holds the types of account.State.
	state             []*schema.AttributeType
	password, history *schema.AttributeType
}

// Closed returns the rules that allow nothing.
func Closed(s *schema.Schema) *Rules {
	r := &Rules{schema: s, password: s.Attribute(password.Attribute), history: s.Attribute(account.History)}
	for _, name := range account.State {
		r.state = append(r.state, s.Attribute(name))
	}
	return r
}

// Line returns the text of the line with this number.
func (r *Rules) Line(number int) string { return strings.TrimSpace(r.lines[number-1]) }

// UsesGroups reports whether a Grant can go out of date through a change to another entry than the client's.
func (r *Rules) UsesGroups() bool {
	return slices.ContainsFunc(r.list, func(r rule) bool { return r.who == group })
}

// BeyondLevel1 reports whether a rule has a form that the first release cannot read.
func (r *Rules) BeyondLevel1() bool {
	return slices.ContainsFunc(r.list, func(r rule) bool { return r.particular() || r.level > Write || r.who == under || r.byUID || r.children })
}

// Attributes lists the types that rules name with attrs=.
func (r *Rules) Attributes() (types []*schema.AttributeType) {
	for _, rule := range r.list {
		types = append(types, rule.types...)
	}
	return types
}

// For returns what a client may do. client is its normalised DN, or "" if it is anonymous.
// isMember says whether the group with a normalised DN has it, if byUID is set by memberUid too.
func (r *Rules) For(client string, isMember func(group string, byUID bool) (bool, error)) (_ *Grant, err error) {
	g := &Grant{all: r, client: client}
	for _, rule := range r.list {
		fits := client != ""
		switch {
		case rule.who == anyone:
			fits = true
		case rule.who == anonymous:
			fits = !fits
		case !fits:
		case rule.who == oneDN, rule.who == under:
			fits = rule.names(client)
		case rule.who == group:
			fits, err = isMember(rule.name, rule.byUID)
		case rule.who == listed:
			lists := match.Naming(r.schema, rule.listing, client)
			rule.conditions = append(slices.Clip(rule.conditions), lists)
		}
		if err != nil {
			return nil, err
		}
		if fits {
			g.add(rule)
		}
	}
	return g, nil
}
