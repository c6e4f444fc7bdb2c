package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
)

func init() { commands = append(commands, newMember, newTransfer) }

func newMember() *cobra.Command {
	cmd := &cobra.Command{Use: "member", Short: "Change who belongs to the group"}
	cmd.AddCommand(changeMember(service.RemoveMember, "removed %s", &cobra.Command{
		Use:   "remove NAME",
		Short: "Take a member out of the group",
		Long: `Take a member out of the group. A master hands over first, and a running member
stops. A removal that would cost the quorum is refused.`,
		Example: "  repnode member remove n3",
	}))
	return cmd
}

func newTransfer() *cobra.Command {
	return changeMember(service.MakeMaster, "%s is master", &cobra.Command{
		Use:     "transfer NAME",
		Short:   "Make another voter master",
		Long:    "Make another voter master. Writes pause for a moment, and none fails.",
		Example: "  repnode transfer n2",
	})
}

func changeMember(action service.MemberAction, done string, cmd *cobra.Command) *cobra.Command {
	cmd.Args = cobra.ExactArgs(1)
	return onGroup(cmd, func(ctx context.Context, client *api.Client, args []string) error {
		if err := client.ChangeMember(ctx, action, args[0]); err != nil {
			return err
		}
		say(cmd.OutOrStdout(), done, args[0])
		return nil
	})
}
