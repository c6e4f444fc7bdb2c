package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
)

func init() { commands = append(commands, newConflicts) }

func newConflicts() *cobra.Command {
	var forget bool
	cmd := &cobra.Command{
		Use:   "conflicts",
		Short: "Print the versions that lost a conflict between clusters",
		Long: `Print the versions that lost a conflict between linked clusters, as LDIF, each after a
comment that says why. They are kept until you clear them.`,
		Example: "  repnode conflicts > conflicts.ldif",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().BoolVar(&forget, "clear", false, "forget them all, in place of printing them")
	onlyTyped(cmd, "clear")
	return onGroup(cmd, func(ctx context.Context, client *api.Client, _ []string) error {
		if forget {
			return configure(ctx, cmd, client, &api.ConfigChange{ClearConflicts: true}, "cleared the conflicts")
		}
		return client.Conflicts(ctx, cmd.OutOrStdout())
	})
}
