package main

import (
	"context"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service/appconfig"
	"github.com/repnode/repnode/internal/service/people"
)

func init() { commands = append(commands, newApp) }

func newApp() *cobra.Command {
	cmd := &cobra.Command{Use: "app", Short: "Manage the accounts with which applications read the directory"}
	cmd.AddCommand(newAppAdd(), newAppList(), newAppShow(), newAction(people.KindApp, "deleted", (*people.Book).Delete, &cobra.Command{
		Use: "delete NAME…", Short: "Delete an application's account", Example: "  repnode app delete wiki",
	}))
	return cmd
}

// appJSON is an application in JSON. Only "app add" has the password, and "app list" has no settings.
type appJSON struct {
	DN       string   `json:"dn"`
	Name     string   `json:"name"`
	For      string   `json:"for"`
	Password string   `json:"password,omitempty"`
	URLs     []string `json:"urls,omitempty"`
	Settings string   `json:"settings,omitempty"`
}

// appFlags are those that "app add" and "app show" share.
type appFlags struct {
	program *choice
	asJSON  bool
}

const anyProgram = "any"

func withAppFlags(cmd *cobra.Command) *appFlags {
	f := &appFlags{program: choiceOf(append([]string{anyProgram}, appconfig.Programs()...)...)}
	cmd.Flags().Var(f.program, "for", "the program whose settings to print")
	cmd.Flags().BoolVar(&f.asJSON, "json", false, "print JSON")
	return f
}

func (f *appFlags) chosen() string { return strings.TrimPrefix(f.program.String(), anyProgram) }

// settings words those of an application. If no node tells its URL, they have a placeholder.
func (f *appFlags) settings(ctx context.Context, cmd *cobra.Command, book *people.Book, client *api.Client, a people.App, cleartext string) (appJSON, error) {
	status, err := client.Status(ctx)
	if err != nil {
		return appJSON{}, err
	}
	site, warnings, err := book.Site(ctx, a, cleartext, status)
	if err != nil {
		return appJSON{}, err
	}
	for _, warning := range warnings {
		say(cmd.ErrOrStderr(), "warning: %s", warning)
	}
	text, err := appconfig.Render(a.Program, site)
	return appJSON{DN: a.DN, Name: a.Name, For: a.Program, Password: cleartext, URLs: site.URLs, Settings: text}, err
}

func (f *appFlags) print(cmd *cobra.Command, a appJSON) error {
	if f.asJSON {
		return printJSON(cmd.OutOrStdout(), a)
	}
	_, err := io.WriteString(cmd.OutOrStdout(), a.Settings)
	return err
}

func newAppAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add NAME",
		Short: "Add a read-only account for an application, and print its settings",
		Long: `Add a read-only account that wrong passwords never lock out, and print the settings to paste
into the application. Its password is made up and shown only now; "repnode passwd NAME
--generate" gives it another.`,
		Example: "  repnode app add wiki\n  repnode app add linux --for sssd > sssd.conf",
		Args:    cobra.ExactArgs(1),
	}
	f := withAppFlags(cmd)
	file := cmd.Flags().String("password-file", "", "`FILE` that holds the password, in place of one that is made up")
	return onBook(cmd, func(ctx context.Context, book *people.Book, client *api.Client, args []string) (err error) {
		cleartext := people.NewPassword()
		if *file != "" {
			if cleartext, err = readPassword(cmd, *file); err != nil {
				return err
			}
		}
		// The settings come first, since not every program can take every password.
		a := book.NewApp(args[0], f.chosen())
		shown, err := f.settings(ctx, cmd, book, client, a, cleartext)
		if err == nil {
			err = book.AddApp(ctx, a, cleartext)
		}
		if err != nil {
			return err
		}
		say(cmd.ErrOrStderr(), "added %s; its password is shown only this once", a.DN)
		warnOfRights(ctx, cmd, client, a.DN, book.People)
		return f.print(cmd, shown)
	})
}

// warnOfRights tells if the access rules give an application less than a read of the people, or more.
func warnOfRights(ctx context.Context, cmd *cobra.Command, client *api.Client, dn, base string) {
	switch decision, err := client.CheckAccess(ctx, dn, base, ""); {
	case err != nil || decision.GetLevel() == access.Read.String(): // The account is there, whatever has kept this from being checked.
	case decision.GetLevel() == access.None.String() || decision.GetLevel() == access.Auth.String():
		say(cmd.ErrOrStderr(), "warning: the access rules do not let it read %s; add the rule: read %s", base, access.Word("dn", dn))
	default:
		say(cmd.ErrOrStderr(), "warning: the access rules let it write %s, by line %d", base, decision.GetLine())
	}
}

func newAppShow() *cobra.Command {
	cmd := &cobra.Command{
		Use: "show NAME", Short: "Print an application's settings again, without its password", Example: "  repnode app show wiki --for nextcloud", Args: cobra.ExactArgs(1),
	}
	f := withAppFlags(cmd)
	return readingBook(cmd, func(ctx context.Context, book *people.Book, client *api.Client, args []string) error {
		a, err := book.App(ctx, args[0])
		if err != nil {
			return err
		}
		if cmd.Flags().Changed("for") {
			a.Program = f.chosen()
		}
		shown, err := f.settings(ctx, cmd, book, client, a, "")
		if err != nil {
			return err
		}
		return f.print(cmd, shown)
	})
}

func newAppList() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the applications", Example: "  repnode app list", Args: cobra.NoArgs}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return readingBook(cmd, func(ctx context.Context, book *people.Book, _ *api.Client, _ []string) error {
		apps, err := book.AllApps(ctx)
		if err != nil {
			return err
		}
		list, rows := []appJSON{}, [][]string{{"NAME", "FOR", "DN"}}
		for _, a := range apps {
			list, rows = append(list, appJSON{DN: a.DN, Name: a.Name, For: a.Program}), append(rows, []string{a.Name, a.Program, a.DN})
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), list)
		}
		return printTable(cmd.OutOrStdout(), rows)
	})
}
