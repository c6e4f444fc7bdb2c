package main

import (
	"context"
	"io"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/api"
	"github.com/repnode/repnode/internal/pebbledb"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/restore"
)

func init() { commands = append(commands, newBackup) }

func newBackup() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Write a checksummed backup while the group runs",
		Long: `Write a checksummed backup of the member reached, while the group runs. It holds
the entries, password hashes included, and all settings. FILE appears whole or not at all.`,
		Example: "  repnode backup monday.backup",
		Args:    cobra.ExactArgs(1),
	}
	return onGroup(cmd, func(ctx context.Context, client *api.Client, args []string) error {
		conn, err := client.Conn()
		if err != nil {
			return err
		}
		var point restore.Point
		var written int64
		progress := &bar{what: "backing up", bytes: true}
		err = pebbledb.WriteFile(pebbledb.Disk(), args[0], func(w io.Writer) (err error) {
			point, err = restore.Backup(ctx, pb.NewReplicationClient(conn), w, func(done, total int64) {
				written = done
				progress.set(done, total)
			})
			return client.Explain(err)
		})
		if progress.clear(); err != nil {
			return err
		}
		say(cmd.OutOrStdout(), "backed up VLSN %d to %s (%s)", point.Position.VLSN, args[0], humanize.IBytes(uint64(written)))
		return nil
	})
}
