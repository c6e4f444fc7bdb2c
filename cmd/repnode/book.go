package main

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/people"
)

// bookWork is the job of a command about people, groups or applications.
type bookWork func(ctx context.Context, book *people.Book, client *api.Client, args []string) error

// onBook is onGroup for a command that changes those. All its flags so far must be typed: a node's name in a config file is nobody's.
func onBook(cmd *cobra.Command, work bookWork) *cobra.Command {
	return withBook(cmd, service.Consistency{Linearizable: true}, work)
}

// readingBook is onBook for one that only reads, and so needs no master.
func readingBook(cmd *cobra.Command, work bookWork) *cobra.Command {
	return withBook(cmd, service.Consistency{}, work)
}

func withBook(cmd *cobra.Command, fresh service.Consistency, work bookWork) *cobra.Command {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if flag.Name != "json" {
			onlyTyped(cmd, flag.Name)
		}
	})
	return onGroup(cmd, func(ctx context.Context, client *api.Client, args []string) error {
		if i := slices.IndexFunc(args, func(arg string) bool { return !utf8.ValidString(arg) }); i >= 0 {
			return usagef("%q is not UTF-8", args[i])
		}
		if err := client.Mixed(); err != nil && fresh.Linearizable {
			return err
		}
		book, err := client.Book(ctx, fresh)
		if err != nil {
			return err
		}
		return work(ctx, book, client, args)
	})
}

// newAction makes a command that does one thing to each of some entries of a kind. All must exist before any is touched.
func newAction(kind people.Kind, done string, act func(*people.Book, context.Context, string) error, cmd *cobra.Command) *cobra.Command {
	cmd.Args = cobra.MinimumNArgs(1)
	return onBook(cmd, func(ctx context.Context, book *people.Book, _ *api.Client, args []string) error {
		var dns []string
		for _, name := range args {
			if dn, err := book.Resolve(ctx, name, kind); err != nil {
				return err
			} else if !slices.Contains(dns, dn) {
				dns = append(dns, dn)
			}
		}
		for _, dn := range dns {
			if err := act(book, ctx, dn); err != nil {
				return err
			}
			say(cmd.OutOrStdout(), "%s %s", done, dn)
		}
		return nil
	})
}

// newRename makes the command that renames an entry of a kind.
func newRename(kind people.Kind, cmd *cobra.Command) *cobra.Command {
	cmd.Args = cobra.ExactArgs(2)
	return onBook(cmd, func(ctx context.Context, book *people.Book, _ *api.Client, args []string) error {
		dn, err := book.Resolve(ctx, args[0], kind)
		if err == nil {
			dn, err = book.Rename(ctx, kind, dn, args[1])
		}
		if err == nil {
			say(cmd.OutOrStdout(), "renamed %s to %s", args[0], dn)
		}
		return err
	})
}

// printTable prints rows in columns. Nobody's text can start another cell.
func printTable(w io.Writer, rows [][]string) error {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i := range row {
			row[i] = strings.ReplaceAll(row[i], "\t", " ")
		}
		say(table, "%s", strings.Join(row, "\t"))
	}
	out := bufio.NewWriter(w)
	err := table.Flush()
	for line := range strings.Lines(text.String()) {
		say(out, "%s", strings.TrimRight(line, " \n"))
	}
	return cmp.Or(err, out.Flush())
}

// listOf returns items as JSON must show them: an empty list is not null.
func listOf[T any](items []T) []T { return append([]T{}, items...) }

// numberOf returns a uidNumber or a gidNumber for JSON, or nil if there is none.
func numberOf(text string) *int64 {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return &n
	}
	return nil
}
