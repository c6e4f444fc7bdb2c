package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
)

func init() { commands = append(commands, newRecover) }

func newRecover() *cobra.Command {
	var dir string
	var yes bool
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Make a stopped node's folder a group of one",
		Long: `Make a stopped node's folder a group of one, after the quorum is lost for good or
after a restore from a backup. The group gets a new ID, so its old members are turned
away. Without --yes it only says what may be lost.`,
		Example: "  repnode recover --dir n1 --yes",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return inFolder(folder.OpenExisting, dir, func(f *folder.Folder) error {
				result, err := node.Recover(f, service.Machine{}, func(r node.Recovery) error {
					warn(cmd, r)
					if !yes {
						return usagef("nothing was changed; add --yes to recover")
					}
					return nil
				})
				if err != nil {
					return err
				}
				say(cmd.OutOrStdout(), "%s is now group %s, with one member; start it with `repnode serve`, and join the others from empty folders", dir, result.Group)
				sayKept(cmd, result)
				return nil
			})
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "the data `FOLDER`")
	cmd.Flags().BoolVar(&yes, "yes", false, "accept what may be lost")
	onlyTyped(cmd, "yes")
	return cmd
}

func warn(cmd *cobra.Command, r node.Recovery) {
	w := cmd.ErrOrStderr()
	say(w, "This folder holds the log up to VLSN %d. Any write after that, even an acknowledged one, will be lost.", r.Last)
	if r.Durable < r.Last {
		say(w, "Records %d to %d may never have been acknowledged. They will be kept.", r.Durable+1, r.Last)
	}
	var others []string
	for _, member := range r.Others {
		others = append(others, member.Name)
	}
	if len(others) > 0 {
		say(w, "The old members (%s) will be turned away. If one survives with a longer log (`repnode log dump`), recover that one instead.", strings.Join(others, ", "))
	}
}
