package catalog

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	pb "github.com/repnode/repnode/proto"
)

// DefaultIndexes serve logins and group look-ups. The caller must not change them.
var DefaultIndexes = []string{ObjectClass, UID, "cn", "mail", "uidNumber", "gidNumber", Member, UniqueMember, MemberUID, EntryUUID}

// With returns the catalog after a transaction. A suffix must come with the
// first one and with no other. It does not look at any entry.
func (c *Catalog) With(suffix string, change *pb.ConfigChange) (*Catalog, error) {
	stored := proto.CloneOf(c.stored)
	switch {
	case suffix == "" && !c.Founded():
		return nil, directory.ErrInvalidDN.Errorf("the directory needs a suffix, such as dc=example,dc=com")
	case suffix != "" && c.Founded():
		return nil, directory.ErrUnwilling.Errorf("the directory already has the suffix %s", c.Suffix())
	case suffix != "":
		stored.Suffix = suffix
	}
	if change == nil {
		change = new(pb.ConfigChange)
	}
	set(&stored.Sid, change.Sid)
	set(&stored.AdminPassword, change.AdminPassword)
	set(&stored.HashCleartext, change.HashCleartext)
	set(&stored.Access, change.Access)
	set(&stored.AdminDn, change.AdminDn)
	editTimes(stored, change)
	if err := editLinks(stored, change); err != nil {
		return nil, err
	}
	if err := removeUnique(stored, c.Schema, change.RemoveUnique); err != nil {
		return nil, err
	}
	for _, name := range change.RemoveIndexes {
		if err := removeIndex(stored, c.Schema, name); err != nil {
			return nil, err
		}
	}
	s, err := shrink(c.Schema, change.RemoveSchema)
	if err == nil {
		s, err = extend(s, change.AddSchema)
	}
	if err != nil {
		return nil, err
	}
	stored.Schema = Definitions(s.UserDefinitions())
	if !proto.Equal(stored.Schema, c.stored.Schema) {
		stored.SchemaStamp = max(stored.SchemaStamp, change.SchemaStamp)
	}
	for _, index := range change.AddIndexes {
		if err := addIndex(stored, s, index); err != nil {
			return nil, err
		}
	}
	if err := editSafeguards(stored, s, change); err != nil {
		return nil, err
	}
	return assemble(stored, s)
}

// NeedsLevel2 reports whether a change has fields that the first release does not know.
func NeedsLevel2(c *pb.ConfigChange) bool {
	return changesSafeguards(c) || c != nil && (c.AdminDn != nil || len(c.LostSpans)+len(c.ClockMarks) > 0)
}

// Size returns the bytes that the settings take in the store.
func (c *Catalog) Size() int { return proto.Size(c.stored) }

func set[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}

// Definitions returns the logged form of defs.
func Definitions(defs []schema.Definition) *pb.SchemaDefinitions {
	return byKind(defs, schema.Definition.String)
}

// Removals returns the logged form of removing defs.
func Removals(defs []schema.Definition) *pb.SchemaDefinitions {
	return byKind(defs, func(def schema.Definition) string { return def.OID })
}

func byKind(defs []schema.Definition, text func(schema.Definition) string) *pb.SchemaDefinitions {
	texts := new(pb.SchemaDefinitions)
	for _, def := range defs {
		if def.Kind == schema.KindClass {
			texts.ObjectClasses = append(texts.ObjectClasses, text(def))
		} else {
			texts.AttributeTypes = append(texts.AttributeTypes, text(def))
		}
	}
	return texts
}

// Lookup returns the definition in s of the first of some names or OIDs that has one.
func Lookup(s *schema.Schema, kind schema.Kind, keys []string) (schema.Definition, bool) {
	for _, key := range keys {
		if t := s.Attribute(key); t != nil && kind == schema.KindAttribute {
			return t.Definition(), true
		}
		if class := s.Class(key); class != nil && kind == schema.KindClass {
			return class.Definition(), true
		}
	}
	return schema.Definition{}, false
}

// Schema returns the standard schema with the definitions that Definitions has encoded.
func Schema(texts *pb.SchemaDefinitions) (*schema.Schema, error) {
	return extend(schema.Standard(), texts)
}

func parse(texts *pb.SchemaDefinitions, read func(schema.Kind, string) (schema.Definition, error)) (defs []schema.Definition, _ error) {
	for i, text := range slices.Concat(texts.GetAttributeTypes(), texts.GetObjectClasses()) {
		kind := schema.KindAttribute
		if i >= len(texts.AttributeTypes) {
			kind = schema.KindClass
		}
		def, err := read(kind, text)
		if err != nil {
			return nil, err
		}
		defs = append(defs, def)
	}
	return defs, nil
}

func extend(s *schema.Schema, texts *pb.SchemaDefinitions) (*schema.Schema, error) {
	defs, err := parse(texts, schema.ParseDefinition)
	if err != nil || len(defs) == 0 {
		return s, err
	}
	return s.Extend(defs...)
}

func shrink(s *schema.Schema, names *pb.SchemaDefinitions) (*schema.Schema, error) {
	defs, err := parse(names, func(kind schema.Kind, name string) (schema.Definition, error) {
		return schema.Definition{Kind: kind, OID: name}, nil
	})
	if err != nil || len(defs) == 0 {
		return s, err
	}
	if s, err = s.Remove(defs...); err != nil {
		return nil, err
	}
	return s, checkRemoval(s)
}

// findIndex returns the type with this name, and the place of its index or -1.
func findIndex(stored *pb.StoredSettings, s *schema.Schema, name string) (*schema.AttributeType, int, error) {
	t := s.Attribute(name)
	if t == nil {
		return nil, 0, directory.ErrUnknownAttribute.Errorf("unknown attribute %q", name)
	}
	return t, slices.IndexFunc(stored.Indexes, func(index *pb.StoredIndex) bool { return index.Attribute == t.Name() }), nil
}

func removeIndex(stored *pb.StoredSettings, s *schema.Schema, name string) error {
	t, i, err := findIndex(stored, s, name)
	switch {
	case err != nil:
		return err
	case i < 0:
		return directory.ErrNoSuchAttribute.Errorf("%s has no index", t.Name())
	case t.Name() == Member || t.Name() == UniqueMember:
		return directory.ErrUnwilling.Errorf("the index of %s must stay: memberOf is derived from it", t.Name())
	case t.Name() == EntryUUID:
		return directory.ErrUnwilling.Errorf("the index of entryUUID must stay: it keeps UUIDs unique")
	case needsIndex(stored.Safeguards, t.Name()):
		return directory.ErrUnwilling.Errorf("the index of %s must stay while references or a uniqueness rule need it", t.Name())
	}
	stored.Indexes = slices.Delete(stored.Indexes, i, i+1)
	return nil
}

func addIndex(stored *pb.StoredSettings, s *schema.Schema, want *pb.IndexDefinition) error {
	t, i, err := findIndex(stored, s, want.GetAttribute())
	switch {
	case err != nil:
		return err
	case Derived(t.Name()):
		return directory.ErrUnwilling.Errorf("%s is not stored, so it cannot have an index of its own", t.Name())
	case want.Substrings && t.Substrings() == nil:
		return directory.ErrInappropriateMatch.Errorf("%s has no substrings rule", t.Name())
	}
	number := func() uint64 { stored.LastIndex++; return stored.LastIndex }
	if i < 0 {
		i, stored.Indexes = len(stored.Indexes), append(stored.Indexes, &pb.StoredIndex{Attribute: t.Name()})
		if t.Name() != EntryUUID && t.Name() != EntryCSN {
			stored.Indexes[i].Ordered = number()
		}
	}
	if index := stored.Indexes[i]; !want.Substrings {
		index.Grams = 0
	} else if index.Grams == 0 {
		index.Grams = number()
	}
	return nil
}
