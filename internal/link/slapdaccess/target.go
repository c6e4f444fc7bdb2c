package slapdaccess

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service/schemaedit"
	"github.com/repnode/repnode/internal/store/catalog"
)

// style is how slapd compares a DN.
type style uint8

const (
	exact style = iota
	subtree
	children
	oneLevel
	regex
)

var (
	styles = map[string]style{
		"": exact, "exact": exact, "base": exact, "baseobject": exact, "sub": subtree, "subtree": subtree,
		"children": children, "one": oneLevel, "onelevel": oneLevel, "regex": regex,
	}
	entryScopes = map[style]string{exact: "base", subtree: "subtree", children: "children", oneLevel: "one"}
	matchAll    = []string{".*", ".*$", "^.*", "^.*$"}

	errNoPatterns = errors.New("rules have no regular expressions")
)

// target is what a directive is about.
type target struct {
	// text is as a rule spells it, and is empty for everything.
	text string
	// These say whether it covers the entry itself, userPassword, any secret, and any state of an account.
	entry, password, secrets, state bool
}

func (t *translator) target(words []string) (what target, _ error) {
	what = target{entry: true, password: true, secrets: true, state: true}
	var parts []string
	for _, word := range words {
		key, value, _ := strings.Cut(word, "=")
		kind, modifier, _ := strings.Cut(strings.ToLower(key), ".")
		var part string
		var err error
		switch how, known := styles[modifier]; {
		case word == "*", kind == "dn" && (value == "*" || how == regex && slices.Contains(matchAll, value)):
		case kind == "dn" && how == regex:
			err = errNoPatterns
		case kind == "dn" && known:
			part, err = t.place(how, value)
		case kind == "filter":
			part, err = t.filter(value)
		case kind == "attrs", kind == "attr":
			part, err = t.attributes(value, &what)
		case strings.HasPrefix(kind, "val"):
			err = errors.New("rules cannot tell one value from another")
		default:
			err = fmt.Errorf("rules have no %s", key)
		}
		if err != nil || t.current.Reason != "" {
			return what, err
		}
		parts = append(parts, part)
	}
	what.text = strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), " ")
	return what, nil
}

// place returns the scope of a rule, or gives the reason why the directive is about no entry of the directory.
func (t *translator) place(how style, dn string) (string, error) {
	written, normal, err := t.normal(dn)
	_, parent, _ := strings.Cut(t.top, ",")
	switch above := normal != t.top && names.Within(t.top, normal); {
	case how == exact && (dn == "" || strings.EqualFold(dn, "cn=Subschema")):
		t.current.Reason = "everybody may read the root DSE and the schema"
	case err != nil && !strings.HasSuffix(strings.ToLower(dn), "cn=config"):
		return "", err
	case err == nil && (above && how != exact && how != oneLevel || normal == t.top && how == subtree):
	case err == nil && above && how == oneLevel && normal == parent:
		return access.Word("base", t.Suffix), nil
	case err != nil || !names.Within(normal, t.top):
		t.current.Reason = "it is about entries outside " + t.Suffix
	default:
		return access.Word(entryScopes[how], written), nil
	}
	return "", nil
}

func (t *translator) filter(text string) (string, error) {
	parsed, err := filter.Parse(text)
	if err == nil {
		err = t.checkFilter(parsed)
	}
	return access.Word("filter", parsed.String()), err
}

// checkFilter refuses a test that could come out otherwise here.
func (t *translator) checkFilter(f filter.Filter) error {
	for _, child := range f.Children {
		if err := t.checkFilter(child); err != nil {
			return err
		}
	}
	name, _, _ := strings.Cut(f.Attribute, ";")
	switch attribute := t.attribute(name); {
	case f.Kind == filter.Approximate:
		return errors.New("~= matches other values here")
	case attribute == nil, !catalog.Derived(attribute.Name()), attribute.Name() == catalog.EntryDN:
		return nil
	case attribute.Name() != catalog.MemberOf || t.MemberOf == nil || f.Kind != filter.Equal:
		return fmt.Errorf("this test of %s has other results here", attribute.Name())
	}
	g := *t.MemberOf
	g.DN, g.Source, g.ByMemberOf = f.Value, t.current.Source, true
	t.Groups = append(t.Groups, g)
	return nil
}

// attribute returns the type with a name. If only slapd has it built in, it becomes part of the schema.
func (t *translator) attribute(name string) *schema.AttributeType {
	if defs := schemaedit.FromSlapd(t.Schema, schema.KindAttribute, name); len(defs) > 0 {
		if extended, err := t.Schema.Extend(defs...); err == nil {
			t.Schema, t.Definitions = extended, append(t.Definitions, defs...)
		}
	}
	return t.Schema.Attribute(name)
}

func (t *translator) attributes(text string, what *target) (string, error) {
	var list []string
	*what = target{}
	for name := range strings.SplitSeq(text, ",") {
		switch name = strings.TrimSpace(name); {
		case strings.EqualFold(name, "entry"), strings.EqualFold(name, "children"):
			list = append(list, strings.ToLower(name))
		case t.attribute(name) != nil:
			list = append(list, t.attribute(name).Name())
		case t.Schema.Class(strings.TrimLeft(name, "@+")) == nil:
			return "", fmt.Errorf("%.80q is no attribute type or object class, and rules take nothing else", name)
		case t.Schema.Class(strings.TrimLeft(name, "@+")).Name() == "extensibleObject":
			*what = target{entry: true, password: true, secrets: true, state: true}
			return "", nil
		default:
			list = append(list, t.allowedBy(strings.TrimLeft(name, "@+"))...)
		}
	}
	var distinct []string
	for _, name := range list {
		if slices.Contains(distinct, name) {
			continue
		}
		distinct, what.entry = append(distinct, name), what.entry || name == "entry"
		if attribute := t.Schema.Attribute(name); attribute != nil {
			what.password = what.password || t.Schema.Attribute(password.Attribute).Is(attribute)
			what.secrets, what.state = what.secrets || attribute.Secret(), what.state || slices.Contains(account.State, name)
		}
	}
	return "attrs=" + strings.Join(distinct, ","), nil
}

// allowedBy lists the attributes of a class and of its superclasses.
func (t *translator) allowedBy(class string) (list []string) {
	def := t.Schema.Class(class).Definition()
	for _, name := range slices.Concat(def.Must, def.May) {
		list = append(list, t.Schema.Attribute(name).Name())
	}
	for _, super := range def.Sup {
		list = append(list, t.allowedBy(super)...)
	}
	return list
}
