package main

import (
	"context"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
)

func init() { commands = append(commands, newSearch) }

// token is a flag that takes a commit token.
type token struct{ host.Token }

func (*token) Type() string { return "TOKEN" }

func (t *token) Set(text string) (err error) {
	if t.Token, err = host.ParseToken(text); text == "" {
		// An empty variable in a script must not silently turn into a weaker read.
		return host.ErrBadToken
	}
	return err
}

// withConsistency gives a command the flags that demand a fresher read.
func withConsistency(cmd *cobra.Command) func() service.Consistency {
	var linearizable bool
	var after token
	var maxLag span
	cmd.Flags().BoolVar(&linearizable, "linearizable", false, "see every write that was acknowledged before now")
	cmd.Flags().Var(&after, "after", "see the write that returned this commit token")
	cmd.Flags().Var(&maxLag, "max-lag", "see every write that is older than this")
	cmd.MarkFlagsMutuallyExclusive("linearizable", "after", "max-lag")
	return func() service.Consistency {
		return service.Consistency{Linearizable: linearizable, After: after.Token, MaxLag: time.Duration(maxLag)}
	}
}

// withMoment is withConsistency for a command that can also read the past.
func withMoment(cmd *cobra.Command) func() service.Consistency {
	var at moment
	cmd.Flags().Var(&at, "at", "read the directory as it was then, from its history")
	onlyTyped(cmd, "at")
	fresh := withConsistency(cmd)
	return func() service.Consistency {
		c := fresh()
		c.At = at.Moment
		return c
	}
}

func newSearch() *cobra.Command {
	var query directory.Query
	var asJSON bool
	// In the order of directory.Scope.
	scope := choiceOf("sub", "one", "base")
	cmd := &cobra.Command{
		Use:   "search [FILTER [ATTR…]]",
		Short: "Print the entries that match a filter",
		Long: `Print the entries that match a filter, as LDIF.

The node reached answers from what it has, with or without a master, unless a
flag demands more. The attribute "+" adds the operational ones. A name that the
schema lacks matches nothing, and gets a warning.`,
		Example: "  repnode search '(uid=ada)' cn mail --linearizable",
	}
	cmd.Flags().StringVar(&query.Base, "base", "", "the `DN` at which to start (default: the suffix)")
	cmd.Flags().Var(scope, "scope", "how far below the base to look")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object per entry")
	consistency := withMoment(cmd)
	r := withReach(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if i := slices.IndexFunc(args, func(arg string) bool { return !utf8.ValidString(arg) }); i >= 0 {
			return usagef(`%q is not UTF-8; in a filter, write any other byte as in \e9`, args[i])
		}
		if query.Scope = directory.Scope(scope.index); len(args) > 0 {
			query.Filter, query.Attributes = args[0], args[1:]
			if _, err := filter.Parse(query.Filter); err != nil && query.Filter != "" {
				return usagef("%w", err)
			}
		}
		if _, err := directory.ParseDN(query.Base); err != nil {
			return usagef("--base: %w", err)
		}
		return r.do(cmd, func(ctx context.Context, client *api.Client) error {
			err := printEntries(cmd.OutOrStdout(), client.Search(ctx, query, consistency()), asJSON)
			if err == nil {
				warnOfSpelling(cmd, client, query)
			}
			return err
		})
	}
	return cmd
}
