package access

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/names"
)

// Revoked starts the comment that is left of a rule whose entry has been deleted.
const Revoked = "# deleted: "

// Follow returns the rules' text after a rename or a delete, and whether that differs. Names
// follow a rename. A rule that gives something to a deleted client or group becomes a comment,
// so that a newcomer of that name gets nothing, or a denial if it has kept them from a wider
// rule. One that only denies, or names a place, stays. references lists the attributes whose values follow too.
func (r *Rules) Follow(m names.Move, references ...*schema.AttributeType) (text string, changed bool) {
	var lines []string
	left := len(r.list)
	for i := range r.list {
		rule := &r.list[i]
		line := r.lines[rule.line-1]
		switch named := rule.name != "" && names.Within(rule.name, m.From); {
		case m.To == nil && named && (m.Subtree || rule.name == m.From) && rule.who != under && rule.level != None:
			if r.restrains(i) {
				line = denial(line)
			} else {
				line, left = Revoked+line, left-1
			}
		case m.To != nil && (named || names.Within(rule.place, m.From) || rule.filter != ""):
			line = r.renamed(line, m, references)
		}
		if line != r.lines[rule.line-1] {
			if lines == nil {
				lines = slices.Clone(r.lines)
			}
			lines[rule.line-1] = line
		}
	}
	if text = strings.Join(lines, ""); left == 0 {
		text = strings.TrimRight(text, "\n") + "\nnone anyone\n"
	}
	return text, lines != nil
}

// restrains reports whether a later rule could give more to the clients of the rule with an index.
func (r *Rules) restrains(i int) bool {
	first := &r.list[i]
	return first.level != proxy && slices.ContainsFunc(r.list[i+1:], func(later rule) bool {
		others := later.who == anonymous || first.who == oneDN && (later.who == oneDN || later.who == under) && !later.names(first.name)
		apart := !names.Within(later.place, first.place) && !names.Within(first.place, later.place)
		more := func(l Level) bool { return later.level.includes(l) && !first.level.includes(l) }
		return !others && !apart && slices.ContainsFunc([]Level{Read, Write, Manage}, more)
	})
}

func denial(line string) string {
	words, _, _ := split(line) // It has been split before.
	for i, word := range words {
		if key, value, assigns := strings.Cut(word, "="); assigns {
			words[i] = Word(key, value)
		}
	}
	return strings.Join(slices.Concat([]string{None.String()}, words[1:], []string{Revoked + "it was " + words[0]}), " ") + "\n"
}

func (r *Rules) renamed(line string, m names.Move, references []*schema.AttributeType) string {
	words, comment, _ := split(line) // It has been split before.
	changed := false
	for i, word := range words {
		key, value, assigns := strings.Cut(word, "=")
		if !assigns {
			continue
		}
		_, places := scopes[key]
		_, named := namedWhos[key]
		var concerned bool
		if places || named {
			value, concerned = m.Follow(r.schema, value)
		} else if parsed, err := filter.Parse(value); key == "filter" && err == nil && r.renameIn(&parsed, m, references) {
			value, concerned = parsed.String(), true
		}
		changed, words[i] = changed || concerned, Word(key, value)
	}
	if !changed {
		return line
	}
	return strings.TrimSpace(strings.Join(append(words, comment), " ")) + "\n"
}

// renameIn rewrites the DNs that a filter asks for, and reports whether the move concerns any. Where entries
// keep the old name the filter does too, or a rename would take them out from under a rule that hides them.
func (r *Rules) renameIn(f *filter.Filter, m names.Move, references []*schema.AttributeType) (concerned bool) {
	follows := func(t *schema.AttributeType) bool {
		return t == r.schema.Attribute("memberOf") || t == r.schema.Attribute("entryDN") || slices.Contains(references, t)
	}
	if d, err := r.schema.Select(f.Attribute); err == nil && names.HeldBy(d.Type) && follows(d.Type) {
		f.Value, concerned = m.Follow(r.schema, f.Value)
	}
	for i := range f.Children {
		concerned = r.renameIn(&f.Children[i], m, references) || concerned
	}
	return concerned
}
