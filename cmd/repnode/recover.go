package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/stream"
)

func init() { commands = append(commands, newRecover) }

func newRecover() *cobra.Command {
	var dir string
	var yes, force bool
	r := &reach{timeout: span(10 * time.Second)}
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Make a stopped node's folder a cluster of one",
		Long: `Make a stopped node's folder a cluster of one, after the quorum is lost for good or
after a restore from a backup. The cluster gets a new ID, so its old nodes are turned
away. Without --yes it only says what may be lost.

It first asks the old nodes, and refuses while a master answers. With --force it goes
ahead then, and leaves that cluster working beside the new one.`,
		Example: "  repnode recover --dir n1 --yes",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return inFolder(folder.OpenExisting, dir, func(f *folder.Folder) error {
				result, err := node.Recover(f, service.Machines, service.NoteLoss, func(recovery node.Recovery) (verdict node.Verdict, _ error) {
					if alive := r.findMaster(cmd, recovery); alive != nil && !force {
						return verdict, fmt.Errorf("nothing was changed, since %w. With --force, this folder becomes a separate cluster all the same", alive)
					} else if alive != nil {
						verdict = node.LeaveAlone
					}
					if warn(cmd, recovery, verdict); !yes {
						return verdict, usagef("nothing was changed; add --yes to recover")
					}
					return verdict, nil
				})
				if err != nil {
					return err
				}
				say(cmd.OutOrStdout(), "%s is now cluster %s, with one node; start it with %s, and join further nodes from new folders", dir, result.Group, programOf(result.Application))
				sayKept(cmd, result)
				return nil
			})
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "the data `FOLDER`")
	cmd.Flags().BoolVar(&yes, "yes", false, "accept what may be lost")
	cmd.Flags().BoolVar(&force, "force", false, "recover although a master answers")
	cmd.Flags().Var(&r.addresses, "addr", "more addresses at which to look for a master")
	onlyTyped(cmd, "yes")
	onlyTyped(cmd, "force")
	r.addLimits(cmd)
	return cmd
}

// findMaster returns an error that says why the folder's cluster seems to work, or nil.
func (r *reach) findMaster(cmd *cobra.Command, recovery node.Recovery) error {
	addresses := append(slices.Clone(r.addresses.list), recovery.Address)
	for _, member := range recovery.Others {
		addresses = append(addresses, member.Address)
	}
	config, noSecret := r.tls(cmd)
	if noSecret != nil {
		// It trusts nobody, and so still tells whether a node is there.
		config = &tls.Config{MinVersion: tls.VersionTLS13, RootCAs: x509.NewCertPool(), ServerName: secret.ServerName}
	}
	pool := transport.NewPool(config, nil)
	defer pool.Close()
	ctx, cancel := context.WithTimeout(cmd.Context(), time.Duration(r.timeout))
	defer cancel()
	switch s := node.FindMaster(ctx, pool, recovery.Group, addresses); {
	case s.Err != nil:
		return fmt.Errorf("a node answers at %s, and without its secret (--secret-file) there is no telling whether the cluster works", s.Address)
	case s.Master.Known():
		return fmt.Errorf("the cluster works: its master %s answers at %s. To rejoin it, start this folder with %s; "+
			"for a copy apart from it, use `repnode restore --fork`", s.Master.Name, s.Master.Address, programOf(recovery.Application))
	}
	return nil
}

// programOf names what starts a folder.
func programOf(application stream.Application) string {
	if application.Name != "" {
		return "the application"
	}
	return "`repnode serve`"
}

func warn(cmd *cobra.Command, r node.Recovery, verdict node.Verdict) {
	w := cmd.ErrOrStderr()
	say(w, "This folder holds the log up to VLSN %d. Any write after that, even an acknowledged one, will be lost.", r.Last)
	if r.Durable < r.Last {
		say(w, "Records %d to %d may never have been acknowledged. They will be kept.", r.Durable+1, r.Last)
	}
	if r.MayLackRecords {
		say(w, "Damage may have cost this folder records that it had acknowledged. Prefer another node's.")
	}
	var others []string
	for _, member := range r.Others {
		if others = append(others, member.Name); member.Witness {
			say(w, "The witness %s may hold acknowledged writes that this folder lacks. If it and this node can be a majority, start both instead.", member.Name)
		}
	}
	if verdict == node.LeaveAlone {
		say(w, "The old cluster answers, so it is left working, with those writes. Stop its nodes yourself if this one is to replace it.")
	} else if len(others) > 0 {
		say(w, "The old nodes (%s) will be turned away. If one survives with a longer log (`repnode log dump`), recover that one instead.", strings.Join(others, ", "))
	}
}
