package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
)

func init() { commands = append(commands, newPasswd) }

func newPasswd() *cobra.Command {
	var file string
	var generate bool
	cmd := &cobra.Command{
		Use:   "passwd DN",
		Short: "Set the password of an entry, or of the administrator",
		Long: `Set the password of an entry, or of the administrator, by default cn=admin,<suffix>.

On a terminal it is asked for twice; otherwise it is the first line of standard
input. Only its hash leaves this machine. A hash such as slappasswd prints is stored
as it is. A uid or a cn will do for the DN. Under a password policy this counts as
a reset by the administrator, which no rule of length or history binds.`,
		Example: "  repnode passwd admin\n  repnode passwd uid=ada,ou=people,dc=example,dc=com --generate",
		Args:    cobra.ExactArgs(1),
	}
	cmd.Flags().StringVar(&file, "password-file", "", "`FILE` that holds the password")
	cmd.Flags().BoolVar(&generate, "generate", false, "make up a password, and print only that")
	cmd.MarkFlagsMutuallyExclusive("password-file", "generate")
	return onGroup(cmd, func(ctx context.Context, client *api.Client, args []string) error {
		dn, err := resolveName(ctx, client, args[0])
		if err != nil {
			return err
		}
		cleartext := password.Generate()
		if file != "" {
			cleartext, err = readPassword(cmd, file)
		} else if !generate {
			cleartext, err = askPassword(cmd)
		}
		if err == nil {
			err = setPassword(ctx, client, dn, cleartext)
		}
		switch {
		case err != nil:
		case generate:
			_, err = io.WriteString(cmd.OutOrStdout(), cleartext+"\n")
		default:
			say(cmd.OutOrStdout(), "set the password of %s", dn)
		}
		return err
	})
}

func setPassword(ctx context.Context, client *api.Client, dn, cleartext string) error {
	if cleartext == "" {
		return errors.New("the password is empty; type it, pipe it in, or use --password-file or --generate")
	}
	hash, err := password.Stored(ctx, cleartext)
	if err != nil {
		return err
	}
	switch admin, err := isAdministrator(ctx, client, dn); {
	case err != nil:
		return err
	case admin:
		return client.Configure(ctx, &api.ConfigChange{AdminPassword: &hash})
	}
	change := directory.Modify(dn, directory.ReplaceValues(password.Attribute, hash))
	_, err = client.Apply(ctx, service.Transaction{Changes: []directory.Change{change}})
	return err
}

func isAdministrator(ctx context.Context, client *api.Client, dn string) (bool, error) {
	settings, err := client.Settings(ctx)
	if err = errors.Join(err, client.Mixed()); err != nil {
		return false, err
	}
	s, err := catalog.Schema(settings.GetSchema())
	if err != nil {
		return false, err
	}
	given, badName := names.Normal(s, dn)
	admin, badSuffix := names.Normal(s, administrator(settings))
	return given == admin, errors.Join(badName, badSuffix)
}

func administrator(settings *api.Settings) string {
	return names.Administrator(settings.GetAdminDn(), settings.GetSuffix())
}

func askPassword(cmd *cobra.Command) (string, error) {
	terminal, ok := cmd.InOrStdin().(*os.File)
	if !ok || !term.IsTerminal(int(terminal.Fd())) {
		line, err := bufio.NewReader(io.LimitReader(cmd.InOrStdin(), 2*password.MaxLength)).ReadString('\n')
		if errors.Is(err, io.EOF) {
			err = nil
		}
		return strings.TrimRight(line, "\r\n"), err
	}
	first, err := promptSecret(cmd, terminal, "New password: ")
	if err != nil {
		return "", err
	}
	again, err := promptSecret(cmd, terminal, "Again: ")
	if err == nil && again != first {
		err = errors.New("the two passwords differ; nothing was changed")
	}
	return first, err
}

// promptSecret reads in raw mode, where Ctrl-C ends the read and so cannot leave the echo off.
func promptSecret(cmd *cobra.Command, terminal *os.File, prompt string) (string, error) {
	state, err := term.MakeRaw(int(terminal.Fd()))
	if err != nil {
		return "", err
	}
	line, err := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{terminal, cmd.ErrOrStderr()}, "").ReadPassword(prompt)
	if errors.Is(err, io.EOF) {
		err = errors.New("interrupted; nothing was changed")
	}
	return line, errors.Join(err, term.Restore(int(terminal.Fd()), state))
}
