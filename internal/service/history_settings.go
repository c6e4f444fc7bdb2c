package service

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
)

// settingsDifferences words a change of settings in the names that the commands have for them.
func settingsDifferences(step *layout.Step) (all []*pb.Revision_Difference, _ error) {
	was, is, err := catalog.DecodeDifference(step.Before, step.After)
	if err != nil {
		return nil, err
	}
	after := listSettings(is)
	for i, before := range listSettings(was) {
		old, fresh := Without(before.Values, after[i].Values), Without(after[i].Values, before.Values)
		if before.Name == "access" && was.Access != is.Access {
			// The first rule that fits decides, so lines mean little by themselves.
			old, fresh = before.Values, after[i].Values
		}
		if len(old)+len(fresh) > 0 {
			all = append(all, difference(before.Name, old, fresh))
		}
	}
	if was.AdminPassword != is.AdminPassword {
		all = append(all, &pb.Revision_Difference{Name: "admin-password", Hidden: true})
	}
	return all, nil
}

// Without returns a copy of values that lacks the unwanted ones, byte for byte.
func Without(values, unwanted []string) []string {
	drop := make(map[string]bool, len(unwanted))
	for _, value := range unwanted {
		drop[value] = true
	}
	return slices.DeleteFunc(slices.Clone(values), func(value string) bool { return drop[value] })
}

// listSettings returns the same names, in the same order, for any settings.
func listSettings(s *pb.StoredSettings) []directory.Attribute {
	guards, definitions := s.GetSafeguards(), s.GetSchema()
	var rules, unique, indexes, links, macros []string
	for line := range strings.Lines(s.Access) {
		rules = append(rules, strings.TrimRight(line, "\r\n"))
	}
	for _, rule := range guards.GetUnique() {
		unique = append(unique, strings.TrimSuffix(rule.Attribute+" below "+rule.Base, " below "))
	}
	for _, index := range s.Indexes {
		if indexes = append(indexes, index.Attribute); index.Grams != 0 {
			indexes[len(indexes)-1] += " with substrings"
		}
	}
	for _, link := range s.Links {
		links = append(links, fmt.Sprintf("%s (paused: %t, reloads: %d)", describeLink(link.Definition), link.Paused, link.Reloads))
	}
	for _, macro := range s.OidMacros {
		macros = append(macros, macro.Name+" "+macro.Oid)
	}
	return []directory.Attribute{
		directory.Attr("sid", fmt.Sprint(s.Sid)),
		directory.Attr("hash-cleartext", OnOff(s.HashCleartext)),
		directory.Attr("keep-tombstones", Span(catalog.KeepTombstones(s))),
		directory.Attr("references", cmp.Or(strings.Join(guards.GetReferences(), ","), "off")),
		directory.Attr("nested-groups", OnOff(guards.GetNestedGroups())),
		directory.Attr("dynamic-groups", DynamicMode(guards.GetDynamicGroups(), guards.GetDynamicMembersOnly())),
		directory.Attr("password-policy", cmp.Or(guards.GetPasswordPolicy(), "none")),
		directory.Attr("last-login", OnOff(guards.GetLastLogin())),
		directory.Attr("admin-dn", cmp.Or(s.AdminDn, "cn=admin below the suffix")),
		directory.Attr("keep-history", Span(catalog.Duration(s.KeepHistoryMicros))),
		directory.Attr("history-limit", humanize.IBytes(uint64(catalog.HistoryLimit(s)))),
		directory.Attr("people-base", cmp.Or(s.GetLayout().GetPeople(), Automatic)),
		directory.Attr("groups-base", cmp.Or(s.GetLayout().GetGroups(), Automatic)),
		directory.Attr("apps-base", cmp.Or(s.GetLayout().GetApps(), Automatic)),
		directory.Attr("group-class", cmp.Or(s.GetLayout().GetGroupClass(), Automatic)),
		directory.Attr("access", rules...),
		directory.Attr("unique", unique...),
		directory.Attr("index", indexes...),
		directory.Attr("link", links...),
		directory.Attr("attributeTypes", slices.Concat(definitions.GetAttributeTypes(), definitions.GetVariantAttributeTypes())...),
		directory.Attr("objectClasses", slices.Concat(definitions.GetObjectClasses(), definitions.GetVariantObjectClasses())...),
		directory.Attr("objectIdentifier", macros...),
	}
}

// Day is the unit "d" of a span.
const Day = 24 * time.Hour

// Span returns how long something is kept, as `repnode set keep-history` spells it.
func Span(d time.Duration) string {
	switch {
	case d == 0:
		return "off"
	case d%Day == 0:
		return fmt.Sprint(int64(d/Day), "d")
	}
	return strings.Replace(d.String(), "h0m0s", "h", 1)
}
