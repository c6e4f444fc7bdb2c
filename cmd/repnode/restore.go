package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/restore"
)

func init() { commands = append(commands, newRestore) }

func newRestore() *cobra.Command {
	var dir, from string
	r := &reach{timeout: span(10 * time.Second)}
	cmd := &cobra.Command{
		Use:   "restore",
		Short: "Fill a stopped node's folder from a member or a backup",
		Long: `Fill a stopped node's folder from a member, which needs no master, or from a backup.

The whole copy is checked before anything is replaced, and what it replaces is kept.
At the next "serve" the folder joins its group as a new member; if that group is
gone, "recover" makes it a group of its own.`,
		Example: "  repnode restore --dir n3 --from 127.0.0.1:7401\n  repnode restore --dir n1 --from monday.backup",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().StringVar(&dir, "dir", "", "the data `FOLDER`")
	cmd.Flags().StringVar(&from, "from", "", "a member or a backup, as `HOST:PORT|FILE`")
	onlyTyped(cmd, "from")
	r.addLimits(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if dir == "" || from == "" {
			return usagef("restore needs --dir and --from")
		}
		progress := &bar{what: "restoring", bytes: true}
		defer progress.clear()
		backup, err := os.Open(from)
		if errors.Is(err, fs.ErrNotExist) && r.addresses.Set(from) == nil {
			return r.do(cmd, func(ctx context.Context, client *api.Client) error {
				return fill(cmd, dir, func(staging restore.Staging) (restore.Point, error) { return client.Fetch(ctx, staging, progress.set) })
			})
		} else if err != nil {
			return err
		}
		return errors.Join(fill(cmd, dir, func(staging restore.Staging) (restore.Point, error) {
			point, err := restore.Unpack(bufio.NewReaderSize(backup, 256<<10), staging, progress.set)
			if err != nil {
				err = errors.Join(fmt.Errorf("%s: %w", from, err), staging.FS.RemoveAll(staging.Dir))
			}
			return point, err
		}), backup.Close())
	}
	return cmd
}

func fill(cmd *cobra.Command, dir string, fetch func(restore.Staging) (restore.Point, error)) error {
	return inFolder(folder.Open, dir, func(f *folder.Folder) error {
		result, err := node.Restore(f, service.Machine{}, fetch)
		if err != nil {
			return fmt.Errorf("%w; nothing in %s was replaced", err, dir)
		}
		say(cmd.OutOrStdout(), "restored %s to VLSN %d of group %s", dir, result.At, result.Group)
		sayKept(cmd, result)
		say(cmd.ErrOrStderr(), "next: `repnode serve` joins that group, or if it is gone, `repnode recover --dir %s` makes this folder a new one", dir)
		return nil
	})
}

func sayKept(cmd *cobra.Command, result node.Replaced) {
	if result.KeptIn != "" {
		say(cmd.OutOrStdout(), "what it held before is kept in %s; delete that when you no longer need it", result.KeptIn)
	}
}
