package catalog

import (
	"cmp"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/names"
	pb "github.com/repnode/repnode/proto"
)

// GroupClasses are the kinds of group that a layout may choose. The caller must not change them.
var GroupClasses = []string{"groupOfNames", "groupOfUniqueNames", "posixGroup"}

// ConsoleKeySize is the length of the key that signs sessions and invitations.
const ConsoleKeySize = 32

// The safeguards as Declined lists them. A uniqueness rule is DeclinedUnique and its attribute.
const (
	DeclinedReferences = "references"
	DeclinedPolicy     = "password-policy"
	DeclinedHistory    = "keep-history"
	DeclinedUnique     = "unique "
)

// Layout returns what has been set of the layout, or nil. It must not be changed.
func (c *Catalog) Layout() *pb.Layout { return c.stored.Layout }

// NextUIDNumber returns the lowest uidNumber that may still be allotted, or 0 before the first.
func (c *Catalog) NextUIDNumber() uint32 { return c.stored.NextUidNumber }

// ConsoleKey returns the key that signs sessions and invitations, or nil. It must not be changed.
func (c *Catalog) ConsoleKey() []byte { return c.stored.ConsoleKey }

// Initialized reports whether an init has run to its end.
func (c *Catalog) Initialized() bool { return c.stored.Initialized }

// Declined lists the safeguards that somebody has turned off. The list must not be changed.
func (c *Catalog) Declined() []string { return c.stored.Declined }

func changesPeople(c *pb.ConfigChange) bool {
	return c != nil && (c.Layout != nil || c.NextUidNumber != nil || c.NextUidNumberBefore != nil || len(c.ConsoleKey) > 0 || c.RenewConsoleKey || c.Initialized)
}

func editPeople(stored *pb.StoredSettings, s *schema.Schema, change *pb.ConfigChange) error {
	switch before := change.NextUidNumberBefore; {
	case before != nil && *before != stored.NextUidNumber:
		return directory.ErrConditionFailed.Errorf("another uidNumber has been allotted meanwhile")
	case (len(change.ConsoleKey) > 0 || change.RenewConsoleKey) && len(change.ConsoleKey) != ConsoleKeySize:
		return directory.ErrConstraint.Errorf("the console's key must have %d bytes", ConsoleKeySize)
	case len(stored.ConsoleKey) == 0 || change.RenewConsoleKey:
		stored.ConsoleKey = change.ConsoleKey
	}
	set(&stored.NextUidNumber, change.NextUidNumber)
	if stored.Initialized = stored.Initialized || change.Initialized; change.Layout == nil {
		return nil
	}
	if class := change.Layout.GetGroupClass(); class != "" && !slices.Contains(GroupClasses, class) {
		return directory.ErrConstraint.Errorf("the class of groups must be one of %s", strings.Join(GroupClasses, ", "))
	}
	suffix, err := names.Normal(s, stored.Suffix)
	for _, base := range []string{change.Layout.GetPeople(), change.Layout.GetGroups(), change.Layout.GetApps()} {
		normal, malformed := names.Normal(s, base)
		if err = cmp.Or(err, malformed); err == nil && base != "" && !names.Within(normal, suffix) {
			err = directory.ErrUnwilling.Errorf("%s is outside the suffix %s", base, stored.Suffix)
		}
	}
	stored.Layout = cmp.Or(stored.Layout, new(pb.Layout))
	proto.Merge(stored.Layout, change.Layout)
	return err
}

func noteDeclined(stored *pb.StoredSettings, s *schema.Schema, change *pb.ConfigChange) {
	note := func(safeguard string, off bool) {
		if i, listed := slices.BinarySearch(stored.Declined, safeguard); off && !listed {
			stored.Declined = slices.Insert(stored.Declined, i, safeguard)
		}
	}
	note(DeclinedReferences, change.References != nil && len(change.References.Names) == 0)
	note(DeclinedPolicy, change.PasswordPolicy != nil && *change.PasswordPolicy == "")
	note(DeclinedHistory, change.KeepHistoryMicros != nil && *change.KeepHistoryMicros == 0)
	for _, rule := range change.RemoveUnique {
		if t := s.Attribute(rule.GetAttribute()); t != nil {
			note(DeclinedUnique+t.Name(), true)
		}
	}
}
