package main

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/repnode/repnode/internal/link/migration"
	"github.com/repnode/repnode/internal/server/api"
)

func printPlan(w io.Writer, plan *migration.Plan, survey *migration.Survey) {
	for verdict, heading := range [...]string{
		migration.Carried: "Carried over", migration.NotNeeded: "Not needed here", migration.NoEqual: "Has no equal here",
		migration.OtherDatabase: "Other databases", migration.Stops: "Stops the migration",
	} {
		for _, item := range plan.Items {
			if item.Verdict != migration.Verdict(verdict) {
				continue
			}
			if heading != "" {
				say(w, "%s:", heading)
				heading = ""
			}
			say(w, "  %s: %s", item.Source, item.Text)
			for _, detail := range item.Details {
				say(w, "      %s", detail)
			}
		}
	}
	say(w, "Entries: %d, of which %d have a password.", survey.Entries, survey.Accounts)
	if survey.Barred > 0 {
		say(w, "Accounts that will not be able to log in: %d", survey.Barred)
	}
	for _, line := range survey.Named {
		say(w, "  %s", line)
	}
	if more := survey.Barred - len(survey.Named); more > 0 {
		say(w, "  and %d more", more)
	}
}

// printDraft prints the rules that could be translated, as the start of a file for --access.
func printDraft(w io.Writer, plan *migration.Plan) {
	say(w, "")
	say(w, "A draft of your own rules. Until you have filled its gaps, it may allow more than the old server:")
	for line := range strings.Lines(plan.Rules) {
		say(w, "  %s", strings.TrimSpace(line))
	}
}

func (m *migrator) printSteps(ctx context.Context, from origin) error {
	status, err := m.client.Status(ctx)
	if err != nil {
		return err
	}
	steps := m.steps
	if m.survey.Barred > 0 {
		steps = append(steps, "Give the accounts that cannot log in a password: repnode passwd DN")
	}
	if slices.ContainsFunc(m.plan.Items, func(item migration.Item) bool { return item.Verdict == migration.NoEqual }) {
		steps = append(steps, `Make sure that you can do without what is under "Has no equal here".`)
	}
	serve := "Have the nodes serve LDAP: repnode serve --ldap HOST:PORT"
	if m.plan.TLS {
		serve += " --ldaps HOST:PORT --ldap-cert FILE --ldap-key FILE"
	} else {
		serve += ". Passwords from other machines need --ldap-cert and --ldap-key, or --ldap-allow-cleartext."
	}
	if !slices.ContainsFunc(status.GetMembers(), func(node *api.MemberStatus) bool { return len(node.GetListeners().GetLdapUrls()) > 0 }) {
		steps = append(steps, serve)
	}
	const safeguards = "Turn on undo and the other safeguards, and look for what is still unsafe: repnode init; repnode doctor"
	say(m.cmd.OutOrStdout(), "")
	say(m.cmd.OutOrStdout(), "Left to do until the old server can go:")
	for i, step := range slices.Concat(steps, from.lastSteps(), []string{safeguards}) {
		say(m.cmd.OutOrStdout(), "  %d. %s", i+1, step)
	}
	return nil
}
