package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
)

func init() { commands = append(commands, newAccess) }

func newAccess() *cobra.Command {
	cmd := &cobra.Command{Use: "access", Short: "Show, replace and check the rules for LDAP clients"}
	cmd.AddCommand(newAccessShow(), newAccessLoad(), newAccessReset(), newAccessCheck())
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

  LEVEL  WHO  [subtree=DN|base=DN|one=DN|children=DN]  [filter=FILTER]  [attrs=NAME,...]
LEVEL is none, auth, read, write, writeonly or manage. WHO is anyone, anonymous,
users, self, dn=DN, group=DN [members=memberUid], under=DN, below=DN, childof=DN or
dnattr=NAME. Among the names, "entry" is the entry itself, "children" the right to add
and delete below it, and "secrets" all passwords and private keys. Put double quotes
around spaces. The first rule that fits decides, and where none fits there is no
access. The administrator may always do everything.

With proxy in place of LEVEL, and no attrs=, a line lets WHO act as the entries that
it covers. Such lines may stand anywhere.

It warns of a rule that can never apply, names no entry, or shows secrets.`,
		Example: "  repnode access show > rules\n  $EDITOR rules\n  repnode access load rules",
		Args:    cobra.ExactArgs(1),
	}
	return onGroup(cmd, func(ctx context.Context, client *api.Client, args []string) error {
		settings, err := client.Settings(ctx)
		if err != nil {
			return err
		}
		s, err := catalog.Schema(settings.GetSchema())
		if err != nil {
			return err
		}
		text, rules, err := readRules(cmd, args[0], s)
		if err != nil {
			return err
		}
		warnings, err := rules.Review(settings.GetSuffix(), administrator(settings), func(dn string) (access.Presence, error) { return presenceOf(ctx, client, dn) })
		if err != nil {
			return err
		}
		for _, warning := range warnings {
			say(cmd.ErrOrStderr(), "warning: %s: %s", inputName(args[0]), warning)
		}
		return configure(ctx, cmd, client, &api.ConfigChange{Access: &text}, "loaded the access rules")
	})
}

func readRules(cmd *cobra.Command, path string, s *schema.Schema) (string, *access.Rules, error) {
	text, err := readInput(cmd.InOrStdin(), path)
	if err != nil {
		return "", nil, err
	}
	text = access.Tidy(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text))
	// An empty file is more likely an accident than a wish for the defaults.
	rules, err := access.Parse(s, text+"\n")
	if err != nil {
		return "", nil, fmt.Errorf("%s: %w", inputName(path), err)
	}
	return text, rules, nil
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

func presenceOf(ctx context.Context, client *api.Client, dn string) (access.Presence, error) {
	presence := access.Present
	dynamic := directory.Query{Base: dn, Scope: directory.ScopeBase, Filter: "(objectClass=groupOfURLs)", Attributes: []string{"1.1"}}
	for _, err := range client.Search(ctx, dynamic, service.Consistency{}) {
		if errors.Is(err, directory.ErrNoSuchEntry) {
			return access.Absent, nil
		} else if err != nil {
			return presence, err
		}
		presence = access.DynamicGroup
	}
	return presence, nil
}

type decisionJSON struct {
	Level string `json:"level"`
	Line  uint32 `json:"line"`
	Rule  string `json:"rule"`
	Note  string `json:"note"`
}

func newAccessCheck() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check --as DN|anonymous ENTRY [ATTRIBUTE]",
		Short: "Explain what a client may do with an entry or an attribute",
		Long: `Print the level of access that a client has to an attribute, or to the entry itself,
and the rule that decides. A uid or a cn will do for a DN.`,
		Example: "  repnode access check --as ada uid=bob,ou=people,dc=example,dc=com mail\n  repnode access check --as anonymous ada userPassword",
		Args:    cobra.RangeArgs(1, 2),
	}
	as, asJSON := cmd.Flags().String("as", "", "the client's `DN`, or anonymous"), cmd.Flags().Bool("json", false, "print JSON")
	_ = cmd.MarkFlagRequired("as") // It fails only for a flag that is missing.
	return onGroup(cmd, func(ctx context.Context, client *api.Client, args []string) (err error) {
		var who string
		if !strings.EqualFold(*as, "anonymous") {
			if who, err = resolveName(ctx, client, *as); err != nil {
				return err
			}
		}
		dn, err := resolveName(ctx, client, args[0])
		if err != nil {
			return err
		}
		d, err := client.CheckAccess(ctx, who, dn, strings.Join(args[1:], ""))
		if err != nil {
			return withSuggestion(ctx, client, err, strings.Join(args[1:], ""))
		}
		return printDecision(cmd.OutOrStdout(), decisionJSON{d.GetLevel(), d.GetLine(), d.GetRule(), d.GetNote()}, *asJSON)
	})
}

func printDecision(w io.Writer, d decisionJSON, asJSON bool) error {
	switch {
	case asJSON:
		return printJSON(w, d)
	case d.Line > 0:
		say(w, "%s, by line %d: %s", d.Level, d.Line, d.Rule)
	case d.Level == access.None.String():
		say(w, "%s, since no rule fits", d.Level)
	default:
		say(w, "%s", d.Level)
	}
	if d.Note != "" {
		say(w, "note: %s", d.Note)
	}
	return nil
}
