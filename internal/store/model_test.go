package store

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/match"
)

// model is a directory kept in the plainest way: whole entries under their DNs
// in lower case. It is right for the generated changes only, where every RDN is
// a cn, every entry is an extensibleObject, and values differ at most in case.
type model map[string]modelEntry

type modelEntry struct {
	dn     string
	values map[string][]string
}

var fold = strings.ToLower

func split(dn string) (rdn, parent string) {
	rdn, parent, _ = strings.Cut(dn, ",")
	return rdn, parent
}

func within(dn, top string) bool { return strings.HasSuffix(","+fold(dn), ","+fold(top)) }

func (e modelEntry) place(name, value string) int {
	return slices.IndexFunc(e.values[name], func(v string) bool { return strings.EqualFold(v, value) })
}

func (e modelEntry) clone() modelEntry {
	values := map[string][]string{}
	for name, list := range e.values {
		values[name] = slices.Clone(list)
	}
	return modelEntry{e.dn, values}
}

// after returns the model after a transaction, or the place and code of its refusal.
func (m model) after(changes []directory.Change) (model, int, directory.Code) {
	next := maps.Clone(m)
	for i, change := range changes {
		if code := next.change(change); code != 0 {
			return m, i, code
		}
	}
	return next, 0, 0
}

func (m model) change(c directory.Change) directory.Code {
	if c.Op == directory.OpAdd {
		return m.add(c)
	}
	if c.Op == directory.OpRename && c.NewParent != "" && (within(c.NewParent, c.DN) || strings.HasSuffix(fold(c.DN), fold(","+c.NewRDN+","+c.NewParent))) {
		return directory.ErrUnwilling
	}
	e, found := m[fold(c.DN)]
	switch {
	case !found:
		return directory.ErrNoSuchEntry
	case !m.matches(e, c.Condition):
		return directory.ErrConditionFailed
	case c.Op == directory.OpModify:
		return m.modify(e.clone(), c.Mods, c.Permissive)
	case c.Op == directory.OpRename:
		return m.rename(e, c)
	case m.hasChildren(e.dn) && !c.Subtree:
		return directory.ErrNotLeaf
	}
	maps.DeleteFunc(m, func(dn string, _ modelEntry) bool { return within(dn, c.DN) })
	return 0
}

func (m model) add(c directory.Change) directory.Code {
	rdn, parentDN := split(c.DN)
	parent, found := m[fold(parentDN)]
	if !found {
		return directory.ErrNoSuchEntry
	}
	if _, taken := m[fold(c.DN)]; taken {
		return directory.ErrEntryExists
	}
	var mods []directory.Mod
	for _, a := range c.Attributes {
		mods = append(mods, directory.AddValues(a.Name, a.Values...))
	}
	return m.modify(modelEntry{rdn + "," + parent.dn, map[string][]string{}}, append(mods, directory.AddValues("cn", rdn[3:])), true)
}

func (m model) modify(e modelEntry, mods []directory.Mod, permissive bool) directory.Code {
	for _, mod := range mods {
		if code := e.mod(mod, permissive); code != 0 {
			return code
		}
	}
	if len(e.values["uidNumber"]) > 1 {
		return directory.ErrConstraint
	}
	if rdn, _ := split(e.dn); e.place("cn", rdn[3:]) < 0 {
		return directory.ErrNaming
	}
	m[fold(e.dn)] = e
	return 0
}

func (e modelEntry) mod(mod directory.Mod, permissive bool) directory.Code {
	name, absent := mod.Name, len(e.values[mod.Name]) == 0
	switch {
	case absent && !permissive && (mod.Op == directory.ModDelete || mod.Op == directory.ModIncrement):
		return directory.ErrNoSuchAttribute
	case mod.Op == directory.ModReplace, len(mod.Values) == 0, absent && mod.Op == directory.ModIncrement:
		e.values[name] = slices.Clone(mod.Values)
		return 0
	case mod.Op == directory.ModIncrement:
		by, _ := strconv.Atoi(mod.Values[0])
		for i, value := range e.values[name] {
			n, _ := strconv.Atoi(value)
			e.values[name][i] = strconv.Itoa(n + by)
		}
		return 0
	}
	for _, value := range mod.Values {
		switch i := e.place(name, value); {
		case mod.Op == directory.ModAdd && i < 0:
			e.values[name] = append(e.values[name], value)
		case mod.Op == directory.ModDelete && i >= 0:
			e.values[name] = slices.Delete(e.values[name], i, i+1)
		case permissive:
		case i < 0:
			return directory.ErrNoSuchAttribute
		default:
			return directory.ErrValueExists
		}
	}
	return 0
}

func (m model) rename(e modelEntry, c directory.Change) directory.Code {
	oldRDN, parentDN := split(e.dn)
	if c.NewParent != "" {
		parentDN = c.NewParent
	}
	parent, found := m[fold(parentDN)]
	if !found {
		return directory.ErrNoSuchEntry
	}
	newDN := c.NewRDN + "," + parent.dn
	if _, taken := m[fold(newDN)]; taken && !strings.EqualFold(newDN, e.dn) {
		return directory.ErrEntryExists
	}
	for _, moved := range slices.Collect(maps.Values(m)) {
		if within(moved.dn, e.dn) {
			delete(m, fold(moved.dn))
			moved.dn = moved.dn[:len(moved.dn)-len(e.dn)] + newDN
			m[fold(moved.dn)] = moved
		}
	}
	mods := []directory.Mod{directory.DeleteValues("cn", oldRDN[3:]), directory.AddValues("cn", c.NewRDN[3:])}
	if !c.DeleteOldRDN {
		mods = mods[1:]
	}
	return m.modify(m[fold(newDN)].clone(), mods, true)
}

func (m model) hasChildren(dn string) bool {
	for other := range m {
		if _, parent := split(other); parent == fold(dn) {
			return true
		}
	}
	return false
}

// whole returns e with its derived attributes.
func (m model) whole(e modelEntry) directory.Entry {
	var groups []string
	for _, g := range m {
		if g.place("member", e.dn) >= 0 || g.place("uniqueMember", e.dn) >= 0 {
			groups = append(groups, g.dn)
		}
	}
	whole := directory.Entry{DN: e.dn, Attributes: []directory.Attribute{
		attr("entryDN", e.dn), attr("memberOf", groups...),
		attr("hasSubordinates", strings.ToUpper(strconv.FormatBool(m.hasChildren(e.dn)))),
	}}
	for name, values := range e.values {
		whole.Attributes = append(whole.Attributes, attr(name, values...))
	}
	whole.Attributes = slices.DeleteFunc(whole.Attributes, func(a directory.Attribute) bool { return len(a.Values) == 0 })
	return whole
}

var modelAttributes = []string{"*", "entryDN", "memberOf", "hasSubordinates"}

func (m model) matches(e modelEntry, text string) bool {
	parsed, err := filter.Parse(text)
	if err != nil {
		panic(err)
	}
	matcher, err := match.Compile(parsed, schema.Standard())
	if err != nil {
		panic(err)
	}
	return matcher.MatchEntry(m.whole(e)) == match.True
}

func (m model) search(q directory.Query) (found []directory.Entry) {
	for dn, e := range m {
		_, parent := split(dn)
		inScope := map[directory.Scope]bool{
			directory.ScopeBase: dn == fold(q.Base), directory.ScopeOne: parent == fold(q.Base), directory.ScopeSub: within(dn, q.Base),
		}
		if inScope[q.Scope] && m.matches(e, q.Filter) {
			found = append(found, m.whole(e))
		}
	}
	return found
}

// comparableForm prints entries without the orders that nothing promises.
func comparableForm(entries []directory.Entry) (lines []string) {
	for _, e := range entries {
		slices.Sort(e.Values("memberOf"))
		slices.SortFunc(e.Attributes, func(a, b directory.Attribute) int { return strings.Compare(a.Name, b.Name) })
		lines = append(lines, show(e))
	}
	slices.Sort(lines)
	return lines
}
