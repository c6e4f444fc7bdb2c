package main

import (
	"context"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
)

func init() { commands = append(commands, newVerify) }

func newVerify() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Prove that all nodes hold the same directory",
		Long: `Compare every node's content at one VLSN, and each node's indexes with its
entries, and have each node check all of its files for damage. Writes may go on
meanwhile. The exit code is 3 if anything differs or is damaged, or if a node could
not be compared. A node that finds damage repairs itself. Witnesses are skipped.`,
		Example: "  repnode verify --addr 127.0.0.1:7401",
		Args:    cobra.NoArgs,
	}
	r := withReach(cmd)
	r.anyNode = true
	return r.runs(cmd, func(ctx context.Context, client *api.Client, _ []string) error {
		return verify(ctx, cmd.OutOrStdout(), client)
	})
}

func verify(ctx context.Context, w io.Writer, client *api.Client) error {
	report, err := client.Verify(ctx)
	if err != nil {
		return err
	}
	for _, finding := range report.Findings {
		say(w, "%s", finding)
	}
	if report.Problems > 0 {
		return unwellf("%d %s at VLSN %d; verify again once `repnode status` is well, since damage repairs itself; if a node still differs, `repnode restore` replaces its content", report.Problems, plural(report.Problems, "problem", "problems"), report.VLSN)
	}
	say(w, "%s %s the same directory at VLSN %d, with sound indexes", strings.Join(report.Members, ", "), plural(len(report.Members), "holds", "hold"), report.VLSN)
	return nil
}
