package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/server/api"
)

func init() { commands = append(commands, newAccess) }

func newAccess() *cobra.Command {
	cmd := &cobra.Command{Use: "access", Short: "Show and replace the rules for LDAP clients"}
	cmd.AddCommand(newAccessShow(), newAccessLoad(), newAccessReset())
	return cmd
}

func newAccessShow() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show",
		Short:   "Print the access rules",
		Example: "  repnode access show > rules",
		Args:    cobra.NoArgs,
	}
	return onGroup(cmd, func(ctx context.Context, client *api.Client, _ []string) error {
		settings, err := client.Settings(ctx)
		if err != nil {
			return err
		}
		out := bufio.NewWriter(cmd.OutOrStdout())
		for line := range strings.Lines(cmp.Or(settings.GetAccess(), access.Defaults)) {
			say(out, "%s", strings.TrimRight(line, "\r\n"))
		}
		return out.Flush()
	})
}

func newAccessLoad() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "load FILE|-",
		Short: "Replace the access rules",
		Long: `Replace the access rules. Each line is

  none|auth|read|write  WHO  [subtree=DN]  [attrs=NAME,...]

WHO is anyone, anonymous, users, self, dn=DN or group=DN. Among the names, "entry"
is the entry itself and "secrets" all passwords and private keys. Put double
quotes around a DN with spaces. The first rule that fits decides, and where none
fits there is no access. The administrator may always do everything.`,
		Example: "  repnode access show > rules\n  $EDITOR rules\n  repnode access load rules",
		Args:    cobra.ExactArgs(1),
	}
	return onGroup(cmd, func(ctx context.Context, client *api.Client, args []string) error {
		text, err := readInput(cmd.InOrStdin(), args[0])
		if err != nil {
			return err
		}
		text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
		s, err := groupSchema(ctx, client)
		if err != nil {
			return err
		}
		// An empty file is more likely an accident than a wish for the defaults.
		rules, err := access.Parse(s, text+"\n")
		if err != nil {
			return fmt.Errorf("%s: %w", inputName(args[0]), err)
		}
		if !rules.AllowBinds() {
			say(cmd.ErrOrStderr(), "warning: under these rules only the administrator can log in; `auth anyone attrs=secrets` lets users bind")
		}
		return configure(ctx, cmd, client, &api.ConfigChange{Access: &text}, "loaded the access rules")
	})
}

func newAccessReset() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "reset",
		Short:   "Go back to the default access rules",
		Example: "  repnode access reset",
		Args:    cobra.NoArgs,
	}
	return onGroup(cmd, func(ctx context.Context, client *api.Client, _ []string) error {
		return configure(ctx, cmd, client, &api.ConfigChange{Access: new("")}, "the default access rules hold")
	})
}
