package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
)

func init() { commands = append(commands, newExport) }

func newExport() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Print the whole directory as LDIF",
		Long: `Print the whole directory as LDIF: at one VLSN, parents first, in a fixed order,
with the stored operational attributes. "apply" reads it back, keeping UUIDs, authors
and timestamps.`,
		Example: "  repnode export > directory.ldif",
		Args:    cobra.NoArgs,
	}
	consistency := withMoment(cmd)
	return onGroup(cmd, func(ctx context.Context, client *api.Client, _ []string) error {
		return printEntries(cmd.OutOrStdout(), client.Export(ctx, consistency()), false)
	})
}
