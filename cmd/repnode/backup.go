package main

import (
	"context"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
)

func init() { commands = append(commands, newBackup) }

func newBackup() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Write a checksummed backup while the cluster runs",
		Long: `Write a checksummed backup of the node reached, while the cluster runs. It holds
the entries, password hashes included, and all settings; or an application's state.
FILE appears whole or not at all, and replaces no file but an earlier backup.`,
		Example: "  repnode backup monday.backup",
		Args:    cobra.ExactArgs(1),
	}
	r := withReach(cmd)
	r.anyCluster = true
	return r.runs(cmd, func(ctx context.Context, client *api.Client, args []string) error {
		var written int64
		progress := &bar{what: "backing up", bytes: true}
		point, err := client.Backup(ctx, args[0], func(done, total int64) {
			written = done
			progress.set(done, total)
		})
		if progress.clear(); err != nil {
			return err
		}
		say(cmd.OutOrStdout(), "backed up VLSN %d to %s (%s)", point.Position.VLSN, args[0], humanize.IBytes(uint64(written)))
		return nil
	})
}
