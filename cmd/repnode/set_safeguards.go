package main

import (
	"cmp"
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
)

func newSafeguardSettings() []*cobra.Command {
	return []*cobra.Command{
		newSetting(parseReferences, &cobra.Command{
			Use:   "references on|off|ATTRIBUTE,...",
			Short: "Make deletes and renames update the entries that name theirs",
			Long: `Make a delete, a rename or a move update the values that name its entries, and the
access rules, in the same transaction. "on" stands for
  ` + strings.Join(catalog.DefaultReferences, ",") + `
Values that name nothing already stay as they are. It returns once the indexes are built.`,
			Example: "  repnode set references on\n  repnode set references member,manager",
		}),
		newSwitch(func(on *bool) *api.ConfigChange { return &api.ConfigChange{NestedGroups: on} }, &cobra.Command{
			Use:     "nested-groups on|off",
			Short:   "Count groups within groups, for memberOf and the access rules",
			Example: "  repnode set nested-groups on",
		}),
		newSetting(parseDynamicGroups, &cobra.Command{
			Use:   "dynamic-groups on|off|members-only",
			Short: "Give a groupOfURLs the members that its memberURL selects",
			Long: `Give a groupOfURLs the members that its memberURL selects. They show in member and
memberOf, as far as each client could find them itself, and never count for access rules.
With members-only they show in member alone.`,
			Example: "  repnode set dynamic-groups on",
		}),
		newPasswordPolicySetting(),
		newSwitch(func(on *bool) *api.ConfigChange { return &api.ConfigChange{LastLogin: on} }, &cobra.Command{
			Use:     "last-login on|off",
			Short:   "Keep each account's pwdLastSuccess, to within a day",
			Example: "  repnode set last-login on",
		}),
	}
}

func parseDynamicGroups(text string) (*api.ConfigChange, error) {
	change := &api.ConfigChange{DynamicGroups: new(text != "off"), DynamicMembersOnly: text == "members-only"}
	if text != service.DynamicMode(*change.DynamicGroups, change.DynamicMembersOnly) {
		return nil, usagef("dynamic-groups must be on, off or members-only, not %q", text)
	}
	return change, nil
}

func parseReferences(text string) (*api.ConfigChange, error) {
	list := new(api.AttributeNames)
	switch text {
	case "on":
		list.Names = catalog.DefaultReferences
	case "off":
	default:
		if list.Names = strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ' ' }); len(list.Names) == 0 {
			return nil, usagef("references must be on, off or a list of attributes, not %q", text)
		}
	}
	return &api.ConfigChange{References: list}, nil
}

func newPasswordPolicySetting() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "password-policy DN|per-account|none",
		Short: "Choose the default password policy",
		Long: `Choose the pwdPolicy entry that holds for accounts without a pwdPolicySubentry.
With per-account, those have no policy, and the others their own.
With none, no policy holds, and only permanent locks stop a login.`,
		Example: "  repnode set password-policy cn=default,ou=policies,dc=example,dc=com",
		Args:    cobra.ExactArgs(1),
	}
	return onGroup(cmd, func(ctx context.Context, client *api.Client, args []string) (err error) {
		var dn string
		switch args[0] {
		case "none", "off":
		case perAccount:
			dn = account.NoDefault
		default:
			if dn, err = resolveName(ctx, client, args[0]); err != nil {
				return err
			} else if strings.TrimSpace(dn) == "" {
				return usagef("password-policy must be a DN, per-account or none")
			}
		}
		return configure(ctx, cmd, client, &api.ConfigChange{PasswordPolicy: &dn}, "password-policy is "+policyName(dn))
	})
}

const perAccount = "per-account"

// policyName spells the setting password-policy as the command takes it.
func policyName(dn string) string {
	if dn == account.NoDefault {
		return perAccount
	}
	return cmp.Or(dn, "none")
}
