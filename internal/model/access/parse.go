package access

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/model/spelling"
)

// maxRules keeps the list short: it is walked for every attribute that a search returns.
const maxRules = 1000

var (
	whos         = map[string]who{"anyone": anyone, "anonymous": anonymous, "users": users, "self": self}
	namedWhos    = map[string]who{"dn": oneDN, "group": group, "under": under, "below": under, "childof": under}
	clientScopes = map[string]scope{"below": children, "childof": oneLevel}
	scopes       = map[string]scope{"subtree": subtree, "base": base, "one": oneLevel, "children": children}
)

const whoWords = "anyone, anonymous, users, self, dn=DN, group=DN, under=DN, below=DN, childof=DN or dnattr=NAME"

// Parse reads rules, one to a line, in the form
//
//	LEVEL WHO [members=memberUid] [subtree=DN | base=DN | one=DN | children=DN] [filter=FILTER] [attrs=NAME,...]
//
// A rule with "proxy" for its LEVEL, and no attrs=, lets WHO act as the entries that it covers.
// The empty text stands for Defaults. Errors start with the line's number.
func Parse(s *schema.Schema, text string) (*Rules, error) {
	rules := Closed(s)
	for line := range strings.Lines(strings.TrimPrefix(cmp.Or(text, Defaults), "\ufeff")) {
		rules.lines = append(rules.lines, line)
		if err := rules.add(line); err != nil {
			return nil, fmt.Errorf("line %d: %w", len(rules.lines), err)
		}
	}
	if len(rules.list) == 0 {
		return nil, errors.New(`line 1: there is no rule; to shut out all but the administrator, write "none anyone"`)
	}
	return rules, nil
}

func (r *Rules) add(line string) error {
	words, _, err := split(line)
	switch {
	case !utf8.ValidString(line):
		return errors.New("the line is not UTF-8; save the file in that encoding")
	case err != nil || len(words) == 0:
		return err
	case len(r.list) == maxRules:
		return fmt.Errorf("there are more than %d rules", maxRules)
	}
	level := slices.Index(levelWords[:], words[0])
	if level < 0 {
		return fmt.Errorf("a rule starts with none, auth, read, write, writeonly, manage or proxy, not %.60q", words[0])
	}
	if len(words) == 1 {
		return errors.New("say whom the rule is for: " + whoWords)
	}
	parsed := rule{line: len(r.lines), level: Level(level)}
	if err := parsed.setWho(r.schema, words[1]); err != nil {
		return err
	}
	for _, word := range words[2:] {
		if err := parsed.narrow(r.schema, word); err != nil {
			return err
		}
	}
	switch {
	case parsed.level != proxy:
	case parsed.who == anyone, parsed.who == anonymous, parsed.who == self:
		return errors.New("a proxy rule is for users, dn=DN, group=DN, under=DN or dnattr=NAME")
	case parsed.narrowed:
		return errors.New("a proxy rule takes no attrs=: the proxy gets all the rights of the entry that it acts as")
	}
	r.list, r.asksParents = append(r.list, parsed), r.asksParents || parsed.children
	return nil
}

// split cuts a line at the spaces outside double quotes, and before a comment.
// Backslashes stay, for the DN to interpret.
func split(line string) (words []string, comment string, _ error) {
	var word []byte
	var quoted, escaped bool
	line = strings.TrimRight(line, "\r\n")
	for i, c := range []byte(line + " ") {
		switch {
		case escaped || c == '\\':
			word, escaped = append(word, c), !escaped
		case c == '"':
			quoted = !quoted
		case !quoted && c == '#' && len(word) == 0:
			return words, line[i:], nil
		case quoted || c != ' ' && c != '\t':
			word = append(word, c)
		case len(word) > 0:
			words, word = append(words, string(word)), word[:0]
		}
	}
	if quoted || len(word) > 0 {
		return nil, "", errors.New("the line ends inside quotes or after a backslash")
	}
	return words, "", nil
}

// Word returns a key with its value, a DN or a filter, as one word of a rule.
func Word(key, value string) string {
	if value = strings.NewReplacer("\n", `\0A`, "\r", `\0D`).Replace(value); key == "filter" {
		value = strings.ReplaceAll(value, `"`, `\22`)
	}
	if strings.ContainsAny(value, " \t") {
		value = `"` + value + `"`
	}
	return key + "=" + value
}

func (r *rule) setWho(s *schema.Schema, word string) (err error) {
	var known bool
	if r.who, known = whos[word]; known {
		if r.who == anonymous && r.level.includes(Write) {
			return errors.New("anonymous clients can never write")
		}
		return nil
	}
	key, value, _ := strings.Cut(word, "=")
	if r.who, known = namedWhos[key]; known {
		r.written, r.clients = value, clientScopes[key]
		r.name, err = normalize(s, key, value)
		return err
	}
	if key != "dnattr" {
		return fmt.Errorf("a rule is for %s, not %.60q", whoWords, word)
	}
	if r.who, r.written, r.listing = listed, value, s.Attribute(value); r.listing == nil {
		return errors.New(spelling.Attribute(s, value))
	} else if !names.HeldBy(r.listing) {
		return fmt.Errorf("dnattr= needs an attribute whose values are DNs, and those of %s are not", r.listing.Name())
	}
	return nil
}

func (r *rule) narrow(s *schema.Schema, word string) (err error) {
	key, value, _ := strings.Cut(word, "=")
	switch scope, places := scopes[key]; {
	case places && r.place == "":
		r.scope, r.writtenPlace = scope, value
		r.place, err = normalize(s, key, value)
		return err
	case key == "attrs" && !r.narrowed:
		return r.list(s, value)
	case key == "filter" && r.filter == "":
		return r.setFilter(s, value)
	case key == "members" && r.who == group && strings.EqualFold(value, "memberUid"):
		r.byUID = true
		return nil
	}
	return fmt.Errorf("unexpected %.60q: a rule takes one of subtree=DN, base=DN, one=DN and children=DN, one filter=FILTER, "+
		"one attrs=NAME,NAME, and after group= also members=memberUid, with double quotes around spaces", word)
}

func (r *rule) setFilter(s *schema.Schema, text string) error {
	if text == "" {
		return errors.New("filter= needs a filter, such as (objectClass=person)")
	}
	parsed, err := filter.Parse(text)
	if err != nil {
		return err
	}
	matcher, err := match.Compile(parsed, s)
	if err != nil {
		return err
	}
	r.filter, r.conditions = text, []*match.Matcher{matcher}
	if err = checkDefined(parsed, matcher); err != nil {
		err = fmt.Errorf("%w (%s)", err, strings.Join(spelling.Filter(s, parsed), "; "))
	}
	return err
}

// checkDefined refuses a part that no entry can answer: mistyped, a rule that hides entries would hide none.
func checkDefined(f filter.Filter, m *match.Matcher) error {
	if f.Kind > filter.Not && m.Item == nil {
		return fmt.Errorf("%.80s can match nothing: its attribute is unknown, or does not take that test or that value", f)
	}
	for i, child := range m.Children {
		if err := checkDefined(f.Children[i], child); err != nil {
			return err
		}
	}
	return nil
}

func (r *rule) list(s *schema.Schema, names string) error {
	r.narrowed = true
	for name := range strings.SplitSeq(names, ",") {
		switch name = strings.TrimSpace(name); {
		case name == "entry":
			r.entry = true
		case name == "children":
			r.children = true
		case name == "secrets":
			r.secrets = true
		case s.Attribute(name) != nil:
			r.types = append(r.types, s.Attribute(name))
		case name == "":
			return errors.New("attrs= lacks a name; write it like attrs=cn,mail")
		default:
			return errors.New(spelling.Attribute(s, name))
		}
	}
	return nil
}

func normalize(s *schema.Schema, key, name string) (string, error) {
	normal, err := names.Normal(s, name)
	if err == nil && normal == "" {
		return "", fmt.Errorf("%s= needs a DN", key)
	}
	return normal, err
}
