package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service/people"
)

func init() { commands = append(commands, newInit) }

func newInit() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Add what a new directory lacks: its tree, two groups and safe settings",
		Long: `Add what the directory lacks, and say what was added and what was kept:

  the suffix entry, and ou=people, ou=groups and ou=apps
  the groups admins and helpdesk, with their access rules
  a password policy with a minimum length and a timed lockout that spares applications
  references; unique uid, mail and uidNumber; 30 days of history

It is safe to repeat. It keeps the branches that a directory has, access rules of your
own, and every setting that you have made, also one that turns a safeguard off.`,
		Example: "  repnode init",
		Args:    cobra.NoArgs,
	}
	return onBook(cmd, func(ctx context.Context, book *people.Book, client *api.Client, _ []string) error {
		var unloaded people.Step
		var added bool
		err := book.Init(ctx, func(step people.Step) {
			if added = added || step.Outcome == people.Added; step.Rules != "" {
				unloaded = step
			}
			say(cmd.OutOrStdout(), "%-6s %s", step.Outcome, step.Text)
		})
		if unloaded.Rules != "" {
			say(cmd.ErrOrStderr(), "A new directory gets the rules below. Take what you want into yours, with `repnode access show` and `access load`.")
			for line := range strings.Lines(unloaded.Rules) {
				say(cmd.ErrOrStderr(), "  %s", strings.TrimSpace(line))
			}
			say(cmd.ErrOrStderr(), "warning: the group admins has no rights yet; to give it all, make this your first rule: %s", unloaded.AdminsRule)
		}
		if err != nil {
			return err
		} else if !added {
			say(cmd.OutOrStdout(), "nothing was missing")
		}
		return awaitIndexes(ctx, client)
	})
}
