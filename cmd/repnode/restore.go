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
	var fork bool
	r := &reach{timeout: span(10 * time.Second), anyCluster: true}
	cmd := &cobra.Command{
		Use:   "restore",
		Short: "Fill a stopped node's folder from a node or a backup",
		Long: `Fill a stopped node's folder from a node, which needs no master, or from a backup.

The whole copy is checked before anything is replaced, and what it replaces is kept.
At the next "serve" the folder joins its cluster as a new node. One from a backup
takes no vote unless it is started with --join or --peers.

With --fork it becomes a separate cluster of one that contacts nobody, with its links
paused: a safe copy for a drill, or for a look at old data.`,
		Example: "  repnode restore --dir n3 --from 127.0.0.1:7401\n  repnode restore --dir drill --from monday.backup --fork",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().StringVar(&dir, "dir", "", "the data `FOLDER`")
	cmd.Flags().StringVar(&from, "from", "", "a node or a backup, as `HOST:PORT|FILE`")
	cmd.Flags().BoolVar(&fork, "fork", false, "make a separate cluster of one, with its links paused")
	onlyTyped(cmd, "from")
	onlyTyped(cmd, "fork")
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
				return fill(cmd, dir, fork, node.Source{Fetch: func(staging restore.Staging) (restore.Point, error) {
					return client.Fetch(ctx, staging, progress.set)
				}})
			})
		}
		if err != nil && asURL(from) != nil {
			return usagef("--from: %w", r.addresses.Set(from))
		} else if err != nil {
			return err
		}
		return errors.Join(fill(cmd, dir, fork, node.Source{Backup: true, Fetch: func(staging restore.Staging) (restore.Point, error) {
			point, err := restore.Unpack(bufio.NewReaderSize(backup, 256<<10), staging, progress.set)
			if err != nil {
				err = errors.Join(fmt.Errorf("%s: %w", from, err), staging.FS.RemoveAll(staging.Dir))
			}
			return point, err
		}}), backup.Close())
	}
	return cmd
}

func fill(cmd *cobra.Command, dir string, fork bool, from node.Source) error {
	return inFolder(folder.Open, dir, func(f *folder.Folder) (err error) {
		var result node.Replaced
		next := fmt.Sprintf("`repnode serve --join` with a node's address joins that cluster; only if it is gone for good, `repnode recover --dir %s` makes this folder its successor", dir)
		if fork {
			result, err = node.Fork(f, service.Machines, from, service.PauseLinks)
			next = fmt.Sprintf("`repnode serve --dir %s` on a free address runs it; it is a separate cluster that contacts nobody, and its links are paused", dir)
		} else {
			result, err = node.Restore(f, service.Machines, from)
		}
		if err != nil {
			return fmt.Errorf("%w; nothing in %s was replaced", err, dir)
		}
		if result.Application.Name != "" && fork {
			next = "start the application on this folder and a free address; it is a separate cluster that contacts nobody"
		} else if result.Application.Name != "" {
			next = fmt.Sprintf("start the application on this folder, with Join or Peers, and it joins that cluster; only if that is gone for good, `repnode recover --dir %s` makes this folder its successor", dir)
		}
		say(cmd.OutOrStdout(), "restored %s to VLSN %d of cluster %s", dir, result.At, result.Group)
		sayKept(cmd, result)
		say(cmd.ErrOrStderr(), "next: %s", next)
		return nil
	})
}

func sayKept(cmd *cobra.Command, result node.Replaced) {
	if result.KeptIn != "" {
		say(cmd.OutOrStdout(), "what it held before is kept in %s; delete that when you no longer need it", result.KeptIn)
	}
}
