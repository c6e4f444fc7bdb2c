package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/service/ticket"
)

func newUserInvite() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "invite WHO",
		Short: "Print a one-time link by which a person sets their password",
		Long: `Print a link to the console by which a person sets a first or a forgotten password.
Send it to them yourself. It works once, at any node, until it expires or the account is
disabled. Until then, the old password keeps working.`,
		Example: "  repnode user invite ada --expires 1h",
		Args:    cobra.ExactArgs(1),
	}
	lifetime := span(ticket.DefaultLifetime)
	cmd.Flags().Var(&lifetime, "expires", "how long the link works, up to 30d")
	return onBook(cmd, func(ctx context.Context, book *people.Book, client *api.Client, args []string) error {
		dn, err := book.Resolve(ctx, args[0], people.KindPerson)
		if err != nil {
			return err
		}
		console, err := consoleURL(ctx, client)
		if err != nil {
			return err
		}
		return invite(ctx, cmd, client, console, dn, time.Duration(lifetime))
	})
}

// consoleURL returns that of the node reached, or else of any that has a console.
func consoleURL(ctx context.Context, client *api.Client) (url string, _ error) {
	status, err := client.Status(ctx)
	for _, m := range status.GetMembers() {
		if own := m.GetListeners().GetConsoleUrl(); own != "" && (url == "" || m.GetName() == status.GetSelf()) {
			url = own
		}
	}
	if url == "" && err == nil {
		err = errors.New("no node that is up has a console for the link to lead to; start one with --console HOST:PORT, or set the password with `repnode passwd`")
	}
	return url, err
}

func invite(ctx context.Context, cmd *cobra.Command, client *api.Client, console, dn string, lifetime time.Duration) error {
	invitation, err := client.Invite(ctx, dn, lifetime)
	if err != nil {
		return err
	}
	say(cmd.ErrOrStderr(), "send this link to %s; it works once, until %s", people.Label(dn), time.Unix(invitation.GetExpiresUnix(), 0).Format("2006-01-02 15:04 MST"))
	say(cmd.OutOrStdout(), "%s%s", console, invitation.GetPath())
	return nil
}
