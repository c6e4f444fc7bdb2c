package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/service/people/sheet"
)

func newUserImport() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE|-",
		Short: "Add and update people from a spreadsheet's CSV file",
		Long: `Add and update people from a CSV file, as a spreadsheet saves it. The headings say what the
columns are: "User name", "First name", "Last name", "E-mail", "Groups" and the like, or
the name of an attribute. Without user names, the start of the mail address serves as one.

It shows how it has read the columns, and writes nothing unless every row is good.
Importing again updates. An empty cell leaves a value alone, a password counts only for a
new person, and nobody is taken out of a group, enabled or deleted.`,
		Example: "  repnode user import staff.csv --dry-run\n  repnode user import staff.csv --group staff --column 'Desk=roomNumber'",
		Args:    cobra.ExactArgs(1),
	}
	var options people.ImportOptions
	flags := cmd.Flags()
	flags.StringVar(&options.Encoding, "encoding", "", "the file's encoding, if it is an old one other than windows-1252, by `NAME`")
	flags.BoolVar(&options.Posix, "posix", false, "make everybody a Unix account, with the next free uidNumbers")
	flags.StringArrayVar(&options.Groups, "group", nil, "a `GROUP` for everybody to join; repeat it for more")
	columns := flags.StringArray("column", nil, "read a column as an attribute, or with none leave it out: `HEADING=ATTR`")
	dryRun := flags.Bool("dry-run", false, "say what would become of each row, and write nothing")
	return onBook(cmd, func(ctx context.Context, book *people.Book, _ *api.Client, args []string) error {
		options.Columns = map[string]string{}
		for _, column := range *columns {
			i := strings.LastIndexByte(column, '=')
			if i < 0 {
				return usagef("--column takes HEADING=ATTR, not %q", column)
			}
			options.Columns[column[:i]] = strings.TrimSpace(column[i+1:])
		}
		plan, err := planImport(ctx, cmd, book, args[0], options)
		if err != nil {
			return err
		}
		name := inputName(args[0])
		if err := sayColumns(cmd.OutOrStdout(), name, plan); err != nil {
			return err
		}
		for _, p := range plan.People {
			if p.Fault != nil {
				say(cmd.ErrOrStderr(), "%s:%d: %v", name, p.Line, p.Fault)
			} else if *dryRun && p.Action != people.Leave {
				say(cmd.OutOrStdout(), "%s:%d: %s", name, p.Line, strings.TrimSuffix(fmt.Sprintf("%s %s: %s", p.Action, p.UID, p.Summary()), ": "))
			}
		}
		adds, updates, unchanged := plan.Count(people.Add), plan.Count(people.Update), plan.Count(people.Leave)
		if *dryRun && plan.Count(people.Refuse) == 0 {
			say(cmd.OutOrStdout(), "would add %d, update %d and leave %d unchanged; nothing was written", adds, updates, unchanged)
			return nil
		}
		progress := &bar{what: "importing"}
		err = plan.Run(ctx, func(done, total int) { progress.set(int64(done), int64(total)) })
		if progress.clear(); err == nil {
			say(cmd.OutOrStdout(), "added %d, updated %d, unchanged %d", adds, updates, unchanged)
		}
		return err
	})
}

func planImport(ctx context.Context, cmd *cobra.Command, book *people.Book, path string, options people.ImportOptions) (*people.Import, error) {
	in := cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer func() { _ = file.Close() }() // it was only read
		in = file
	}
	plan, err := book.PlanImport(ctx, in, options)
	if fault, is := errors.AsType[*sheet.Error](err); is && fault.Line > 0 {
		return nil, fmt.Errorf("%s:%d: %s", inputName(path), fault.Line, fault.Text)
	} else if is {
		return nil, fmt.Errorf("%s: %w", inputName(path), err)
	}
	return plan, err
}

func sayColumns(w io.Writer, name string, plan *people.Import) error {
	say(w, "%s: %s", name, plan.Describe())
	var rows [][]string
	for _, c := range plan.Columns {
		if c.Heading != "" {
			rows = append(rows, []string{"  " + c.Heading, "-> " + cmp.Or(c.Field, "(left out)")})
		}
	}
	if plan.ByMail {
		rows = append(rows, []string{"  the start of the mail address", "-> uid"})
	}
	return printTable(w, rows)
}

func newUserExport() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Print all people as CSV, without passwords",
		Long: `Print all people as CSV that a spreadsheet opens and "user import" reads back. A cell that
a spreadsheet would run or rewrite, such as +44 20 or 007, gets an apostrophe before it,
which the import takes off again.`,
		Example: "  repnode user export > people.csv",
		Args:    cobra.NoArgs,
	}
	return readingBook(cmd, func(ctx context.Context, book *people.Book, _ *api.Client, _ []string) error {
		return book.Export(ctx, cmd.OutOrStdout())
	})
}
