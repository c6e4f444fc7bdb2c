package main

import (
	"context"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/store/catalog"
)

func init() { commands = append(commands, newLink) }

func newLink() *cobra.Command {
	cmd := &cobra.Command{Use: "link", Short: "Follow subtrees of other clusters and LDAP servers"}
	cmd.AddCommand(newLinkAdd(), newLinkList(), newLinkVerify(),
		editLink("pause", "Stop a link until it is resumed", "paused", func(c *api.ConfigChange) *string { return &c.PauseLink }),
		editLink("resume", "Let a paused link go on from its position", "resumed", func(c *api.ConfigChange) *string { return &c.ResumeLink }),
		editLink("reload", "Forget a link's position, and compare every entry", "reloading", func(c *api.ConfigChange) *string { return &c.ReloadLink }),
		editLink("remove", "End a link; its entries stay, and become writable", "removed", func(c *api.ConfigChange) *string { return &c.RemoveLink }),
	)
	return cmd
}

// providerFlags say how to reach another server.
type providerFlags struct {
	def                  api.LinkDefinition
	passwordFile, caFile string
}

func (f *providerFlags) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringSliceVar(&f.def.Urls, "url", nil, "the provider's ldap:// or ldaps:// `URL`; several are tried in turn")
	flags.StringVar(&f.def.BindDn, "bind-dn", "", "the `DN` to bind as (default: anonymous)")
	flags.StringVar(&f.passwordFile, "password-file", "", "`FILE` of that name's password")
	flags.StringVar(&f.caFile, "ca-file", "", "`FILE` of the certificates to trust for the provider (default: the system's)")
	flags.BoolVar(&f.def.AllowCleartext, "allow-cleartext", false, "do without StartTLS, and send the password and the entries unprotected")
	cmd.MarkFlagsRequiredTogether("bind-dn", "password-file")
}

// definition reads the files, and returns the link with a name.
func (f *providerFlags) definition(cmd *cobra.Command, name string) (def *api.LinkDefinition, err error) {
	def, f.def.Name = &f.def, name
	if f.passwordFile != "" {
		cleartext, err := readPassword(cmd, f.passwordFile)
		if password.IsHashed(cleartext) && password.Usable(cleartext) {
			say(cmd.ErrOrStderr(), "warning: %s holds a hash, but a link needs the password itself to log in", f.passwordFile)
		}
		if err != nil {
			return nil, err
		}
		def.Password = []byte(cleartext)
	}
	if f.caFile != "" {
		if def.Ca, err = os.ReadFile(f.caFile); err != nil {
			return nil, err
		}
	}
	if err := catalog.CheckLink(def); err != nil {
		return nil, usagef("%w", err)
	}
	return def, nil
}

func newLinkAdd() *cobra.Command {
	provider, mode := new(providerFlags), choiceOf("persist", "refresh", "poll")
	def := &provider.def
	var interval span
	cmd := &cobra.Command{
		Use:   "add NAME",
		Short: "Follow a subtree of another server",
		Long: `Follow a subtree of another repnode cluster, or of an LDAP server such as OpenLDAP.

A cluster with SID 0 then refuses writes there. One with a SID of its own takes them too,
and needs a link in the other direction to pass them on. An ldap:// URL of another
machine gets StartTLS, and certificates are always verified. "status --wait" waits for
the first refresh. The link copies only what its bind name may read, so for logins to work
here, that must include the passwords.

If two clusters edit one entry at once, the later version wins whole. With --merge on the
links of both, edits of different values all survive. "conflicts" lists what has lost.`,
		Example: "  repnode link add hq --url ldaps://hq.example.com --bind-dn cn=admin,dc=example,dc=com --password-file hq.password",
		Args:    cobra.ExactArgs(1),
	}
	flags := cmd.Flags()
	flags.StringVar(&def.Base, "base", "", "the `DN` at the top of the subtree (default: the suffix)")
	flags.StringArrayVar(&def.Excludes, "exclude", nil, "the `DN` of a branch to leave alone; may be repeated")
	flags.StringVar(&def.Filter, "filter", "", "take only the entries that match this `FILTER`")
	flags.Var(mode, "mode", "stay connected, ask for changes at intervals, or poll a server that has no sync protocol")
	flags.Var(&interval, "interval", "time between the rounds of refresh and poll (default 1m)")
	flags.BoolVar(&def.Merge, "merge", false, "merge concurrent edits of one entry value by value; between repnode clusters, on each of their links")
	provider.addFlags(cmd)
	onlyTyped(cmd, "base")
	onlyTyped(cmd, "filter")
	r := withReach(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		def.Mode, def.IntervalMicros = api.LinkMode(mode.index), uint64(time.Duration(interval).Microseconds())
		if _, err := provider.definition(cmd, args[0]); err != nil {
			return err
		}
		if def.BindDn == "" {
			say(cmd.ErrOrStderr(), "without --bind-dn the link sees only what the provider shows to anonymous clients; a repnode by default shows them nothing")
		}
		return r.do(cmd, func(ctx context.Context, client *api.Client) error {
			warnOfSpelling(cmd, client, directory.Query{Filter: def.Filter})
			return configure(ctx, cmd, client, &api.ConfigChange{AddLink: def}, "added link "+def.Name)
		})
	}
	return cmd
}

func editLink(verb, short, done string, field func(*api.ConfigChange) *string) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " NAME", Short: short, Example: "  repnode link " + verb + " hq", Args: cobra.ExactArgs(1)}
	return onGroup(cmd, func(ctx context.Context, client *api.Client, args []string) error {
		change := new(api.ConfigChange)
		if *field(change) = args[0]; args[0] == "" {
			return usagef("the link's name is empty")
		}
		return configure(ctx, cmd, client, change, done+" link "+args[0])
	})
}

func newLinkList() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{Use: "list", Short: "Show each link's state, lag and last error", Example: "  repnode link list --json", Args: cobra.NoArgs}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return onGroup(cmd, func(ctx context.Context, client *api.Client, _ []string) error {
		status, err := client.Status(ctx)
		if err != nil {
			return err
		}
		if asJSON {
			return printJSON(cmd.OutOrStdout(), append([]env.LinkStatus{}, env.StatusOf(status).Links...))
		}
		return printLinks(cmd.OutOrStdout(), status.GetLinks())
	})
}

func printLinks(w io.Writer, links []*api.LinkStatus) error {
	if len(links) == 0 {
		return nil
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	say(table, "LINK\tBASE\tPROVIDER\tMODE\tSTATE\tLAG\tRECEIVED")
	for _, l := range links {
		state, lag := l.GetState(), "-"
		if l.GetUndetermined() {
			state += ", undetermined"
		}
		if l.LagMicros != nil {
			lag = (time.Duration(l.GetLagMicros()) * time.Microsecond).Round(100 * time.Millisecond).String()
		}
		mode := l.GetMode()
		if l.GetMerge() {
			mode += ", merge"
		}
		say(table, "%s\t%s\t%s\t%s\t%s\t%s\t%d", l.GetName(), l.GetBase(), strings.Join(l.GetUrls(), ","), mode, state, lag, l.GetReceived())
	}
	err := table.Flush()
	for _, l := range links {
		printLinkNotes(w, l)
	}
	return err
}

func printLinkNotes(w io.Writer, l *api.LinkStatus) {
	if l.GetLastError() != "" {
		say(w, "%s: last error: %s", l.GetName(), l.GetLastError())
	}
	for _, warning := range l.GetWarnings() {
		say(w, "%s: warning: %s", l.GetName(), warning)
	}
	for _, held := range l.GetHeldBack() {
		say(w, "%s: held back: %s: %s", l.GetName(), held.GetDn(), held.GetReason())
	}
}
