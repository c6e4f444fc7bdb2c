package match

import (
	"bytes"
	"slices"
	"sync"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/names"
)

// Item is a leaf of a compiled filter: a question about one attribute's values.
// It must not be changed.
type Item struct {
	// Kind is that of the filter, except that an Approximate or Extensible filter
	// that amounts to plain equality is Equal.
	Kind filter.Kind
	// Attribute selects its subtypes too. Its Type is nil in an Extensible filter that names only a rule.
	Attribute schema.Description
	// Keys holds the assertion in normal form, for the types that the item Indexes.
	//
	//   - Equal: a value matches if it equals any key. There are several only for
	//     an object class, whose subclasses match too, and none for an assertion
	//     that names a certificate by its fields.
	//   - GreaterOrEqual and LessOrEqual: the one bound, which is inclusive.
	//   - Substrings: the prefix, the inner pieces and the suffix. The first and
	//     the last are always there, and may be empty.
	//   - Other kinds have none.
	Keys [][]byte
	// InChain is the normalised DN that the in-chain rule asks for, or "". Matches tests a chain's first link only.
	InChain string

	rule *schema.Rule
	test schema.Test
	inDN bool
}

// Selects reports whether the item looks at this attribute of an entry.
func (it *Item) Selects(d schema.Description) bool {
	if it.Attribute.Type == nil {
		return it.rule.AppliesTo(d.Type)
	}
	return it.Attribute.Includes(d)
}

// InDN reports whether the item looks at the entry's name too.
func (it *Item) InDN() bool { return it.inDN }

// Indexes reports whether an index of the type's normal forms can answer the
// item: by Keys, or for Present by any value.
func (it *Item) Indexes(t *schema.AttributeType) bool {
	return it.Kind == filter.Present || it.Keys != nil && it.rule.SharesForm(t)
}

var buffers = sync.Pool{New: func() any { return new([256]byte) }}

// Matches reports whether a value of a selected attribute satisfies the item.
func (it *Item) Matches(value string) bool {
	if it.Kind == filter.Present {
		return true
	}
	buffer := buffers.Get().(*[256]byte)
	defer buffers.Put(buffer)
	normal, err := it.rule.Normalize(buffer[:0], value)
	return err == nil && it.test(normal)
}

// newItem returns nil for an item that is always Undefined.
func newItem(f filter.Filter, s *schema.Schema) *Item {
	it := &Item{Kind: f.Kind, inDN: f.Kind == filter.Extensible && f.DNAttributes}
	if f.Attribute != "" || f.Kind != filter.Extensible {
		var err error
		if it.Attribute, err = s.Select(f.Attribute); err != nil {
			return nil
		}
	}
	if f.Kind == filter.Present {
		return it
	}
	t := it.Attribute.Type
	if it.rule = chooseRule(f, t, s); it.rule == nil {
		return nil
	}
	if t != nil && it.rule == t.Equality() && !it.inDN {
		it.Kind = filter.Equal
	}
	if err := it.assert(f, s); err != nil {
		return nil
	}
	return it
}

func chooseRule(f filter.Filter, t *schema.AttributeType, s *schema.Schema) *schema.Rule {
	switch {
	case f.Kind == filter.Extensible && f.Rule != "":
		if rule := s.Rule(f.Rule); rule != nil && (t == nil || rule.AppliesTo(t) || rule.Name() == "inChainMatch" && names.HeldBy(t)) {
			return rule
		}
		return nil
	case t == nil:
		return nil
	case f.Kind == filter.Substrings:
		return t.Substrings()
	case f.Kind == filter.GreaterOrEqual, f.Kind == filter.LessOrEqual:
		return t.Ordering()
	case f.Kind == filter.Approximate:
		return t.Approximate()
	}
	return t.Equality()
}

func (it *Item) assert(f filter.Filter, s *schema.Schema) (err error) {
	if it.rule == s.Rule("inChainMatch") && it.Attribute.Type != nil {
		key, err := it.rule.Key(f.Value)
		if it.InChain = string(key); err != nil {
			return err
		}
	}
	switch it.Kind {
	case filter.Substrings:
		it.Keys, it.test, err = it.rule.AssertSubstrings(slices.Concat([]string{f.Initial}, f.Any, []string{f.Final}))
		return err
	case filter.Approximate, filter.Extensible:
		// With ":dn:", (objectClass:dn:=person) is no plain equality, but still finds the subclasses.
		if it.rule != s.Attribute("objectClass").Equality() || it.Attribute.Type == nil {
			it.test, err = it.rule.Assert(f.Value)
			return err
		}
	}
	if !it.rule.Keyed(f.Value) {
		it.test, err = it.rule.Assert(f.Value)
		return err
	}
	key, err := it.rule.Key(f.Value)
	if err != nil {
		return err
	}
	it.Keys = [][]byte{key}
	switch it.Kind {
	case filter.GreaterOrEqual:
		it.test = func(value []byte) bool { return bytes.Compare(value, key) >= 0 }
	case filter.LessOrEqual:
		it.test = func(value []byte) bool { return bytes.Compare(value, key) <= 0 }
	default:
		it.addSubclasses(f.Value, s)
		keys := it.Keys
		it.test = func(value []byte) bool {
			return slices.ContainsFunc(keys, func(key []byte) bool { return bytes.Equal(value, key) })
		}
		if it.Kind != filter.Equal {
			it.Keys = nil
		}
	}
	return nil
}

// addSubclasses lets (objectClass=person) find an entry that lists only inetOrgPerson.
func (it *Item) addSubclasses(name string, s *schema.Schema) {
	if t := it.Attribute.Type; t != s.Attribute("objectClass") && t != s.Attribute("structuralObjectClass") {
		return
	}
	if class := s.Class(name); class != nil {
		it.Keys = nil
		for _, subclass := range class.Subclasses() {
			it.Keys = append(it.Keys, []byte(subclass.OID()))
		}
	}
}
