package store

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
)

// generator draws changes and queries from a small vocabulary, so that they often collide with a model's content.
type generator struct {
	*rapid.T
	model model
}

var (
	// The long words pass the lengths at which terms are cut and grams are given up, and the last is spilled.
	longWord = strings.Repeat("abc", 60)
	words    = []string{"a", "ab", "abc", "ABC", "abcd", "bcd", "b c", "xabcx", longWord + "x", longWord + "y", longWord + longWord, strings.Repeat("z", 9000)}
	octets   = []string{"", "\x00", "\x00\x01", "\x00\x00", "a\x00\x01b", "\x01"}
	names    = []string{"cn", "cn;lang-de", "sn", "mail", "description", "member", "uniqueMember", "uidNumber", "userPassword"}
)

func pick[T any](g generator, from ...T) T { return rapid.SampledFrom(from).Draw(g.T, "pick") }

func (g generator) below(n int) int { return rapid.IntRange(0, n-1).Draw(g.T, "n") }

// rarely is not 0, which rapid favours.
func (g generator) rarely() bool { return g.below(8) == 5 }

func (g generator) rdn() string { return "cn=" + pick(g, "a", "A", "ab", "abc", "bcd", "e", "f") }

// dn returns a name that mostly exists. It may be the suffix only if top is set.
func (g generator) dn(top bool) string {
	dn := g.model[pick(g, slices.Sorted(maps.Keys(g.model))...)].dn
	if g.rarely() || dn == suffix && !top {
		return g.rdn() + "," + dn
	}
	return dn
}

func (g generator) value(name string) string {
	switch name {
	case "member", "uniqueMember", "memberOf", "entryDN":
		return g.dn(true)
	case "uidNumber":
		return pick(g, "-10", "-2", "0", "2", "10", "100")
	case "userPassword":
		return pick(g, octets...)
	case "objectClass":
		return pick(g, "top", "device", "applicationProcess", "extensibleObject", "domain", "person")
	case "hasSubordinates":
		return pick(g, "TRUE", "FALSE")
	}
	return pick(g, words...)
}

func (g generator) values(name string) (values []string) {
	if name == "uidNumber" {
		return []string{g.value(name)}
	}
	for range 1 + g.below(3) {
		if v := g.value(name); !slices.ContainsFunc(values, func(have string) bool { return strings.EqualFold(have, v) }) {
			values = append(values, v)
		}
	}
	if g.rarely() {
		for i := range pick(g, 30, 40, 140) {
			values = append(values, fmt.Sprintf("cn=bulk%d", i))
		}
	}
	return values
}

func (g generator) change() directory.Change {
	var c directory.Change
	switch pick(g, "add", "modify", "add", "modify", "rename", "modify", "delete") {
	case "add":
		c = directory.Add(g.rdn()+","+g.dn(true), attr("objectClass", pick(g, "device", "applicationProcess"), "extensibleObject"))
		for _, name := range names {
			if g.below(3) == 1 {
				c.Attributes = append(c.Attributes, attr(name, g.values(name)...))
			}
		}
		return c
	case "modify":
		c = directory.Modify(g.dn(false))
		for range 1 + g.below(3) {
			c.Mods = append(c.Mods, g.mod(g.model[fold(c.DN)]))
		}
		c.Permissive = g.below(2) == 0
	case "rename":
		c = directory.Change{Op: directory.OpRename, DN: g.dn(false), NewRDN: g.rdn(), NewParent: pick(g, "", g.dn(true)), DeleteOldRDN: g.below(2) == 0}
	default:
		c = directory.Change{Op: directory.OpDelete, DN: g.dn(false), Subtree: g.below(2) == 0}
	}
	if g.rarely() {
		c.Condition = g.filter(1, true)
	}
	return c
}

func (g generator) mod(e modelEntry) directory.Mod {
	name := pick(g, names...)
	switch g.below(8) {
	case 0, 1:
		return directory.AddValues(name, g.values(name)...)
	case 2:
		if have := e.values[name]; len(have) > 0 {
			return directory.DeleteValues(name, pick(g, have...))
		}
		return directory.ReplaceValues(name)
	case 3:
		return directory.DeleteValues(name, pick(g, nil, g.values(name))...)
	case 4:
		return directory.Increment("uidNumber", pick[int64](g, -12, 2, 8))
	case 5:
		return directory.Mod{Op: pick(g, directory.ModAdd, directory.ModDelete), Attribute: attr("objectClass", "top")}
	}
	return directory.ReplaceValues(name, g.values(name)...)
}

func (g generator) filter(depth int, condition bool) string {
	if depth > 0 && g.below(2) == 1 {
		if op := pick(g, "&", "|", "!"); op != "!" {
			return "(" + op + g.filter(depth-1, condition) + g.filter(depth-1, condition) + ")"
		}
		return "(!" + g.filter(depth-1, condition) + ")"
	}
	name := pick(g, append([]string{"objectClass", "memberOf", "name", "entryDN", "hasSubordinates", "cn;lang-", "unknown"}, names...)...)
	value := filter.Escape(g.value(name))
	if condition && name == "memberOf" {
		return "(memberOf=" + value + ")"
	}
	if value == "" {
		return "(" + name + "=)"
	}
	pattern := pick(g, "=V", "=V", "=*", "=V*", "=*V*", "=*V", "=a*V*", ">=V", "<=V", "~=V", ":caseExactMatch:=V", ":dn:=V")
	return "(" + name + strings.Replace(pattern, "V", value, 1) + ")"
}

func (g generator) query() directory.Query {
	return directory.Query{
		Base: pick(g, suffix, g.dn(true)), Scope: pick(g, directory.ScopeSub, directory.ScopeSub, directory.ScopeOne, directory.ScopeBase),
		Filter: g.filter(2, false), Attributes: modelAttributes,
	}
}
