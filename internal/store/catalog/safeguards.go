package catalog

import (
	"cmp"
	"slices"
	"sync"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
)

// DefaultReferences are the attributes that `set references on` means. The caller must not change them.
var DefaultReferences = []string{Member, UniqueMember, "owner", "manager", "secretary", "seeAlso", "roleOccupant", MemberUID}

// maxUnique bounds the rules that each write goes through.
const maxUnique = 100

// UniqueRule says that no two entries at or below a base share a value.
type UniqueRule struct {
	Definition *pb.UniqueRule
	// Kind has no options, but the rule covers the values under all.
	Kind Kind
	// Base is a normalised DN.
	Base string
}

// guards is the Safeguards in parsed form.
type guards struct {
	references []Kind
	unique     []UniqueRule
	judged     []layout.Index
	// accountNames maps stored names to those of package account. A group's own schema may spell them otherwise.
	accountNames map[string]string
	// groupClasses holds the names of the classes that are made to have members.
	groupClasses func() map[string]bool
	rules        func() (*access.Rules, error)
}

// Safeguards returns those settings, or nil while none has been set. They must not be changed.
func (c *Catalog) Safeguards() *pb.Safeguards { return c.stored.Safeguards }

// References lists the attributes that follow the entries that they name. The list must not be changed.
func (c *Catalog) References() []Kind { return c.references }

// Unique lists the uniqueness rules. The list must not be changed.
func (c *Catalog) Unique() []UniqueRule { return c.unique }

// Judged lists the indexes that the master reads to judge a write. The list must not be changed.
func (c *Catalog) Judged() []layout.Index { return c.judged }

// AccountName returns the name by which package account knows the attribute with this stored name, or "".
func (c *Catalog) AccountName(stored string) string { return c.accountNames[stored] }

// StoredName returns the name under which entries hold an attribute, if the schema knows it.
func (c *Catalog) StoredName(name string) string {
	if t := c.Schema.Attribute(name); t != nil {
		return t.Name()
	}
	return name
}

// IsGroupClass reports whether the class with a stored name, or one that it derives from, has an attribute for members.
func (c *Catalog) IsGroupClass(name string) bool { return c.groupClasses()[name] }

func (c *Catalog) findGroupClasses() map[string]bool {
	lists := func(name string) bool {
		return slices.ContainsFunc([]string{Member, UniqueMember, MemberUID, "memberURL"}, func(other string) bool { return c.Schema.Attribute(name) == c.Schema.Attribute(other) })
	}
	found := map[string]bool{}
	for _, class := range c.Schema.Classes() {
		if def := class.Definition(); slices.ContainsFunc(slices.Concat(def.Must, def.May), lists) {
			for _, subclass := range class.Subclasses() {
				found[subclass.Name()] = true
			}
		}
	}
	return found
}

// Rules returns the access rules in parsed form.
func (c *Catalog) Rules() (*access.Rules, error) { return c.rules() }

func changesSafeguards(c *pb.ConfigChange) bool {
	return c != nil && (c.References != nil || c.NestedGroups != nil || c.DynamicGroups != nil || c.DynamicMembersOnly || c.PasswordPolicy != nil ||
		c.LastLogin != nil || len(c.AddUnique)+len(c.RemoveUnique) > 0)
}

func (c *Catalog) assembleGuards() error {
	c.rules = sync.OnceValues(func() (*access.Rules, error) { return access.Parse(c.Schema, c.Access()) })
	c.groupClasses = sync.OnceValue(c.findGroupClasses)
	c.accountNames = map[string]string{password.Attribute: password.Attribute}
	for _, name := range account.State {
		c.accountNames[c.StoredName(name)] = name
	}
	set := c.Safeguards()
	for _, index := range c.indexes {
		kind := c.kindOfType(c.Schema.Attribute(index.Attribute))
		if kind.Judged = holdersMatter(set, index.Attribute); kind.Judged {
			c.judged = append(c.judged, kind.Ordered)
		}
		if kind.Referrers != 0 && kind.Name != MemberUID && !names.HeldBy(kind.Type) {
			return directory.ErrInappropriateMatch.Errorf("%s cannot be among the references unless its values are DNs", kind.Name)
		}
		if kind.Referrers != 0 {
			c.references, c.judged = append(c.references, *kind), append(c.judged, kind.Referrers)
		}
	}
	for _, rule := range set.GetUnique() {
		base, err := c.Normal(cmp.Or(rule.Base, c.Suffix()))
		kind, unknown := c.Kind(rule.Attribute)
		switch err = cmp.Or(err, unknown); {
		case err != nil:
			return err
		case !kind.Comparable():
			return directory.ErrInappropriateMatch.Errorf("%s cannot be unique without an equality rule", kind.Name)
		case kind.Type.Secret():
			return directory.ErrUnwilling.Errorf("%s cannot be unique: it is a secret, and a refusal would give it away", kind.Name)
		case !names.Within(base, c.normalSuffix):
			return directory.ErrUnwilling.Errorf("%s is outside the suffix %s", rule.Base, c.Suffix())
		}
		c.unique = append(c.unique, UniqueRule{rule, kind, base})
	}
	return nil
}

// holdersMatter reports whether a write may turn on which entries have a value of this attribute.
func holdersMatter(set *pb.Safeguards, name string) bool {
	return name == UID && slices.Contains(set.GetReferences(), MemberUID) ||
		slices.ContainsFunc(set.GetUnique(), func(rule *pb.UniqueRule) bool { return rule.Attribute == name })
}
