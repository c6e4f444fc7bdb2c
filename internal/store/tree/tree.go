// Package tree reads and edits the entries in a key space.
//
// The master's planner and every node's Apply change entries through the same
// Editor, so what was judged is what is stored. Start at Tree for reading and
// at Editor for writing.
package tree

import (
	"cmp"
	"fmt"
	"iter"
	"slices"

	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Tree is the directory in one state of the key space.
type Tree struct {
	KV      kv.Reader
	Catalog *catalog.Catalog
	// LastID is the highest ID of this state. Cache may know of later entries, which are not in it.
	LastID layout.ID
	Cache  *Cache
	// HasBlocks is set if KV has all blocks of values.
	HasBlocks bool
}

// Entry is a stored entry with its ID.
type Entry struct {
	ID layout.ID
	*layout.Entry
}

// Find returns the entry with this ID, and whether there is one.
func (t Tree) Find(id layout.ID) (Entry, bool, error) {
	value, found, err := t.KV.Get(layout.EntryKey(id))
	if err != nil || !found {
		return Entry{}, false, err
	}
	e, err := Decode(id, value)
	return e, err == nil, err
}

// MissingError is the damage that Load finds.
type MissingError struct{ ID layout.ID }

func (e MissingError) Error() string {
	return fmt.Sprintf("%v: entry %d is missing", pebbledb.ErrDamaged, e.ID)
}

func (e MissingError) Unwrap() error { return pebbledb.ErrDamaged }

// Load returns an entry that another key refers to, so that its absence is damage.
func (t Tree) Load(id layout.ID) (Entry, error) { return t.LoadSome(id, new(layout.Entry), nil) }

// LoadSome is Load that decodes as layout.Entry.DecodeSome does.
func (t Tree) LoadSome(id layout.ID, into *layout.Entry, keep func(name string) bool) (Entry, error) {
	value, found, err := t.KV.Get(layout.EntryKey(id))
	if err == nil && !found {
		err = MissingError{id}
	}
	if err != nil {
		return Entry{}, err
	}
	return DecodeSome(id, value, into, keep)
}

// Decode returns the entry that is stored as value.
func Decode(id layout.ID, value string) (Entry, error) {
	return DecodeSome(id, value, new(layout.Entry), nil)
}

// DecodeSome is Decode as layout.Entry.DecodeSome does it.
func DecodeSome(id layout.ID, value string, into *layout.Entry, keep func(name string) bool) (Entry, error) {
	if err := into.DecodeSome(value, keep); err != nil {
		return Entry{}, fmt.Errorf("entry %d: %w", id, err)
	}
	return Entry{id, into}, nil
}

// Entries yields the entries in order of ID, from first on.
func (t Tree) Entries(first layout.ID) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for pair, err := range kv.Walk(t.KV, kv.Span{Start: layout.EntryKey(first), End: layout.Entries.Span().End}) {
			var e Entry
			var id uint64
			if err == nil {
				id, _, err = layout.KeyNumber(pair.Key)
			}
			if err == nil {
				e, err = Decode(layout.ID(id), pair.Value)
			}
			if !yield(e, err) || err != nil {
				return
			}
		}
	}
}

// WithUUID returns the ID of the live entry with this UUID, or layout.Root.
func (t Tree) WithUUID(u layout.UUID) (layout.ID, error) { return t.follow(layout.UUIDKey(u)) }

// Child returns the ID of the entry with this parent and normalised RDN, or layout.Root.
func (t Tree) Child(parent layout.ID, name string) (layout.ID, error) {
	return t.follow(layout.NameKey(parent, name))
}

func (t Tree) follow(key string) (layout.ID, error) {
	value, found, err := t.KV.Get(key)
	if err != nil || !found {
		return layout.Root, err
	}
	return layout.DecodeID(value)
}

// HasChildren reports whether any entry lies below this one.
func (t Tree) HasChildren(id layout.ID) (bool, error) {
	_, found, err := kv.First(t.KV, layout.Children(id))
	return found, err
}

// Values returns all values of an attribute of entry id, in the order that they were added.
func (t Tree) Values(id layout.ID, a layout.Attribute) ([]string, error) {
	if a.Spilled == 0 {
		return a.Values, nil
	}
	if t.HasBlocks {
		return t.Runs(id, a).all()
	}
	var spilled []layout.Value
	for value, err := range t.Spilled(id, a.Name) {
		if err != nil {
			return nil, err
		}
		spilled = append(spilled, value)
	}
	if err := checkCount(id, a, len(spilled)); err != nil {
		return nil, err
	}
	slices.SortFunc(spilled, layout.ByOrder)
	return layout.Texts(spilled), nil
}

// Spilled yields the values of a spilled attribute in bounded memory, in no useful order.
func (t Tree) Spilled(id layout.ID, attribute string) iter.Seq2[layout.Value, error] {
	return func(yield func(layout.Value, error) bool) {
		for pair, err := range kv.Walk(t.KV, layout.ValuesOf(id, attribute)) {
			var value layout.Value
			if err == nil {
				value, err = layout.DecodeValue(pair.Value)
			}
			if !yield(value, err) || err != nil {
				return
			}
		}
	}
}

// EachValue visits the values of an attribute in bounded memory, in no useful order.
func (t Tree) EachValue(id layout.ID, a layout.Attribute, visit func(value string) error) error {
	for _, value := range a.Values {
		if err := visit(value); err != nil {
			return err
		}
	}
	if a.Spilled == 0 {
		return nil
	}
	for value, err := range t.Spilled(id, a.Name) {
		if err == nil {
			err = visit(value.Text)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Lookup returns the value of an attribute that has this normal form, and whether
// there is one. It costs the same however many values have been spilled.
func (t Tree) Lookup(id layout.ID, a layout.Attribute, normal string) (string, bool, error) {
	if a.Spilled > 0 {
		value, found, err := t.spilledValue(layout.ValueKey(id, a.Name, normal))
		return value.Text, found, err
	}
	kind, err := t.Catalog.Kind(a.Name)
	if err != nil {
		return "", false, err
	}
	for _, value := range a.Values {
		if have, err := kind.Normal(value); err != nil || have == normal {
			return value, err == nil, err
		}
	}
	return "", false, nil
}

func (t Tree) spilledValue(key string) (layout.Value, bool, error) {
	stored, found, err := t.KV.Get(key)
	if err != nil || !found {
		return layout.Value{}, false, err
	}
	value, err := layout.DecodeValue(stored)
	return value, err == nil, err
}

// IndexKeys emits every key that e has in the i space.
func (t Tree) IndexKeys(e Entry, emit func(key string)) error {
	t.classKey(e, emit)
	return t.eachValueOf(e, (*catalog.Kind).Indexed, func(kind *catalog.Kind, value string) error { return kind.Keys(e.ID, value, emit) })
}

// eachValueOf visits the values of those attributes of e that are wanted.
func (t Tree) eachValueOf(e Entry, wanted func(*catalog.Kind) bool, visit func(*catalog.Kind, string) error) error {
	for _, a := range e.Attributes {
		kind, err := t.Catalog.SharedKind(a.Name)
		if err == nil && wanted(kind) {
			err = t.EachValue(e.ID, a, func(value string) error { return visit(kind, value) })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// EachValueOfType visits the values that e has of the type with a stored name, under any options.
func (t Tree) EachValueOfType(e Entry, name string, visit func(value string) error) error {
	return t.eachValueOf(e, func(kind *catalog.Kind) bool { return kind.Type.Name() == name }, func(_ *catalog.Kind, value string) error { return visit(value) })
}

// Holders lists the entries that have a value, by the ordered index of its kind. One with it under several options comes as often.
func (t Tree) Holders(kind catalog.Kind, normal string) ([]layout.ID, error) {
	// These share one allocation.
	var found struct {
		ids    []layout.ID
		damage error
		first  [4]layout.ID
	}
	found.ids = found.first[:0]
	err := t.KV.Visit(kind.Ordered.Equal(normal, 0), func(key, _ string) bool {
		id, err := layout.Owner(kv.Pair{Key: key})
		found.ids, found.damage = append(found.ids, id), err
		return err == nil
	})
	return found.ids, cmp.Or(err, found.damage)
}

func (t Tree) classKey(e Entry, emit func(key string)) {
	if i := e.Find(catalog.ObjectClass); i >= 0 {
		t.Catalog.ClassKey(e.ID, e.Attributes[i].Values, emit)
	}
}
