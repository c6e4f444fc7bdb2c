package main

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/service/ticket"
	"github.com/repnode/repnode/internal/store/catalog"
)

func newPeopleSettings() []*cobra.Command {
	branch := func(name, what, example string, field func(dn *string) *api.Layout) *cobra.Command {
		return newSetting(func(dn string) (*api.ConfigChange, error) {
			if strings.EqualFold(dn, service.Automatic) {
				dn = ""
			} else if parsed, err := directory.ParseDN(dn); err != nil || len(parsed) == 0 {
				return nil, usagef("%s must be a DN or auto, not %q", name, dn)
			}
			return &api.ConfigChange{Layout: field(&dn)}, nil
		}, &cobra.Command{
			Use:     name + " DN|auto",
			Short:   "Choose the branch in which the commands and the console keep " + what,
			Example: "  repnode set " + name + " " + example + ",dc=example,dc=com",
		})
	}
	return []*cobra.Command{
		branch("people-base", "people", "ou=staff", func(dn *string) *api.Layout { return &api.Layout{People: dn} }),
		branch("groups-base", "groups", "ou=teams", func(dn *string) *api.Layout { return &api.Layout{Groups: dn} }),
		branch("apps-base", "applications", "ou=robots", func(dn *string) *api.Layout { return &api.Layout{Apps: dn} }),
		newSetting(parseGroupClass, &cobra.Command{
			Use:     "group-class " + strings.Join(catalog.GroupClasses, "|") + "|auto",
			Short:   "Choose the kind of new groups",
			Example: "  repnode set group-class groupOfUniqueNames",
		}),
		newSetting(parseNextUIDNumber, &cobra.Command{
			Use:   "next-uid-number N",
			Short: "Choose where --posix goes on counting",
			Long: `Choose the lowest number that --posix may allot. It skips those in use, but if you go
back, it gives out those of deleted people again.`,
			Example: "  repnode set next-uid-number 200000",
		}),
		newSetting(func(word string) (*api.ConfigChange, error) {
			if word != "new" {
				return nil, usagef("console-key must be new, not %q", word)
			}
			return ticket.NewKey(true), nil
		}, &cobra.Command{
			Use:     "console-key new",
			Short:   "End every session of the console, and every invitation",
			Long:    "Replace the key that signs sessions and invitations, which ends them all. A backup holds the key, so do this if one is stolen.",
			Example: "  repnode set console-key new",
		}),
	}
}

func parseGroupClass(text string) (*api.ConfigChange, error) {
	classes := choiceOf(append([]string{service.Automatic}, catalog.GroupClasses...)...)
	if err := classes.Set(text); err != nil {
		return nil, usagef("group-class: %w", err)
	}
	return &api.ConfigChange{Layout: &api.Layout{GroupClass: new(strings.TrimPrefix(classes.String(), service.Automatic))}}, nil
}

func parseNextUIDNumber(text string) (*api.ConfigChange, error) {
	n, err := strconv.ParseUint(text, 10, 31)
	if err != nil || n < people.LowestNumber {
		return nil, usagef("next-uid-number must be from %d to %d, not %q", people.LowestNumber, math.MaxInt32, text)
	}
	return &api.ConfigChange{NextUidNumber: new(uint32(n))}, nil
}

// layoutJSON is the part of "set --json" about people. Each of the first four is "auto" unless it has been set.
type layoutJSON struct {
	PeopleBase string `json:"people_base"`
	GroupsBase string `json:"groups_base"`
	AppsBase   string `json:"apps_base"`
	GroupClass string `json:"group_class"`
	// NextUIDNumber is 0 until a number has been allotted.
	NextUIDNumber uint32 `json:"next_uid_number"`
}

func layoutToJSON(s *api.Settings) layoutJSON {
	l, auto := s.GetLayout(), service.Automatic
	return layoutJSON{cmp.Or(l.GetPeople(), auto), cmp.Or(l.GetGroups(), auto), cmp.Or(l.GetApps(), auto), cmp.Or(l.GetGroupClass(), auto), s.GetNextUidNumber()}
}

// layoutRows returns those settings as text, with what has been found for each that is not set.
func layoutRows(l layoutJSON, found people.Layout) (rows [][2]string) {
	for _, row := range [...][3]string{
		{"people-base", l.PeopleBase, found.People}, {"groups-base", l.GroupsBase, found.Groups}, {"apps-base", l.AppsBase, found.Apps}, {"group-class", l.GroupClass, found.GroupClass},
	} {
		if row[1] == service.Automatic {
			row[1] += " (" + row[2] + ")"
		}
		rows = append(rows, [2]string{row[0], row[1]})
	}
	if l.NextUIDNumber == 0 {
		return append(rows, [2]string{"next-uid-number", service.Automatic})
	}
	return append(rows, [2]string{"next-uid-number", fmt.Sprint(l.NextUIDNumber)})
}
