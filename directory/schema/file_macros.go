package schema

import (
	"regexp"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/text"
)

// macro is one objectIdentifier statement.
type macro struct {
	name, value string
	// place is the index of the statement.
	place int
	// oid is the value in numbers, once resolving is set and done with.
	oid       string
	resolving bool
}

// macroTable resolves the macros of a FileSet.
type macroTable struct {
	// byName lists, by their name in lower case, the macros in the order of the files.
	byName map[string][]*macro
	known  map[string]string
}

// maxMacroOID keeps a chain of macros from growing without bound.
const maxMacroOID = 512

var dottedNumbers = regexp.MustCompile(`^[0-9]+(\.[0-9]+)*$`)

func resolveMacros(statements []statement, known map[string]string) (macroTable, error) {
	t := macroTable{byName: map[string][]*macro{}, known: known}
	var all []*macro
	for i, s := range statements {
		if s.kind == 0 {
			name, value := cutWord(strings.ReplaceAll(s.text, `"`, ""))
			m, key := &macro{name: name, value: value, place: i}, strings.ToLower(name)
			all, t.byName[key] = append(all, m), append(t.byName[key], m)
		}
	}
	for _, m := range all {
		if t.resolve(m) != "" {
			continue
		}
		problem := " is not a numeric OID"
		if base, _, _ := strings.Cut(m.value, ":"); text.IsName(base) && t.expand(base, m.place) == base {
			problem = " needs the macro " + text.Quote(base) + ", which is not defined"
		}
		return t, directory.ErrInvalidSyntax.Errorf("%sthe OID macro %s%s", sourcePrefix(statements[m.place].source), text.Quote(m.name), problem)
	}
	return t, nil
}

// resolve returns "" for a macro that does not come down to numbers.
func (t macroTable) resolve(m *macro) string {
	if !m.resolving {
		m.resolving = true
		if oid := t.expand(m.value, m.place); len(oid) <= maxMacroOID && dottedNumbers.MatchString(oid) {
			m.oid = oid
		}
	}
	return m.oid
}

// expand resolves "macro" and "macro:1.2" in the statement at a place. Of several macros
// with one name it takes the last before that place, or else the first after it.
func (t macroTable) expand(oid string, place int) string {
	name, suffix, hasSuffix := strings.Cut(oid, ":")
	name = strings.ToLower(name)
	namesakes := t.byName[name]
	next, itself := slices.BinarySearchFunc(namesakes, place, func(m *macro, place int) int { return m.place - place })
	var prefix string
	switch {
	case next > 0:
		prefix = t.resolve(namesakes[next-1])
	case len(namesakes) > 0 && !itself:
		prefix = t.resolve(namesakes[0])
	case t.known[name] != "":
		prefix = t.known[name]
	default:
		prefix = slapdMacros[name]
	}
	switch {
	case prefix == "":
		return oid
	case hasSuffix:
		return prefix + "." + suffix
	}
	return prefix
}

// ofSite returns the last value of each macro, but for those that a dump has from slapd itself.
func (t macroTable) ofSite(statements []statement) map[string]string {
	oids := map[string]string{}
	for name, namesakes := range t.byName {
		if last := namesakes[len(namesakes)-1]; !statements[last.place].listedBySlapd() {
			oids[name] = last.oid
		}
	}
	return oids
}
