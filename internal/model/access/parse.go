package access

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/names"
)

// maxRules keeps the list short: it is walked for every attribute that a search returns.
const maxRules = 1000

var (
	levels = map[string]Level{"none": None, "auth": Auth, "read": Read, "write": Write}
	whos   = map[string]who{"anyone": anyone, "anonymous": anonymous, "users": users, "self": self}
)

// Parse reads rules, one to a line, in the form
//
//	LEVEL WHO [subtree=DN] [attrs=NAME,...]
//
// The empty text stands for Defaults. Errors start with the line's number.
func Parse(s *schema.Schema, text string) (*Rules, error) {
	rules, number := &Rules{schema: s}, 0
	for line := range strings.Lines(strings.TrimPrefix(cmp.Or(text, Defaults), "\ufeff")) {
		number++
		if err := rules.add(line); err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
	}
	if len(rules.list) == 0 {
		return nil, errors.New(`line 1: there is no rule; to shut out all but the administrator, write "none anyone"`)
	}
	return rules, nil
}

func (r *Rules) add(line string) error {
	words, err := split(line)
	switch {
	case !utf8.ValidString(line):
		return errors.New("the line is not UTF-8; save the file in that encoding")
	case err != nil || len(words) == 0:
		return err
	case len(r.list) == maxRules:
		return fmt.Errorf("there are more than %d rules", maxRules)
	}
	level, known := levels[words[0]]
	if !known {
		return fmt.Errorf("a rule starts with none, auth, read or write, not %.60q", words[0])
	}
	if len(words) == 1 {
		return errors.New("say whom the rule is for: anyone, anonymous, users, self, dn=DN or group=DN")
	}
	parsed := rule{level: level}
	if err := parsed.setWho(r.schema, words[1]); err != nil {
		return err
	}
	for _, word := range words[2:] {
		if err := parsed.narrow(r.schema, word); err != nil {
			return err
		}
	}
	r.list = append(r.list, parsed)
	return nil
}

// split cuts a line at the spaces outside double quotes, and drops a comment.
// Backslashes stay, for the DN to interpret.
func split(line string) (words []string, _ error) {
	var word []byte
	var quoted, escaped bool
	for _, c := range []byte(strings.TrimRight(line, "\r\n") + " ") {
		switch {
		case escaped || c == '\\':
			word, escaped = append(word, c), !escaped
		case c == '"':
			quoted = !quoted
		case !quoted && c == '#' && len(word) == 0:
			return words, nil
		case quoted || c != ' ' && c != '\t':
			word = append(word, c)
		case len(word) > 0:
			words, word = append(words, string(word)), word[:0]
		}
	}
	if quoted || len(word) > 0 {
		return nil, errors.New("the line ends inside quotes or after a backslash")
	}
	return words, nil
}

func (r *rule) setWho(s *schema.Schema, word string) (err error) {
	var known bool
	if r.who, known = whos[word]; known {
		if r.who == anonymous && r.level == Write {
			return errors.New("anonymous clients can never write")
		}
		return nil
	}
	switch key, value, _ := strings.Cut(word, "="); key {
	case "dn":
		r.who = oneDN
		r.name, err = normalize(s, key, value)
	case "group":
		r.who, r.name = group, value
		_, err = normalize(s, key, value)
	default:
		err = fmt.Errorf("a rule is for anyone, anonymous, users, self, dn=DN or group=DN, not %.60q", word)
	}
	return err
}

func (r *rule) narrow(s *schema.Schema, word string) (err error) {
	switch key, value, _ := strings.Cut(word, "="); {
	case key == "subtree" && r.subtree == "":
		r.subtree, err = normalize(s, key, value)
		return err
	case key == "attrs" && !r.listed:
		return r.list(s, value)
	}
	return fmt.Errorf("unexpected %.60q: a rule takes one subtree=DN and one attrs=NAME,NAME, with double quotes around spaces", word)
}

func (r *rule) list(s *schema.Schema, names string) error {
	r.listed = true
	for name := range strings.SplitSeq(names, ",") {
		switch name = strings.TrimSpace(name); {
		case name == "entry":
			r.entry = true
		case name == "secrets":
			r.secrets = true
		case s.Attribute(name) != nil:
			r.types = append(r.types, s.Attribute(name))
		default:
			return fmt.Errorf("unknown attribute %.60q", name)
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
