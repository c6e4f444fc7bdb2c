package service

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// Settings returns those of a view as clients get them, without secrets and without the schema.
func (s *Service) Settings(view *store.View) *pb.Settings {
	c := view.Catalog()
	settings := &pb.Settings{
		Suffix: c.Suffix(), Sid: uint32(c.SID()), HashCleartext: c.HashCleartext(), Access: c.Access(), Safeguards: cmp.Or(c.Safeguards(), new(pb.Safeguards)),
		KeepTombstonesMicros: uint64(c.KeepTombstones().Microseconds()), AdminDn: c.ChosenAdministrator(), OidMacros: c.OIDMacros(),
		KeepHistoryMicros: uint64(c.KeepHistory().Microseconds()), HistoryLimitBytes: uint64(c.HistoryLimit()), HistoryBytes: uint64(view.History().Head.History.Bytes),
		Layout: c.Layout(), NextUidNumber: c.NextUIDNumber(), Initialized: c.Initialized(), Declined: c.Declined(), Level: uint32(s.node.Status().Members.Level),
	}
	for _, i := range view.Indexes() {
		definition := &pb.IndexDefinition{Attribute: i.Attribute, Substrings: i.Substrings}
		settings.Indexes = append(settings.Indexes, &pb.Settings_Index{Definition: definition, Ready: i.Ready, Progress: i.Progress})
	}
	return settings
}

// DescribeConfig returns a line for each part of a change of settings, without secrets.
func DescribeConfig(c *pb.ConfigChange) (lines []string) {
	if c == nil {
		return nil
	}
	each := func(what string, items []string) {
		for _, item := range items {
			lines = append(lines, what+" "+item)
		}
	}
	each("remove attribute type", c.GetRemoveSchema().GetAttributeTypes())
	each("remove object class", c.GetRemoveSchema().GetObjectClasses())
	each("add attribute type", slices.Concat(c.GetAddSchema().GetAttributeTypes(), c.GetAddSchema().GetVariantAttributeTypes()))
	each("add object class", slices.Concat(c.GetAddSchema().GetObjectClasses(), c.GetAddSchema().GetVariantObjectClasses()))
	for _, macro := range c.GetAddOidMacros() {
		lines = append(lines, fmt.Sprintf("add OID macro %q %s", macro.GetName(), macro.GetOid()))
	}
	each("index remove", c.GetRemoveIndexes())
	for _, index := range c.GetAddIndexes() {
		lines = append(lines, fmt.Sprintf("index add %s (substrings: %t)", index.GetAttribute(), index.GetSubstrings()))
	}
	if c.Sid != nil {
		lines = append(lines, fmt.Sprintf("set sid %d", c.GetSid()))
	}
	if c.HashCleartext != nil {
		lines = append(lines, fmt.Sprintf("set hash-cleartext %t", c.GetHashCleartext()))
	}
	if c.Access != nil {
		lines = append(lines, fmt.Sprintf("access load %q", c.GetAccess()))
	}
	if c.AdminDn != nil {
		lines = append(lines, fmt.Sprintf("set admin-dn %q", c.GetAdminDn()))
	}
	if c.KeepHistoryMicros != nil {
		lines = append(lines, "set keep-history "+Span(catalog.Duration(c.GetKeepHistoryMicros())))
	}
	if c.HistoryLimitBytes != nil {
		lines = append(lines, fmt.Sprintf("set history-limit %d", c.GetHistoryLimitBytes()))
	}
	if c.AdminPassword != nil {
		lines = append(lines, "passwd of the administrator")
	}
	return slices.Concat(lines, describeSafeguards(c), describePeople(c), describeLinks(c))
}

// Automatic is how `repnode set` spells a part of the layout that is found by looking.
const Automatic = "auto"

func describePeople(c *pb.ConfigChange) (lines []string) {
	if l := c.Layout; l != nil {
		for i, value := range []*string{l.People, l.Groups, l.Apps, l.GroupClass} {
			if value != nil {
				lines = append(lines, fmt.Sprintf("set %s %q", [...]string{"people-base", "groups-base", "apps-base", "group-class"}[i], cmp.Or(*value, Automatic)))
			}
		}
	}
	if c.NextUidNumber != nil {
		lines = append(lines, fmt.Sprintf("set next-uid-number %d", c.GetNextUidNumber()))
	}
	if len(c.ConsoleKey) > 0 {
		lines = append(lines, "set console-key")
	}
	if c.Initialized {
		lines = append(lines, "init is done")
	}
	return lines
}

func describeSafeguards(c *pb.ConfigChange) (lines []string) {
	if c.References != nil {
		lines = append(lines, "set references "+cmp.Or(strings.Join(c.References.Names, ","), "off"))
	}
	if c.PasswordPolicy != nil {
		lines = append(lines, fmt.Sprintf("set password-policy %q", cmp.Or(c.GetPasswordPolicy(), "none")))
	}
	if c.DynamicGroups != nil {
		lines = append(lines, "set dynamic-groups "+DynamicMode(c.GetDynamicGroups(), c.DynamicMembersOnly))
	}
	for i, on := range []*bool{c.NestedGroups, c.LastLogin} {
		if on != nil {
			lines = append(lines, fmt.Sprintf("set %s %s", [...]string{"nested-groups", "last-login"}[i], OnOff(*on)))
		}
	}
	for i, rule := range slices.Concat(c.RemoveUnique, c.AddUnique) {
		line := "unique add " + rule.GetAttribute()
		if i < len(c.RemoveUnique) {
			line = "unique remove " + rule.GetAttribute()
		}
		if rule.GetBase() != "" {
			line += fmt.Sprintf(" --base %q", rule.GetBase())
		}
		lines = append(lines, line)
	}
	return lines
}

// DynamicMode returns the setting for dynamic groups as `repnode set` spells it.
func DynamicMode(on, membersOnly bool) string {
	if on && membersOnly {
		return "members-only"
	}
	return OnOff(on)
}

// OnOff returns a switch as `repnode set` spells it.
func OnOff(on bool) string {
	if on {
		return "on"
	}
	return "off"
}

// CheckLevel keeps settings of level 2 from a member that knows of no levels. As master it
// would log them unread, and every node of its release would stop at that record for good.
// It would overlook Relax too. Any later member refuses them by itself. status asks the member that the batch is about to go to.
func CheckLevel(ctx context.Context, batch Batch, status func(context.Context) (*pb.GroupStatus, error)) error {
	if !slices.ContainsFunc(batch.Transactions, func(t Transaction) bool { return t.Relax || catalog.NeedsLevel2(t.Config) }) {
		return nil
	}
	group, err := status(ctx)
	if err != nil {
		return fmt.Errorf("%w: %s", host.ErrNotSent, err.Error())
	}
	if KnowsLevels(group) {
		return nil
	}
	return directory.ErrUnwilling.Errorf("%v: this needs level 2, and %s offers level 1; upgrade every node", node.ErrLevel, group.GetSelf())
}

// KnowsLevels reports whether the member that a status comes from is of a later release than the first.
func KnowsLevels(group *pb.GroupStatus) bool {
	return slices.ContainsFunc(group.GetMembers(), func(m *pb.MemberStatus) bool { return m.GetName() == group.GetSelf() && m.GetMaxLevel() > 0 })
}
