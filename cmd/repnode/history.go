package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
)

func init() { commands = append(commands, newHistory) }

// withSelection gives a command the flags that choose transactions from the history.
func withSelection(cmd *cobra.Command) func() (service.HistoryFilter, error) {
	var since, until moment
	var f service.HistoryFilter
	cmd.Flags().Var(&since, "since", "only transactions from this time on, or after this token")
	cmd.Flags().Var(&until, "until", "only transactions up to this time or token")
	cmd.Flags().StringVar(&f.By, "by", "", "only those of the author with this `DN`, uid or cn")
	cmd.Flags().StringVar(&f.Base, "base", "", "only those that have changed an entry in the subtree at this `DN`")
	onlyTyped(cmd, "since", "until", "by", "base")
	return func() (service.HistoryFilter, error) {
		f.Since, f.Until = since.Moment, until.Moment
		for _, name := range []string{"by", "base"} {
			// An empty variable in a script must not widen the choice to everything.
			if flag := cmd.Flags().Lookup(name); flag.Changed {
				if err := checkName("--"+name, flag.Value.String()); err != nil {
					return f, err
				}
			}
		}
		if _, err := directory.ParseDN(f.Base); err != nil {
			return f, usagef("--base: %w", err)
		}
		return f, nil
	}
}

func checkName(what, name string) error {
	if strings.TrimSpace(name) == "" || !utf8.ValidString(name) {
		return usagef("%s must be a name, not %q", what, name)
	}
	return nil
}

// namesEntry accepts from least to one arguments, which name an entry.
func namesEntry(least int) cobra.PositionalArgs {
	return cobra.MatchAll(cobra.RangeArgs(least, 1), func(_ *cobra.Command, args []string) error {
		if len(args) == 0 {
			return nil
		}
		return checkName("the entry", args[0])
	})
}

func newHistory() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history [DN]",
		Short: "Show who has changed what, and when",
		Long: `Show changes, oldest first: the time, the token, the author, where the request came from,
and the values that were removed (-) and added (+). Secrets show only as changed.

With a DN, a uid or a cn it shows the entry that has or has had it, through renames and
after its delete. The history is off until "set keep-history".

TIME is RFC 3339, a date, or a span such as 2h or 7d ago.`,
		Example: "  repnode history ada\n  repnode history --since 2h --by uid=sync,ou=apps,dc=example,dc=com",
		Args:    namesEntry(0),
	}
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object per change")
	selection, consistency, r := withSelection(cmd), withConsistency(cmd), withReach(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		filter, err := selection()
		if err != nil {
			return err
		}
		return r.do(cmd, func(ctx context.Context, client *api.Client) error {
			out := bufio.NewWriter(cmd.OutOrStdout())
			return client.History(ctx, strings.Join(args, ""), filter, consistency(), func(part *api.HistoryResponse) error {
				if start := part.GetStart(); start.GetAskedEarlier() || start != nil && filter.Since.IsZero() {
					sayStart(cmd, start)
				}
				for _, revision := range part.GetRevisions() {
					if !*asJSON {
						printRevision(out, revision)
					} else if err := jsonLine(out, revisionToJSON(revision)); err != nil {
						return err
					}
				}
				return out.Flush()
			})
		})
	}
	cmd.AddCommand(newForget())
	return cmd
}

func sayStart(cmd *cobra.Command, start *api.HistoryStart) {
	say(cmd.ErrOrStderr(), "the history begins at %s, and has nothing earlier", timestamp(start.GetUnixMicros()))
}

func newForget() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "forget DN",
		Short: "Erase an entry's past",
		Long: `Erase the past of the entry with this DN, uid or cn from the history, for a person who asks
for that. Delete the entry first if it is to go too. It can then no longer be brought back.

The log and older backups still hold its values, and changes of other entries may name it.`,
		Example: "  repnode history forget uid=ada,ou=people,dc=example,dc=com",
		Args:    namesEntry(1),
	}
	return onGroup(cmd, func(ctx context.Context, client *api.Client, args []string) error {
		erased, err := client.Forget(ctx, args[0])
		if err == nil {
			say(cmd.OutOrStdout(), "erased %s of %s", counted(int(erased.GetChanges()), "change", "changes"), strings.Join(slices.Compact(erased.GetDns()), "; "))
		}
		return err
	})
}

func printRevision(w io.Writer, r *api.Revision) {
	what := strings.TrimSpace(service.OpName(r) + " " + r.GetDn())
	if r.GetNewDn() != "" {
		what += " to " + r.GetNewDn()
	}
	say(w, "%s %s", timestamp(r.GetUnixMicros()), what)
	say(w, "  %s", authorOf(r))
	if say(w, "  token %s", r.GetToken()); r.GetUndoes() != "" {
		say(w, "  undoes %s", r.GetUndoes())
	}
	for _, d := range r.GetDifferences() {
		if d.GetHidden() {
			say(w, "  * %s: (changed)", d.GetName())
		}
		for i, value := range slices.Concat(d.GetOld(), d.GetNew()) {
			sign := "+"
			if i < len(d.GetOld()) {
				sign = "-"
			}
			say(w, "  %s %s: %s", sign, d.GetName(), showValue(string(value)))
		}
	}
	say(w, "")
}

func authorOf(r *api.Revision) string {
	switch {
	case r.GetAuthor() == "":
		return "by " + r.GetOrigin()
	case r.GetOrigin() == "":
		return "by " + r.GetAuthor()
	}
	return fmt.Sprintf("by %s (%s)", r.GetAuthor(), r.GetOrigin())
}

// showValue keeps a value to one line of text. --json has it whole.
func showValue(value string) string {
	const longest = 4 << 10
	switch {
	case !utf8.ValidString(value) || len(value) > longest:
		return fmt.Sprintf("(%d bytes)", len(value))
	case strings.ContainsFunc(value, func(r rune) bool { return !unicode.IsGraphic(r) }) || value != strings.TrimSpace(value):
		return strconv.Quote(value)
	}
	return value
}

type revisionJSON struct {
	Time    string           `json:"time"`
	Token   string           `json:"token"`
	Author  string           `json:"author"`
	Origin  string           `json:"origin"`
	Op      string           `json:"op"`
	DN      string           `json:"dn,omitempty"`
	NewDN   string           `json:"new_dn,omitempty"`
	UUID    string           `json:"uuid,omitempty"`
	CSN     string           `json:"csn,omitempty"`
	Undoes  string           `json:"undoes,omitempty"`
	Changes []differenceJSON `json:"changes"`
}

type differenceJSON struct {
	Attribute string   `json:"attribute"`
	Old       []string `json:"old"`
	New       []string `json:"new"`
	Base64    bool     `json:"base64,omitempty"`
	Hidden    bool     `json:"hidden,omitempty"`
}

func revisionToJSON(r *api.Revision) revisionJSON {
	out := revisionJSON{
		Time: timestamp(r.GetUnixMicros()), Token: r.GetToken(), Author: r.GetAuthor(), Origin: r.GetOrigin(), Op: service.OpName(r),
		DN: r.GetDn(), NewDN: r.GetNewDn(), UUID: r.GetUuid(), CSN: r.GetCsn(), Undoes: r.GetUndoes(), Changes: []differenceJSON{},
	}
	for _, d := range r.GetDifferences() {
		values, encoded := valuesToJSON(service.Texts(slices.Concat(d.GetOld(), d.GetNew())))
		out.Changes = append(out.Changes, differenceJSON{d.GetName(), values[:len(d.GetOld())], values[len(d.GetOld()):], encoded, d.GetHidden()})
	}
	return out
}
