package main

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
)

func init() { commands = append(commands, newSet) }

// configure changes the group's settings, and then prints what is done.
func configure(ctx context.Context, cmd *cobra.Command, client *api.Client, change *api.ConfigChange, done string) error {
	if err := client.Configure(ctx, change); err != nil {
		return err
	}
	if change.References != nil || len(change.AddUnique) > 0 {
		if err := awaitIndexes(ctx, client); err != nil {
			return fmt.Errorf("%s, but the indexes may not be built yet: %w", done, err)
		}
	}
	say(cmd.OutOrStdout(), "%s", done)
	return nil
}

// settingsJSON is the output of "set --json".
type settingsJSON struct {
	SID            uint32   `json:"sid"`
	HashCleartext  bool     `json:"hash_cleartext"`
	KeepTombstones string   `json:"keep_tombstones"`
	References     []string `json:"references"`
	NestedGroups   bool     `json:"nested_groups"`
	DynamicGroups  bool     `json:"dynamic_groups"`
	MembersOnly    bool     `json:"dynamic_members_only"`
	PasswordPolicy string   `json:"password_policy"`
	LastLogin      bool     `json:"last_login"`
	AdminDN        string   `json:"admin_dn"`
	KeepHistory    string   `json:"keep_history"`
	HistoryLimit   uint64   `json:"history_limit"`
	HistoryBytes   uint64   `json:"history_bytes"`
	layoutJSON
}

func newSettingsList() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "set",
		Short:   "Change a setting of the cluster, or print them all",
		Example: "  repnode set\n  repnode set references on",
		Args:    cobra.NoArgs,
	}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return onGroup(cmd, func(ctx context.Context, client *api.Client, _ []string) error {
		settings, err := client.Settings(ctx)
		if err != nil {
			return err
		}
		guards := settings.GetSafeguards()
		s := settingsJSON{
			SID: settings.GetSid(), HashCleartext: settings.GetHashCleartext(), References: append([]string{}, guards.GetReferences()...),
			NestedGroups: guards.GetNestedGroups(), DynamicGroups: guards.GetDynamicGroups(), PasswordPolicy: guards.GetPasswordPolicy(), LastLogin: guards.GetLastLogin(),
			AdminDN: administrator(settings), MembersOnly: guards.GetDynamicMembersOnly(),
			KeepHistory: service.Span(time.Duration(settings.GetKeepHistoryMicros()) * time.Microsecond), HistoryLimit: settings.GetHistoryLimitBytes(), HistoryBytes: settings.GetHistoryBytes(),
			layoutJSON: layoutToJSON(settings),
		}
		if keep := settings.GetKeepTombstonesMicros(); keep > 0 {
			s.KeepTombstones = strings.Replace((time.Duration(keep) * time.Microsecond).String(), "h0m0s", "h", 1)
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), s)
		}
		book, err := client.Book(ctx, service.Consistency{})
		if err != nil {
			return err
		}
		table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		for _, row := range append([][2]string{
			{"sid", fmt.Sprint(s.SID)}, {"hash-cleartext", service.OnOff(s.HashCleartext)}, {"keep-tombstones", cmp.Or(s.KeepTombstones, "unknown")},
			{"references", cmp.Or(strings.Join(s.References, ","), "off")},
			{"nested-groups", service.OnOff(s.NestedGroups)}, {"dynamic-groups", service.DynamicMode(s.DynamicGroups, s.MembersOnly)},
			{"password-policy", policyName(s.PasswordPolicy)}, {"last-login", service.OnOff(s.LastLogin)}, {"admin-dn", s.AdminDN},
			{"keep-history", s.KeepHistory}, {"history-limit", fmt.Sprintf("%s (%s in use)", new(size(s.HistoryLimit)), new(size(s.HistoryBytes)))},
		}, layoutRows(s.layoutJSON, book.Layout)...) {
			say(table, "%s\t%s", row[0], row[1])
		}
		return table.Flush()
	})
}

func newSet() *cobra.Command {
	cmd := newSettingsList()
	cmd.AddCommand(newSafeguardSettings()...)
	cmd.AddCommand(newHistorySettings()...)
	cmd.AddCommand(newPeopleSettings()...)
	cmd.AddCommand(newSetting(parseSID, &cobra.Command{
		Use:     "sid N",
		Short:   "Set the server ID in the CSNs of new changes",
		Long:    "Set the server ID, 0 to 4095, in the CSNs of new changes. Linked clusters that write each need their own, above 0.",
		Example: "  repnode set sid 2",
	}), newSwitch(func(on *bool) *api.ConfigChange { return &api.ConfigChange{HashCleartext: on} }, &cobra.Command{
		Use:   "hash-cleartext on|off",
		Short: "Choose whether cleartext passwords are hashed as they arrive",
		Long: `Choose whether a userPassword that arrives as cleartext in an add or a modify is
hashed before it is stored. It is on in a new cluster. Stored values stay as they
are, and "repnode passwd" and ldappasswd always hash.`,
		Example: "  repnode set hash-cleartext off",
	}), newSetting(parseKeepTombstones, &cobra.Command{
		Use:   "keep-tombstones DURATION",
		Short: "Choose how long deletes are remembered for consumers",
		Long: `Choose how long deletes and renames are remembered; in a new cluster, 720h. A consumer
that has been away for longer is sent a list of all entries, in place of the changes.`,
		Example: "  repnode set keep-tombstones 2160h",
	}), newSetting(func(dn string) (*api.ConfigChange, error) { return &api.ConfigChange{AdminDn: &dn}, nil }, &cobra.Command{
		Use:   "admin-dn DN",
		Short: "Choose the name under which the administrator binds",
		Long: `Choose the name under which the administrator binds; in a new cluster, cn=admin,<suffix>.
The password stays. An entry of that name can no longer log in with its own.`,
		Example: "  repnode set admin-dn cn=Manager,dc=example,dc=com",
	}))
	return cmd
}

// newSetting makes a command of a setting that has one value.
func newSetting(parse func(string) (*api.ConfigChange, error), cmd *cobra.Command) *cobra.Command {
	cmd.Args = cobra.ExactArgs(1)
	r := withReach(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		change, err := parse(args[0])
		if err != nil {
			return err
		}
		return r.do(cmd, func(ctx context.Context, client *api.Client) error {
			return configure(ctx, cmd, client, change, fmt.Sprintf("%s is %s", cmd.Name(), args[0]))
		})
	}
	return cmd
}

func parseSID(text string) (*api.ConfigChange, error) {
	sid, err := strconv.ParseUint(text, 10, 16)
	if err != nil || directory.SID(sid) > directory.MaxSID {
		return nil, usagef("the SID must be a number from 0 to %d, not %q", directory.MaxSID, text)
	}
	return &api.ConfigChange{Sid: new(uint32(sid))}, nil
}

func parseKeepTombstones(text string) (*api.ConfigChange, error) {
	keep, valid := parseDuration(text)
	if !valid || keep < time.Millisecond {
		return nil, usagef("keep-tombstones must be a time such as 720h or 30d, not %q", text)
	}
	return &api.ConfigChange{KeepTombstonesMicros: new(uint64(keep.Microseconds()))}, nil
}

// newSwitch makes a command of a setting that is on or off.
func newSwitch(change func(on *bool) *api.ConfigChange, cmd *cobra.Command) *cobra.Command {
	cmd.ValidArgs = []string{"on", "off"}
	return newSetting(func(text string) (*api.ConfigChange, error) {
		if text != "on" && text != "off" {
			return nil, usagef("%s must be on or off, not %q", cmd.Name(), text)
		}
		return change(new(text == "on")), nil
	}, cmd)
}
