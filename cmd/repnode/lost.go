package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/server/api"
)

func init() { commands = append(commands, newLost) }

func newLost() *cobra.Command {
	var dir string
	cmd := &cobra.Command{
		Use:   "lost",
		Short: "Print the transactions that a node has rolled back",
		Long: `Print the transactions that the node reached has rolled back, as LDIF that "apply"
accepts; an application's commands are a line each. No majority ever acknowledged them.
They are files in the folder "lost" of the node's data folder, and stay there until
you delete them.`,
		Example: "  repnode lost --addr 127.0.0.1:7401 | repnode apply - --addr 127.0.0.1:7401",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().StringVar(&dir, "dir", "", "read a stopped node's data `FOLDER`, in place of asking a node")
	onlyTyped(cmd, "dir")
	r := withReach(cmd).ofAnyNode()
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if dir != "" {
			return inFolder(folder.OpenExisting, dir, func(f *folder.Folder) error { return f.CopyLost(cmd.OutOrStdout()) })
		}
		return r.do(cmd, func(ctx context.Context, client *api.Client) error { return client.Lost(ctx, cmd.OutOrStdout()) })
	}
	return cmd
}
