// Package catalog holds a group's settings, and what follows from them: the
// schema, the names under the suffix, and the index keys of a value.
//
// A Catalog never changes, and the same edits give the same bytes on every node.
// Start at Catalog.With.
package catalog

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Settings is a group's configuration.
type Settings struct {
	Suffix string
	SID    uint16
	// AdminPassword is a hash.
	AdminPassword string
	// HashCleartext asks the service to hash passwords that arrive in the clear.
	HashCleartext bool
	// Access is the text of the access rules, which the store does not read.
	Access  string
	Indexes []Index
	// Schema holds the definitions beyond the standard ones.
	Schema []schema.Definition
}

// Index asks for an index on one attribute type, with all its options but not its subtypes.
type Index struct {
	Attribute string
	// Substrings makes it serve filters such as (cn=*lace*) too, for about one key per character.
	Substrings bool
}

// NumberedIndex is an Index with the numbers of its keys. entryUUID and
// entryCSN have none, since the layout has key spaces for them.
type NumberedIndex struct {
	Index
	Ordered, Grams, Referrers layout.Index
}

// Catalog is one state of the settings.
type Catalog struct {
	Schema *schema.Schema
	stored *pb.StoredSettings

	suffix       directory.DN
	normalSuffix string
	// lastAuthor is a DN as it was given and as it is stored.
	lastAuthor atomic.Pointer[[2]string]
	parents    parents
	indexes    []NumberedIndex
	links      []*Link
	merges     bool
	lost       []csn.Span
	// kinds holds every attribute type under its stored name.
	kinds map[string]*Kind
	// quickKinds holds the latest of them that has been asked for with each quickHash.
	quickKinds [256]atomic.Pointer[Kind]
	// computed holds those of Computed.
	computed []*Kind
	// provisional holds the OIDs of Schema.Provisional.
	provisional map[string]bool
	guards
}

// Empty returns the catalog of a store that has not seen its group's first transaction.
var Empty = sync.OnceValue(func() *Catalog {
	c, err := assemble(new(pb.StoredSettings), schema.Standard())
	if err != nil {
		panic(fmt.Sprintf("catalog: empty settings: %v", err))
	}
	return c
})

// Decode reverses Encode.
func Decode(value string) (*Catalog, error) {
	c, err := decode(value)
	if err != nil {
		return nil, fmt.Errorf("%w: settings: %s", pebbledb.ErrDamaged, err.Error())
	}
	return c, nil
}

func decode(value string) (*Catalog, error) {
	stored := new(pb.StoredSettings)
	if err := proto.Unmarshal([]byte(value), stored); err != nil {
		return nil, err
	}
	s, err := Schema(stored.Schema)
	if err != nil {
		return nil, err
	}
	return assemble(stored, s)
}

// Encode returns the stored form.
func (c *Catalog) Encode() (string, error) {
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(c.stored)
	return string(encoded), err
}

func assemble(stored *pb.StoredSettings, s *schema.Schema) (_ *Catalog, err error) {
	if stored.Sid > uint32(directory.MaxSID) {
		return nil, directory.ErrConstraint.Errorf("SID %d is above the highest, %d", stored.Sid, directory.MaxSID)
	}
	c := &Catalog{Schema: s, stored: stored, kinds: map[string]*Kind{}}
	if c.suffix, err = s.ParseDN(stored.Suffix); err != nil {
		return nil, err
	}
	normal, err := s.NormalizeDN(nil, c.suffix)
	if err != nil {
		return nil, err
	}
	c.normalSuffix = string(normal)
	for _, t := range s.Attributes() {
		kind := &Kind{Description: schema.Description{Type: t}}
		kind.Name = kind.String()
		c.kinds[kind.Name] = kind
	}
	for _, index := range stored.Indexes {
		t := s.Attribute(index.Attribute)
		if t == nil || t.Name() != index.Attribute {
			return nil, directory.ErrUnwilling.Errorf("%s has an index; remove that first", index.Attribute)
		}
		kind := c.kindOfType(t)
		kind.Ordered, kind.Grams, kind.Referrers = layout.Index(index.Ordered), layout.Index(index.Grams), layout.Index(index.Referrers)
		c.indexes = append(c.indexes, NumberedIndex{Index{index.Attribute, index.Grams != 0}, kind.Ordered, kind.Grams, kind.Referrers})
	}
	for _, name := range [...]string{EntryUUID, EntryCSN, EntryDN, SubschemaSubentry, HasSubordinates, ContextCSN, MemberOf} {
		c.computed = append(c.computed, c.kinds[name])
	}
	c.links = make([]*Link, len(stored.Links))
	c.merges = slices.ContainsFunc(stored.Links, func(l *pb.StoredLink) bool { return l.GetDefinition().GetMerge() })
	for i, link := range stored.Links {
		if c.links[i], err = c.parseLink(link); err != nil {
			return nil, err
		}
	}
	c.provisional = map[string]bool{}
	for _, def := range s.Provisional() {
		c.provisional[def.OID] = true
	}
	for _, kind := range c.kinds {
		kind.provisional = c.provisional[kind.Type.OID()]
		kind.namesDefinitions = kind.Comparable() && strings.HasPrefix(kind.Type.Equality().Name(), "objectIdentifier")
	}
	return c, cmp.Or(c.assembleTimes(), c.assembleGuards())
}

// Founded reports whether the group's first transaction has set the suffix.
func (c *Catalog) Founded() bool { return len(c.suffix) > 0 }

// Suffix returns the DN of the topmost entry.
func (c *Catalog) Suffix() string { return c.stored.Suffix }

// Access returns the text of the access rules.
func (c *Catalog) Access() string { return c.stored.Access }

// AdminPassword returns the hash of the administrator's password, or "".
func (c *Catalog) AdminPassword() string { return c.stored.AdminPassword }

// HashCleartext reports whether passwords that arrive in the clear are to be hashed.
func (c *Catalog) HashCleartext() bool { return c.stored.HashCleartext }

// SID returns the group's server ID.
func (c *Catalog) SID() directory.SID { return directory.SID(c.stored.Sid) }

// Settings returns a copy of the settings.
func (c *Catalog) Settings() Settings {
	s := Settings{
		Suffix: c.stored.Suffix, SID: uint16(c.stored.Sid), AdminPassword: c.stored.AdminPassword,
		HashCleartext: c.stored.HashCleartext, Access: c.stored.Access, Schema: c.Schema.UserDefinitions(),
	}
	for _, index := range c.indexes {
		s.Indexes = append(s.Indexes, index.Index)
	}
	return s
}

// Indexes lists the indexes. The list must not be changed.
func (c *Catalog) Indexes() []NumberedIndex { return c.indexes }

// Numbers lists the index numbers in use.
func (c *Catalog) Numbers() (numbers []layout.Index) {
	for _, index := range c.indexes {
		numbers = append(numbers, index.Ordered, index.Grams, index.Referrers)
	}
	return slices.DeleteFunc(numbers, func(n layout.Index) bool { return n == 0 })
}
