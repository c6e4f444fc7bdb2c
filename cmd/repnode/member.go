package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/server/api"
)

func init() { commands = append(commands, newMember, newTransfer) }

func newMember() *cobra.Command {
	cmd := &cobra.Command{Use: "node", Aliases: []string{"member"}, Short: "Change who belongs to the cluster"}
	cmd.AddCommand(changeMember(host.RemoveMember, "removed %s", &cobra.Command{
		Use:   "remove NAME",
		Short: "Take a node out of the cluster",
		Long: `Take a node out of the cluster. A master hands over first, and a running node
stops. A removal that would cost the quorum is refused.`,
		Example: "  repnode node remove n3",
	}))
	return cmd
}

func newTransfer() *cobra.Command {
	return changeMember(host.MakeMaster, "%s is master", &cobra.Command{
		Use:     "transfer NAME",
		Short:   "Make another voter master",
		Long:    "Make another voter master. Writes pause for a moment, and none fails.\nIf a healthy voter has a higher priority, mastership returns to it within seconds.",
		Example: "  repnode transfer n2",
	})
}

func changeMember(action host.MemberAction, done string, cmd *cobra.Command) *cobra.Command {
	cmd.Args = cobra.ExactArgs(1)
	return withReach(cmd).ofAnyNode().runs(cmd, func(ctx context.Context, client *api.Client, args []string) error {
		if err := client.ChangeMember(ctx, action, args[0]); err != nil {
			return err
		}
		say(cmd.OutOrStdout(), done, args[0])
		if action == host.MakeMaster {
			warnOfPriority(ctx, cmd, client, args[0])
		}
		return nil
	})
}

func warnOfPriority(ctx context.Context, cmd *cobra.Command, client *api.Client, master string) {
	status, _ := client.Status(ctx) // The transfer has worked in any case.
	voters := slices.DeleteFunc(status.GetMembers(), func(m *api.MemberStatus) bool { return !m.GetReachable() || m.GetRole() != membership.Voter.String() })
	if i := slices.IndexFunc(voters, func(m *api.MemberStatus) bool { return m.GetName() == master }); i >= 0 {
		if top := slices.MaxFunc(voters, func(a, b *api.MemberStatus) int { return host.Priority(a) - host.Priority(b) }); host.Priority(top) > host.Priority(voters[i]) {
			say(cmd.ErrOrStderr(), "warning: %s has a higher priority, so mastership will return to it unless it stops", top.GetName())
		}
	}
}
