package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
)

func init() { commands = append(commands, newUndo, newUndelete) }

func newUndo() *cobra.Command {
	var request service.UndoRequest
	cmd := &cobra.Command{
		Use:   "undo TOKEN… | --since TIME",
		Short: "Take changes back",
		Long: `Reverse transactions, newest first, by new changes. Without --yes it prints those as LDIF.
"history" shows the tokens, and with the same flags the transactions that are chosen.

Only what they did is taken back. If a later change has touched the same values, nothing is
changed and the clashes are listed. Of the settings, only the access rules are reversed.
If it is cut short, the same command does the rest.`,
		Example: "  repnode undo --since 1h --by sync\n  repnode undo --since 1h --by sync --yes",
	}
	cmd.Flags().BoolVar(&request.Apply, "yes", false, "make the changes")
	cmd.Flags().BoolVar(&request.KeepGoing, "continue", false, "leave out what clashes, and do the rest")
	onlyTyped(cmd, "yes", "continue")
	selection, r := withSelection(cmd), withReach(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if request.Filter, err = selection(); err != nil {
			return err
		}
		if len(args) > 0 && request.Filter != (service.HistoryFilter{}) || len(args) == 0 && request.Filter.Since.IsZero() {
			return usagef("give either tokens, or --since with any of --until, --by and --base")
		}
		for _, arg := range args {
			var t token
			if err := t.Set(arg); err != nil {
				return usagef("%w; `repnode history` shows them", err)
			}
			request.Tokens = append(request.Tokens, t.Token)
		}
		return r.do(cmd, func(ctx context.Context, client *api.Client) error { return runUndo(ctx, cmd, client, request) })
	}
	return cmd
}

func newUndelete() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "undelete DN",
		Short: "Bring a deleted entry back",
		Long: `Bring back the deleted entry with this DN, uid or cn: with its UUID, its password, the
memberships that its delete removed, and the entries below it that were deleted along with it.`,
		Example: "  repnode undelete ada",
		Args:    namesEntry(1),
	}
	dryRun := cmd.Flags().Bool("dry-run", false, "print the changes as LDIF, and make none")
	onlyTyped(cmd, "dry-run")
	return onGroup(cmd, func(ctx context.Context, client *api.Client, args []string) error {
		return runUndo(ctx, cmd, client, service.UndoRequest{Undelete: args[0], Apply: !*dryRun})
	})
}

func runUndo(ctx context.Context, cmd *cobra.Command, client *api.Client, request service.UndoRequest) error {
	out, progress := ldif.NewWriter(cmd.OutOrStdout()), bar{what: "undoing"}
	var tokens []string
	var total, made, clashes int
	err := client.Undo(ctx, request, func(report service.UndoReport) error {
		if report.Start != nil {
			clashes = 0
		}
		total, made, clashes = report.Total, max(made, report.Made), clashes+len(report.Clashes)
		if sayFindings(cmd, report); report.Token != (host.Token{}) {
			tokens = append(tokens, report.Token.String())
			progress.set(int64(made), int64(total))
		}
		return printSteps(out, report.Steps)
	})
	if progress.clear(); len(tokens) > 0 {
		say(cmd.OutOrStdout(), "made %s, %s %s", counted(made, "change", "changes"), plural(len(tokens), "token", "tokens"), strings.Join(tokens, " "))
	}
	switch {
	case errors.Is(err, service.ErrClash) && made == 0:
		return fmt.Errorf("%s, so nothing was changed; --continue does the rest", counted(clashes, "clash", "clashes"))
	case err != nil:
	case total == 0:
		say(cmd.ErrOrStderr(), "there is nothing to undo")
	case !request.Apply && request.Undelete == "":
		say(cmd.ErrOrStderr(), "nothing was changed; --yes makes %s", counted(total, "change", "changes"))
	}
	return err
}

func counted(n int, one, many string) string { return fmt.Sprint(n, " ", plural(n, one, many)) }

// sayFindings tells what an undo leaves alone.
func sayFindings(cmd *cobra.Command, report service.UndoReport) {
	if report.Start.GetAskedEarlier() {
		sayStart(cmd, report.Start)
	}
	for _, note := range report.Notes {
		say(cmd.ErrOrStderr(), "%s", note)
	}
	for _, c := range report.Clashes {
		what := cmp.Or(c.GetDn(), "access rules")
		if c.GetAttribute() != "" {
			what += ": " + c.GetAttribute()
		}
		if say(cmd.ErrOrStderr(), "clash: %s: %s", what, c.GetReason()); c.GetLater() != nil {
			later := c.GetLater()
			say(cmd.ErrOrStderr(), "  at %s %s, token %s", timestamp(later.GetUnixMicros()), authorOf(later), later.GetToken())
		}
	}
}

// printSteps words secrets and access rules as comments, so that nothing in their place could be applied.
func printSteps(out *ldif.Writer, steps []service.UndoStep) error {
	for _, step := range steps {
		comment := "undoes " + step.Undoes.String()
		if len(step.Hidden) > 0 {
			comment += "\nalso changes, and does not show: " + strings.Join(step.Hidden, ", ")
		}
		if step.Op == 0 {
			comment += "\nthe access rules become:\n" + cmp.Or(strings.TrimRight(step.Access, "\n"), "the default ones")
		}
		err := out.WriteComment(comment)
		if step.Op != 0 && err == nil {
			err = out.WriteChange(step.Change)
		}
		if err != nil {
			return err
		}
	}
	return out.Flush()
}
