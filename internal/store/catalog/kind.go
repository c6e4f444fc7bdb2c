package catalog

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/store/layout"
)

// The attributes that the store gives a meaning, under their stored names.
const (
	ObjectClass  = "objectClass"
	Member       = "member"
	UniqueMember = "uniqueMember"
	UID          = "uid"
	MemberUID    = "memberUid"

	EntryUUID       = "entryUUID"
	EntryCSN        = "entryCSN"
	StructuralClass = "structuralObjectClass"
	CreatorsName    = "creatorsName"
	CreateTimestamp = "createTimestamp"
	ModifiersName   = "modifiersName"
	ModifyTimestamp = "modifyTimestamp"

	EntryDN           = "entryDN"
	HasSubordinates   = "hasSubordinates"
	SubschemaSubentry = "subschemaSubentry"
	ContextCSN        = "contextCSN"
	MemberOf          = "memberOf"
)

// Maintained reports whether the store writes this attribute into entries by itself.
func Maintained(name string) bool {
	return name == EntryUUID || name == EntryCSN || name == StructuralClass || Provenance(name)
}

// Provenance reports whether this attribute says who has made or last changed an entry, or when.
func Provenance(name string) bool {
	return name == CreatorsName || name == CreateTimestamp || name == ModifiersName || name == ModifyTimestamp
}

// Signs reports whether this attribute is one of the two that every modify sets.
func Signs(name string) bool { return name == ModifiersName || name == ModifyTimestamp }

// Derived reports whether this attribute is computed when it is read, and never stored.
func Derived(name string) bool {
	switch name {
	case EntryDN, HasSubordinates, SubschemaSubentry, ContextCSN, MemberOf:
		return true
	}
	return false
}

// Kind is an attribute description with the indexes of its type.
type Kind struct {
	schema.Description
	// Name is the stored name.
	Name           string
	Ordered, Grams layout.Index
	// Referrers is the index by which the values follow the entries that they name.
	Referrers layout.Index
	// Judged is set if the master reads the ordered index to judge a write.
	Judged bool
	// provisional is set if its type is, and namesDefinitions if its values are compared by the OID that they name.
	provisional, namesDefinitions bool
}

// Kind resolves an attribute's name in any spelling, and is fastest for the stored one.
func (c *Catalog) Kind(name string) (Kind, error) {
	if kind := c.storedKind(name); kind != nil {
		return *kind, nil
	}
	d, err := c.Schema.Describe(name)
	if err != nil {
		return Kind{}, err
	}
	return c.KindOf(d), nil
}

// storedKind returns the kind with exactly this name, or nil. Every attribute of every
// entry that is read or written comes here, and the map alone would take five times as long.
func (c *Catalog) storedKind(name string) *Kind {
	if name == "" {
		return nil
	}
	quick := &c.quickKinds[quickHash(name)]
	kind := quick.Load()
	if kind == nil || kind.Name != name {
		if kind = c.kinds[name]; kind != nil {
			quick.Store(kind)
		}
	}
	return kind
}

func quickHash(name string) byte {
	return byte(len(name))*31 + name[0]*13 + name[len(name)/2]*5 + name[len(name)-1]
}

// SharedKind is Kind without the copying. It keeps nothing of name, and the result must not be changed.
func (c *Catalog) SharedKind(name string) (*Kind, error) {
	if kind := c.storedKind(name); kind != nil {
		return kind, nil
	}
	kind, err := c.Kind(strings.Clone(name))
	if err != nil {
		return nil, err
	}
	return &kind, nil
}

// Computed lists the attributes that an entry has besides its stored list. They must not be changed.
func (c *Catalog) Computed() []*Kind { return c.computed }

// KindOf returns the kind of a description from c's schema.
func (c *Catalog) KindOf(d schema.Description) Kind {
	kind := *c.kindOfType(d.Type)
	kind.Options, kind.Name = d.Options, kind.Name+d.Options
	return kind
}

func (c *Catalog) kindOfType(t *schema.AttributeType) *Kind {
	return c.storedKind(schema.Description{Type: t}.String())
}

var scratch = sync.Pool{New: func() any { return new([256]byte) }}

// Normal returns the form in which value is compared.
func (k *Kind) Normal(value string) (string, error) {
	buf := scratch.Get().(*[256]byte)
	defer scratch.Put(buf)
	normal, err := k.Type.Normalize(buf[:0], value)
	if string(normal) == value {
		return value, err
	}
	return string(normal), err
}

// Comparable reports whether single values can be added and deleted.
func (k *Kind) Comparable() bool { return k.Type.Equality() != nil }

// Mention words value number i of a request for a message, without giving away a secret.
func (k *Kind) Mention(i int, value string) string {
	if k.Type.Secret() || len(value) > 200 {
		return fmt.Sprintf("value number %d of the request", i+1)
	}
	return fmt.Sprintf("the value %q", value)
}

// Indexed reports whether each value has index keys of its own. Those of objectClass share one: see ClassKey.
func (k *Kind) Indexed() bool { return k.Ordered != 0 && k.Name != ObjectClass }

// Keys emits the index keys of one value of entry id, each once. The kind must be Indexed.
func (k *Kind) Keys(id layout.ID, value string, emit func(key string)) error {
	normal, err := k.Normal(value)
	if err != nil {
		return err
	}
	emit(k.Ordered.Key(normal, id, k.Options))
	if k.Referrers != 0 {
		emit(k.Referrers.WholeKey(k.ReferenceTerm(normal), id, k.Options))
	}
	if k.Grams == 0 {
		return nil
	}
	grams := []string{""}
	if len(normal) <= layout.MaxGramValue {
		grams = gramsOf(normal)
	}
	tag := layout.GramTag(k.Options, normal)
	for _, gram := range grams {
		emit(k.Grams.Key(gram, id, tag))
	}
	return nil
}

// JudgedKeys emits those of the Keys that the master reads to judge a write.
func (k *Kind) JudgedKeys(id layout.ID, value string, emit func(key string)) error {
	normal, err := k.Normal(value)
	if err == nil && k.Judged {
		emit(k.Ordered.Key(normal, id, k.Options))
	}
	if err == nil && k.Referrers != 0 {
		emit(k.Referrers.WholeKey(k.ReferenceTerm(normal), id, k.Options))
	}
	return err
}

// Weight estimates how many keys a value of this size has, without normalising it.
func (k *Kind) Weight(size int) int {
	if k.Grams == 0 {
		return 1
	}
	return 1 + min(size, layout.MaxGramValue)
}

// MostKeyBytes bounds the size of the index keys of any value.
func (k *Kind) MostKeyBytes() int { return k.keyBytes(2*layout.MaxTerm, layout.MaxGramValue) }

// KeyBytes bounds the size of the index keys of one value.
func (k *Kind) KeyBytes(value string) int {
	if !k.Indexed() {
		return 0
	}
	normal, _ := k.Normal(value) // It never fails for a stored value.
	grams := len(normal)
	if normal = normal[:min(grams, layout.MaxTerm)]; grams > layout.MaxGramValue {
		grams = 1
	}
	return k.keyBytes(len(normal)+strings.Count(normal, "\x00"), grams)
}

func (k *Kind) keyBytes(term, grams int) int {
	// An index's number, an ID, the end of the term, and its hash or a gram's tag.
	const frame = 32
	switch {
	case !k.Indexed():
		return 0
	case k.Grams == 0:
		grams = 0
	}
	return frame + term + len(k.Options) + grams*frame
}

// gramsOf returns the distinct terms that a substring index has for a text.
func gramsOf(normal string) (grams []string) {
	for i := 0; i+layout.GramSize <= len(normal); i++ {
		grams = append(grams, normal[i:i+layout.GramSize])
	}
	slices.Sort(grams)
	return slices.Compact(grams)
}

// ClassKey emits the one key that an entry with these classes has in the objectClass index, if there is such an index.
func (c *Catalog) ClassKey(id layout.ID, classes []string, emit func(key string)) {
	index := c.storedKind(ObjectClass).Ordered
	if index == 0 {
		return
	}
	oids := make([]string, 0, 8)
	for _, name := range classes {
		if class := c.Schema.Class(name); class != nil {
			oids = append(oids, class.OID())
		}
	}
	slices.Sort(oids)
	emit(index.Key(strings.Join(oids, " "), id, ""))
}
