package main

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/api"
)

func init() { commands = append(commands, newSet) }

// configure changes the group's settings, and then prints what is done.
func configure(ctx context.Context, cmd *cobra.Command, client *api.Client, change *api.ConfigChange, done string) error {
	if err := client.Configure(ctx, change); err != nil {
		return err
	}
	say(cmd.OutOrStdout(), "%s", done)
	return nil
}

func newSet() *cobra.Command {
	cmd := &cobra.Command{Use: "set", Short: "Change a setting of the group"}
	cmd.AddCommand(newSetting(parseSID, &cobra.Command{
		Use:     "sid N",
		Short:   "Set the server ID in the CSNs of new changes",
		Long:    "Set the server ID, 0 to 4095, in the CSNs of new changes. Linked groups that write each need their own, above 0.",
		Example: "  repnode set sid 2",
	}), newSetting(parseHashCleartext, &cobra.Command{
		Use:   "hash-cleartext on|off",
		Short: "Choose whether cleartext passwords are hashed as they arrive",
		Long: `Choose whether a userPassword that arrives as cleartext in an add or a modify is
hashed before it is stored. It is on in a new group. Stored values stay as they
are, and "repnode passwd" and ldappasswd always hash.`,
		Example: "  repnode set hash-cleartext off",
	}), newSetting(parseKeepTombstones, &cobra.Command{
		Use:   "keep-tombstones DURATION",
		Short: "Choose how long deletes are remembered for consumers",
		Long: `Choose how long deletes and renames are remembered; in a new group, 720h. A consumer
that has been away for longer is sent a list of all entries, in place of the changes.`,
		Example: "  repnode set keep-tombstones 2160h",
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
	keep, err := time.ParseDuration(text)
	if err != nil || keep < time.Millisecond {
		return nil, usagef("keep-tombstones must be a time such as 720h, not %q", text)
	}
	return &api.ConfigChange{KeepTombstonesMicros: new(uint64(keep.Microseconds()))}, nil
}

func parseHashCleartext(text string) (*api.ConfigChange, error) {
	if text != "on" && text != "off" {
		return nil, usagef("hash-cleartext must be on or off, not %q", text)
	}
	return &api.ConfigChange{HashCleartext: new(text == "on")}, nil
}
