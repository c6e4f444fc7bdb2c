package slapdaccess

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
)

// rights is a set of slapd's privileges.
type rights uint8

const (
	disclose rights = 1 << iota
	auth
	compare
	search
	read
	add
	remove
	manage

	reading = auth | compare | search | read
	writing = add | remove
)

var (
	levels = map[string]rights{
		"none": 0, "disclose": disclose, "auth": disclose | auth, "compare": disclose | auth | compare, "search": disclose | reading&^read,
		"read": disclose | reading, "add": disclose | reading | add, "delete": disclose | reading | remove,
		"write": disclose | reading | writing, "manage": disclose | reading | writing | manage,
	}
	letters = map[rune]rights{'0': 0, 'd': disclose, 'x': auth, 'c': compare, 's': search, 'r': read, 'a': add, 'z': remove, 'w': writing, 'm': manage}
)

// control says where slapd goes on after a clause that fits.
type control uint8

const (
	stop control = iota
	// goOn is "continue": to the next clause.
	goOn
	// skip is "break": to the next directive.
	skip
)

var controls = map[string]control{"stop": stop, "continue": goOn, "break": skip}

// audience is a set of the two halves of all clients.
type audience uint8

const (
	anonymous audience = 1 << iota
	users
	everyone = anonymous | users
)

const everybody = "anyone"

// clause is one "by".
type clause struct {
	// who is as a rule spells it, or "" if the clause is left out.
	who   string
	group *Group
	// outsiders is set if it may fit clients without an entry, who are users to slapd and not here.
	outsiders bool
	rights    rights
	// relative is set if the rights are added to, or taken from, those that earlier clauses have passed on.
	relative bool
	control  control
}

// covers returns the halves that the clause fits entirely.
func (c clause) covers() audience {
	return map[string]audience{everybody: everyone, "anonymous": anonymous, "users": users}[c.who]
}

// audience returns the halves that it may fit.
func (c clause) audience() audience {
	if whole := c.covers(); whole != 0 {
		return whole
	}
	return users
}

func (t *translator) clause(words []string) (c clause, err error) {
	if len(words) == 0 {
		return c, errors.New("it names nobody")
	}
	var onlySelf bool
	rest := words[1:]
	if c.relative = true; len(rest) > 0 {
		if next, is := controls[strings.ToLower(rest[len(rest)-1])]; is {
			c.control, rest = next, rest[:len(rest)-1]
		}
	}
	if len(rest) > 0 {
		var word string
		word, onlySelf = strings.CutPrefix(strings.ToLower(rest[len(rest)-1]), "self")
		if !c.setRights(word) || len(rest) > 1 {
			return c, errors.New("rules have one test of the client, and none of its address or its connection")
		}
	}
	if err = t.setWho(&c, words[0]); err != nil || !onlySelf {
		return c, err
	}
	if c.rights&(reading|writing) != reading|writing || c.control != stop {
		return c, errors.New("rules cannot tell one value from another")
	}
	// For all other values slapd passes over the clause too.
	t.narrower("by " + strings.Join(words, " ") + " is left out, so nobody can add or remove only themselves")
	return clause{}, nil
}

func (c *clause) setRights(word string) (known bool) {
	if strings.IndexAny(word, "=+-") != 0 {
		c.relative = false
		c.rights, known = levels[word]
		return known
	}
	for _, letter := range word[1:] {
		right, known := letters[letter]
		if !known {
			return false
		} else if word[0] != '-' {
			c.rights |= right
		}
	}
	c.relative = word[0] != '='
	return true
}

// level returns the highest level that the clause's rights include.
func (t *translator) level(c clause) (level access.Level) {
	if c.relative && t.carried {
		t.narrower("rights that one clause passes on to another do not add up")
	}
	has, given := func(wanted rights) bool { return c.rights&wanted == wanted }, rights(0)
	switch readable := has(reading &^ auth); {
	case has(writing|manage) && readable && !t.ReadOnly:
		level, given = access.Manage, reading|writing|manage
	case has(writing) && readable && !t.ReadOnly:
		level, given = access.Write, reading|writing
	case has(writing) && !t.ReadOnly:
		level, given = access.WriteOnly, auth|writing
	case readable:
		level, given = access.Read, reading
	case has(auth):
		level, given = access.Auth, auth
	}
	if lost := c.rights &^ given; lost&(compare|search|read) != 0 {
		t.narrower(fmt.Sprintf("there is no right to search or compare without reading, so %s gets %s", c.who, level))
	} else if lost&(writing|manage) != 0 && !t.ReadOnly {
		t.narrower(fmt.Sprintf("there is no right only to add or only to delete, so %s gets %s", c.who, level))
	}
	return level
}

var clientScopes = map[style]string{exact: "dn", subtree: "under", children: "below", oneLevel: "childof"}

func (t *translator) setWho(c *clause, word string) error {
	key, value, _ := strings.Cut(word, "=")
	written, modifier, _ := strings.Cut(key, ".")
	kind, modifier := strings.ToLower(written), strings.ToLower(modifier)
	switch how, known := styles[modifier]; {
	case kind == "dn" && how == regex && value == "*":
		c.who = "users"
	case word == "*", kind == "dn" && (value == "*" || how == regex && slices.Contains(matchAll, value)):
		c.who = everybody
	case word == key && modifier == "" && slices.Contains([]string{"anonymous", "users", "self"}, kind):
		c.who = kind
	case kind == "dn" && known && how == exact && value == "":
		c.who = "anonymous"
	case kind == "dnattr" && modifier == "":
		c.who = access.Word("dnattr", value)
	case kind == "dn" && known && how != regex:
		dn, normal, err := t.normal(value)
		if _, root, _ := t.normal(t.RootDN); how != exact || normal != root {
			c.who, c.outsiders = access.Word(clientScopes[how], dn), !names.Within(normal, t.top)
		}
		return err
	case strings.Split(kind, "/")[0] == "group" && known && how == exact:
		return t.setGroup(c, append(strings.Split(written, "/")[1:], "", "")[:2], value)
	case how == regex || strings.Contains(modifier, "expand"):
		return errNoPatterns
	default:
		return fmt.Errorf("rules have no %s", key)
	}
	return nil
}

func (t *translator) setGroup(c *clause, classAndAttribute []string, dn string) error {
	g := Group{Class: "groupOfNames", Attribute: catalog.Member, Source: t.current.Source}
	if class := classAndAttribute[0]; class != "" {
		g.Class = class
	}
	if name := classAndAttribute[1]; name != "" {
		attribute := t.Schema.Attribute(name)
		if attribute == nil || attribute.Name() != catalog.Member && attribute.Name() != catalog.UniqueMember {
			return fmt.Errorf("only member and uniqueMember make a group for the rules, and %s does not", name)
		}
		g.Attribute = attribute.Name()
	}
	written, normal, err := t.normal(dn)
	if err == nil && !names.Within(normal, t.top) {
		return fmt.Errorf("the group is outside %s, so nobody would be in it here", t.Suffix)
	}
	g.DN = written
	c.who, c.group = access.Word("group", g.DN), &g
	return err
}
