// Package match evaluates filters.
//
// A Matcher is a filter bound to a schema. It gives the three-valued answer of RFC 4511,
// and shows an index planner its tree of items. Start at Compile.
package match

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
)

// Result is the answer of a filter for one entry. Only True selects the entry;
// Undefined differs from False in that Not leaves it Undefined.
type Result uint8

// The three truth values.
const (
	False Result = iota
	True
	Undefined
)

// String returns "false", "true" or "undefined".
func (r Result) String() string { return [...]string{"false", "true", "undefined"}[min(r, Undefined)] }

// Entry is what a Matcher reads.
type Entry interface {
	// DN returns the entry's name. Only ":dn:" filters ask for it.
	DN() string
	// Test answers one item: True if the entry has an attribute that the item
	// Selects with a value that it Matches, and Undefined if the attribute is
	// hidden from the reader. It need not load values: see [Item.Keys].
	Test(item *Item) Result
}

// Matcher is a filter bound to a schema: a tree whose leaves are items.
// It is safe for concurrent use, and must not be changed.
type Matcher struct {
	Kind filter.Kind
	// Children are the operands of And, Or and Not.
	Children []*Matcher
	// Item is the leaf of every other kind. It is nil if the leaf is Undefined for
	// all entries: its attribute or rule is unknown or unfit, or its value invalid.
	Item *Item

	schema *schema.Schema
}

// Compile binds a filter to a schema. Unknown attributes are no error: they
// make their items Undefined. It fails with directory.ErrInvalidFilter for a
// malformed tree, or directory.ErrLimitExceeded.
func Compile(f filter.Filter, s *schema.Schema) (*Matcher, error) { return compile(f, s, 1) }

func compile(f filter.Filter, s *schema.Schema, depth int) (*Matcher, error) {
	m := &Matcher{Kind: f.Kind, schema: s}
	switch {
	case f.Kind > filter.Extensible, f.Kind == filter.Not && len(f.Children) != 1:
		return nil, &directory.Error{Code: directory.ErrInvalidFilter}
	case f.Kind > filter.Not:
		m.Item = newItem(f, s)
		return m, nil
	case depth > directory.MaxFilterDepth:
		return nil, directory.ErrLimitExceeded.Errorf("the filter nests deeper than the limit of %d", directory.MaxFilterDepth)
	}
	m.Children = make([]*Matcher, len(f.Children))
	for i, child := range f.Children {
		var err error
		if m.Children[i], err = compile(child, s, depth+1); err != nil {
			return nil, err
		}
	}
	return m, nil
}

// Match evaluates the filter for an entry.
func (m *Matcher) Match(e Entry) Result {
	switch {
	case m.Kind == filter.And:
		return m.combine(e, True, False)
	case m.Kind == filter.Or:
		return m.combine(e, False, True)
	case m.Kind == filter.Not:
		return [...]Result{False: True, True: False, Undefined: Undefined}[m.Children[0].Match(e)]
	case m.Item == nil:
		return Undefined
	}
	result := e.Test(m.Item)
	if result == False && m.Item.inDN && m.matchesDN(e.DN()) {
		return True
	}
	return result
}

func (m *Matcher) combine(e Entry, neutral, decisive Result) Result {
	result := neutral
	for _, child := range m.Children {
		switch child.Match(e) {
		case decisive:
			return decisive
		case Undefined:
			result = Undefined
		}
	}
	return result
}

func (m *Matcher) matchesDN(name string) bool {
	dn, err := directory.ParseDN(name)
	return err == nil && slices.ContainsFunc(slices.Concat(dn...), func(ava directory.AVA) bool {
		t := m.schema.Attribute(ava.Type)
		return t != nil && m.Item.Selects(schema.Description{Type: t}) && m.Item.Matches(ava.Value)
	})
}

// MatchEntry evaluates the filter for an entry that is wholly in memory.
func (m *Matcher) MatchEntry(e directory.Entry) Result {
	return m.Match(&loadedEntry{entry: e, schema: m.schema})
}

type loadedEntry struct {
	entry  directory.Entry
	schema *schema.Schema
}

func (e *loadedEntry) DN() string { return e.entry.DN }

func (e *loadedEntry) Test(item *Item) Result {
	for _, a := range e.entry.Attributes {
		if d, err := e.schema.Describe(a.Name); err == nil && item.Selects(d) && slices.ContainsFunc(a.Values, item.Matches) {
			return True
		}
	}
	return False
}

// Naming returns the filter for entries that have a normalised DN as a value of t, which must hold names.
func Naming(s *schema.Schema, t *schema.AttributeType, normalDN string) *Matcher {
	item := &Item{
		Kind: filter.Equal, Attribute: schema.Description{Type: t}, Keys: [][]byte{[]byte(normalDN)},
		rule: t.Equality(), test: func(value []byte) bool { return string(value) == normalDN },
	}
	return &Matcher{Kind: filter.Equal, Item: item, schema: s}
}
