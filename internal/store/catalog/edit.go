package catalog

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/spelling"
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
	set(&stored.KeepHistoryMicros, change.KeepHistoryMicros)
	set(&stored.HistoryLimitBytes, change.HistoryLimitBytes)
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
	s, err := editSchema(stored, c.Schema, change)
	if err != nil {
		return nil, err
	}
	if !proto.Equal(stored.Schema, c.stored.Schema) {
		stored.SchemaStamp = max(stored.SchemaStamp, change.SchemaStamp)
	}
	if err := addMacros(stored, change.AddOidMacros); err != nil {
		return nil, err
	}
	for _, index := range change.AddIndexes {
		if err := addIndex(stored, s, index); err != nil {
			return nil, err
		}
	}
	if err := cmp.Or(editSafeguards(stored, s, change), editPeople(stored, s, change)); err != nil {
		return nil, err
	}
	noteDeclined(stored, s, change)
	return assemble(stored, s)
}

// NeedsLevel2 reports whether a change has a field that the first release does not know.
func NeedsLevel2(c *pb.ConfigChange) bool {
	return changesSafeguards(c) || changesPeople(c) || c != nil && (c.AdminDn != nil || c.KeepHistoryMicros != nil || c.HistoryLimitBytes != nil) ||
		c.GetAddLink().GetMerge() || len(c.GetLostSpans())+len(c.GetClockMarks()) > 0 || len(c.GetAddOidMacros()) > 0 || HasVariants(c.GetAddSchema()) || HasVariants(c.GetRemoveSchema())
}

// Size returns the bytes that the settings take in the store.
func (c *Catalog) Size() int { return proto.Size(c.stored) }

func set[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}

// findIndex returns the type with this name, and the place of its index or -1.
func findIndex(stored *pb.StoredSettings, s *schema.Schema, name string) (*schema.AttributeType, int, error) {
	t := s.Attribute(name)
	if t == nil {
		return nil, 0, directory.ErrUnknownAttribute.Errorf("%s", spelling.Attribute(s, name))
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
