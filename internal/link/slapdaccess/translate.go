// Package slapdaccess translates slapd's access directives into rules.
//
// Under the rules nobody may do more than under the directives. Where they may do less, a note
// says so; what cannot be translated on those terms is refused. It does no I/O. Start at Translate.
package slapdaccess

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/link/slapdconfig"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/names"
)

// Server is what gives the directives their meaning.
type Server struct {
	Schema         *schema.Schema
	Suffix, RootDN string
	// MemberOf is the kind of group that the memberof overlay follows, without a DN. It is nil without that overlay.
	MemberOf *Group
	// NeedsLogin is set if anonymous clients may only bind, and ReadOnly if nobody may write.
	NeedsLogin, ReadOnly bool
}

// Group is an entry that a rule relies on. The translation holds only if the entry,
// unless it is missing, has the class and lists its members in no other attribute.
type Group struct {
	DN, Class, Attribute string
	// Source is the directive that names it.
	Source string
	// ByMemberOf is set if slapd goes by what the members store in memberOf, which must then be complete.
	ByMemberOf bool
}

// Outcome is what has become of one directive.
type Outcome struct {
	slapdconfig.Directive
	// Rules is empty if the directive is not needed, for the Reason, or is refused.
	Rules    []string
	Reason   string
	Narrower []string
	Refusal  error
}

// Translation is the result for a list of directives.
type Translation struct {
	Outcomes []Outcome
	// Rules is what `repnode access load` takes. A directive that is refused stands in it as a comment.
	Rules  string
	Groups []Group
	// Definitions holds slapd's built-in attribute types that the rules name, and the schema lacks.
	Definitions []schema.Definition
}

type translator struct {
	Server
	Translation
	// top is the normalised suffix.
	top string
	// current is the directive under way.
	current *Outcome
	// decided is the source of a directive that leaves the later ones nothing.
	decided string
	// carried is set once a clause has passed rights on to later ones.
	carried bool
	// leaks is set once a directive has stopped the users, and lets clients without an entry get on to later rules.
	leaks bool
	// writesEntries is set once a rule lets somebody add or delete.
	writesEntries bool
}

// Translate takes a database's directives, followed by the global ones.
func Translate(server Server, directives slapdconfig.Directives) Translation {
	t := &translator{Server: server}
	t.top, _ = names.Normal(server.Schema, server.Suffix) // It is the cluster's.
	var lines []string
	for _, d := range directives {
		t.current = &Outcome{Directive: d}
		if t.current.Refusal = t.directive(d.Args); t.current.Refusal != nil {
			t.current.Rules, lines = nil, append(lines, comment("A gap, for "+d.Source+": access "+d.Value))
		} else if len(t.current.Rules) > 0 {
			lines = append(append(lines, comment(d.Source)), t.current.Rules...)
		}
		t.Outcomes = append(t.Outcomes, *t.current)
	}
	switch {
	case len(directives) == 0:
		lines = []string{"auth anyone attrs=secrets", "read anyone"}
		if t.NeedsLogin {
			lines[1] = "read users"
		}
	case t.writesEntries:
		lines = append(lines, "# As in slapd, an add, a delete or a rename also needs write on the parent's children.", "none anyone attrs=children")
	case !slices.ContainsFunc(t.Outcomes, func(o Outcome) bool { return len(o.Rules) > 0 }):
		lines = append(lines, "none anyone")
	}
	t.Rules = strings.Join(lines, "\n") + "\n"
	return t.Translation
}

func comment(text string) string {
	return "# " + strings.Join(strings.Fields(strings.ToValidUTF8(text, "?")), " ")
}

func (t *translator) directive(words []string) error {
	if t.decided != "" {
		t.current.Reason = "slapd never gets here, since " + t.decided + " decides everything"
		return nil
	}
	parts := split(words)
	if len(parts[0]) < 2 || !strings.EqualFold(parts[0][0], "to") {
		return errors.New(`it does not start with "to"`)
	}
	what, err := t.target(parts[0][1:])
	if err != nil || t.current.Reason != "" {
		return err
	}
	var clauses []clause
	for _, words := range parts[1:] {
		c, err := t.clause(words)
		if err != nil {
			return fmt.Errorf("by %s: %w", strings.Join(words, " "), err)
		}
		if clauses = append(clauses, c); c.who == everybody && c.control != goOn {
			break
		}
	}
	if err := t.emit(what, append(clauses, clause{who: everybody})); err != nil {
		return err
	}
	if len(t.current.Rules) == 0 {
		t.current.Reason = "it decides nothing for anybody but the administrator"
		return nil
	}
	_, err = access.Parse(t.Schema, strings.Join(t.current.Rules, "\n"))
	if cause := errors.Unwrap(err); cause != nil {
		return cause
	}
	return err
}

// split cuts a directive at each "by".
func split(words []string) [][]string {
	parts := [][]string{nil}
	for _, word := range words {
		if strings.EqualFold(word, "by") {
			parts = append(parts, nil)
		} else {
			parts[len(parts)-1] = append(parts[len(parts)-1], word)
		}
	}
	return parts
}

// emit writes the rules of clauses that end with one for everybody. In slapd a
// directive decides for all clients, except those whom a clause sends on with "break".
func (t *translator) emit(what target, clauses []clause) error {
	// open holds the clients that no clause has dealt with as a whole.
	open, passed, stopsUsers := everyone, false, false
	for i, c := range clauses {
		reach := c.audience() & open
		t.carried = t.carried || c.control != stop && c.rights != 0
		switch {
		case reach == 0, c.who == "":
			continue
		case c.control == goOn:
			continue // A later clause sets the rights anew, or only adds to them.
		case c.control == stop:
			if err := t.grant(what, c, reach); err != nil {
				return err
			}
			stopsUsers = stopsUsers || c.covers()&reach&users != 0 && (c.who != everybody || reach != everyone)
		case c.covers() == 0 && !onlyBreaks(clauses[i:]):
			return fmt.Errorf("by %s break: rules cannot send one client on to later directives while others stay", c.who)
		default:
			passed = true
		}
		open &^= c.covers()
	}
	if !passed {
		t.close(what)
	}
	t.leaks = t.leaks || passed && stopsUsers
	return nil
}

// close keeps later rules from deciding for anybody. A Unix user or a certificate without an entry is neither anonymous nor among the users.
func (t *translator) close(what target) {
	if what.text == "" {
		t.decided = t.current.Source
	}
	rules := t.current.Rules
	last := strings.Fields(rules[len(rules)-1])
	if last[1] == everybody {
		return
	}
	if last[0] == access.None.String() && (last[1] == "users" || last[1] == "anonymous") {
		t.current.Rules = rules[:len(rules)-1]
	}
	t.rule(access.None, everybody, what)
}

// onlyBreaks reports whether every user goes on to the next directive.
func onlyBreaks(clauses []clause) bool {
	last := slices.IndexFunc(clauses, func(c clause) bool { return c.control == skip && c.covers()&users != 0 })
	return last >= 0 && !slices.ContainsFunc(clauses[:last], func(c clause) bool { return c.control == stop && c.who != "" && c.audience()&users != 0 })
}

// grant writes the rules of one clause, for those of its clients that are still open.
func (t *translator) grant(what target, c clause, reach audience) error {
	level := t.level(c)
	guest := min(level, access.Read)
	switch {
	case level == access.WriteOnly:
		guest = access.Auth
	case t.NeedsLogin:
		guest = min(level, access.Auth)
	}
	if reach&anonymous != 0 && what.password && c.rights&auth == 0 && guest != access.None {
		return fmt.Errorf("by %s: its rights leave out auth, which every level here includes", c.who)
	}
	if c.outsiders && t.leaks && level != access.None {
		return fmt.Errorf("by %s: an earlier directive stops such a client as one of the users, which it is not here", c.who)
	}
	if c.group != nil {
		t.Groups = append(t.Groups, *c.group)
	}
	switch {
	case reach == anonymous:
		t.rule(guest, "anonymous", what)
	case c.who != everybody:
		t.rule(level, c.who, what)
	case reach == users || level != guest:
		t.rule(level, "users", what)
	}
	if c.who == everybody && reach == everyone {
		t.rule(guest, everybody, what)
	}
	t.noteLimits(what, c, level)
	return nil
}

func (t *translator) rule(level access.Level, who string, what target) {
	t.writesEntries = t.writesEntries || level >= access.Write && what.entry
	t.current.Rules = append(t.current.Rules, strings.TrimSpace(fmt.Sprint(level, " ", who, " ", what.text)))
}

func (t *translator) noteLimits(what target, c clause, level access.Level) {
	if c.who == "self" && what.secrets && (level == access.Write || level == access.Manage) {
		t.narrower("users may change their own password, and never read its hash")
	}
	if level >= access.Write && what.entry {
		t.narrower("an add also needs write on each of its attributes, and no rename may widen the client's own access")
	}
	if level >= access.Write && what.state && c.who == "self" {
		t.narrower("nobody may write their own locks")
	}
}

func (t *translator) narrower(note string) {
	if !slices.Contains(t.current.Narrower, note) {
		t.current.Narrower = append(t.current.Narrower, note)
	}
}

func (t *translator) normal(dn string) (written, normal string, _ error) {
	parsed, err := t.Schema.ParseDN(dn)
	if err != nil {
		return "", "", err
	}
	normal, err = names.Normal(t.Schema, dn)
	return parsed.String(), normal, err
}
