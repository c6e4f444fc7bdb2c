package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
)

func init() { commands = append(commands, newUnique) }

func newUnique() *cobra.Command {
	cmd := &cobra.Command{Use: "unique", Short: "Choose values that no two entries may share"}
	cmd.AddCommand(newUniqueAdd(), newUniqueRemove(), newUniqueList())
	return cmd
}

func uniqueRules(attributes []string, base string) (rules []*api.UniqueRule) {
	for _, attribute := range attributes {
		rules = append(rules, &api.UniqueRule{Attribute: attribute, Base: base})
	}
	return rules
}

func newUniqueAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add ATTRIBUTE...",
		Short: "Refuse a value that another entry has",
		Long: `Refuse a value that another entry has, as the attribute compares values. This reads all
entries, during which writes wait. If some share a value already, it lists them and adds nothing.`,
		Example: "  repnode unique add uid mail\n  repnode unique add uidNumber --base ou=people,dc=example,dc=com",
		Args:    cobra.MinimumNArgs(1),
	}
	base := cmd.Flags().String("base", "", "only among the entries at and below this `DN`")
	return onGroup(cmd, func(ctx context.Context, client *api.Client, names []string) error {
		done := fmt.Sprintf("%s %s unique", strings.Join(names, ", "), plural(len(names), "is", "are"))
		if *base != "" {
			// A mistyped base would leave the rule without effect.
			warnIfAbsent(cmd, client, *base)
			done += " below " + *base
		}
		return configure(ctx, cmd, client, &api.ConfigChange{AddUnique: uniqueRules(names, *base)}, done)
	})
}

func newUniqueRemove() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "remove ATTRIBUTE...",
		Short:   "Let entries share values again",
		Example: "  repnode unique remove mail",
		Args:    cobra.MinimumNArgs(1),
	}
	base := cmd.Flags().String("base", "", "remove only the rule for this `DN`")
	return onGroup(cmd, func(ctx context.Context, client *api.Client, names []string) error {
		return configure(ctx, cmd, client, &api.ConfigChange{RemoveUnique: uniqueRules(names, *base)}, "entries may share "+strings.Join(names, ", "))
	})
}

type uniqueJSON struct {
	Attribute  string          `json:"attribute"`
	Base       string          `json:"base"`
	Duplicates []duplicateJSON `json:"duplicates"`
}

type duplicateJSON struct {
	Value   string   `json:"value"`
	Holders []string `json:"dns"`
}

func newUniqueList() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the rules, and the duplicates that links have brought",
		Long:    "List the rules, and up to a hundred duplicates for each that links have brought. Exit 3 if there are any.",
		Example: "  repnode unique list",
		Args:    cobra.NoArgs,
	}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return onGroup(cmd, func(ctx context.Context, client *api.Client, _ []string) error {
		rules, err := listUnique(ctx, client)
		switch {
		case err != nil:
		case *asJSON:
			err = printJSON(cmd.OutOrStdout(), rules)
		default:
			err = printUnique(cmd.OutOrStdout(), rules)
		}
		if err == nil && slices.ContainsFunc(rules, func(rule uniqueJSON) bool { return len(rule.Duplicates) > 0 }) {
			return unwellf("entries share values that should be unique; change all but one of each")
		}
		return err
	})
}

func listUnique(ctx context.Context, client *api.Client) ([]uniqueJSON, error) {
	rules := []uniqueJSON{}
	settings, err := client.Settings(ctx)
	if len(settings.GetSafeguards().GetUnique()) == 0 {
		return rules, err
	}
	duplicates, err := client.Duplicates(ctx)
	for _, rule := range settings.GetSafeguards().GetUnique() {
		listed := uniqueJSON{rule.GetAttribute(), cmp.Or(rule.GetBase(), settings.GetSuffix()), []duplicateJSON{}}
		for _, d := range duplicates {
			if d.GetRule().GetAttribute() == rule.GetAttribute() && d.GetRule().GetBase() == rule.GetBase() {
				listed.Duplicates = append(listed.Duplicates, duplicateJSON{string(d.GetValue()), d.GetDns()})
			}
		}
		rules = append(rules, listed)
	}
	return rules, err
}

func printUnique(w io.Writer, rules []uniqueJSON) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	say(table, "ATTRIBUTE\tBASE\tDUPLICATES")
	for _, rule := range rules {
		say(table, "%s\t%s\t%d", rule.Attribute, rule.Base, len(rule.Duplicates))
	}
	err := table.Flush()
	for _, rule := range rules {
		for _, d := range rule.Duplicates {
			say(w, "%s %q is held by %s", rule.Attribute, d.Value, strings.Join(d.Holders, " and "))
		}
	}
	return err
}
