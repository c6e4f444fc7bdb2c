package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/cmd/repnode/internal/load"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/store/catalog"
)

func init() { commands = append(commands, newApply) }

// ldifFlags say how to read an LDIF file.
type ldifFlags struct {
	options     ldif.Options
	skipUnknown bool
}

func (f *ldifFlags) addFlags(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.skipUnknown, "skip-unknown", false, "drop attribute types that the schema lacks, and report them")
	cmd.Flags().StringVar(&f.options.Encoding, "encoding", "", "the `NAME` of the file's code page, such as windows-1252 (default: UTF-8 or UTF-16)")
	cmd.Flags().BoolVar(&f.options.AllowURLs, "allow-urls", false, `let "name:< file:///path" read local files`)
}

// open runs work on an LDIF file, or on standard input for "-".
func (f *ldifFlags) open(cmd *cobra.Command, path string, work func(*load.File) error) (err error) {
	if _, err := ldif.NewReader(strings.NewReader(""), f.options); err != nil {
		return usagef("--encoding: %w", cmp.Or(errors.Unwrap(err), err))
	}
	input, options := cmd.InOrStdin(), f.options
	if options.Name = inputName(path); path != "-" {
		opened, err := os.Open(path)
		if err != nil {
			return err
		}
		defer func() { _ = opened.Close() }() // it was only read
		input = opened
	}
	file, err := load.Open(input, options)
	if err != nil {
		return err
	}
	return errors.Join(work(file), file.Close())
}

// judge refuses a plan with unknown attributes, or says what will be dropped.
func (f *ldifFlags) judge(w io.Writer, plan *load.Plan) error {
	if warning := plan.Warning(); warning != "" {
		say(w, "warning: %s", warning)
	}
	if err := plan.Refusal(); err != nil && !f.skipUnknown {
		return err
	}
	for _, def := range plan.FromSlapd {
		say(w, "adding slapd's built-in %s %s to the schema; it has no effect here beyond being stored", def.Kind, def.Name())
	}
	for _, unknown := range plan.Unknown {
		say(w, "skipping unknown attribute %s: %d %s", unknown.Name, unknown.Values, plural(unknown.Values, "value", "values"))
	}
	return nil
}

func newApply() *cobra.Command {
	var (
		reading   ldifFlags
		options   load.Options
		keepGoing bool
		// In the order of node.Ack.
		ack = choiceOf("majority", "none", "local", "all")
	)
	cmd := &cobra.Command{
		Use:   "apply FILE|-",
		Short: "Load LDIF entries or changes",
		Long: `Load LDIF entries or changes, each as a transaction of its own.

A file with a syntax error or an unknown attribute applies nothing. Children may
come before their parents. The one line of output ends with a commit token, for
"search --after".`,
		Example: "  repnode apply people.ldif\n  repnode lost | repnode apply -",
		Args:    cobra.ExactArgs(1),
	}
	cmd.Flags().Var(ack, "ack", "whose disks to wait for")
	cmd.Flags().BoolVar(&options.Atomic, "atomic", false, "make the whole file one transaction")
	cmd.Flags().BoolVar(&keepGoing, "continue", false, "report refused changes and go on")
	cmd.MarkFlagsMutuallyExclusive("atomic", "continue")
	reading.addFlags(cmd)
	r := withReach(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		// A load holds a few megabytes and passes gigabytes through them, so the default would collect without pause.
		defer debug.SetGCPercent(debug.SetGCPercent(400))
		progress := &bar{what: "applying"}
		if options.Ack = node.Ack(ack.index); keepGoing {
			options.Refused = func(err error) {
				progress.clear()
				say(cmd.ErrOrStderr(), "%v", err)
			}
		}
		return reading.open(cmd, args[0], func(file *load.File) error {
			return r.do(cmd, func(ctx context.Context, client *api.Client) error {
				plan, err := scan(ctx, client, file)
				if err == nil {
					err = reading.judge(cmd.ErrOrStderr(), plan)
				}
				if err != nil {
					return err
				}
				options.Progress = func(tried int) { progress.set(int64(tried), int64(plan.Changes)) }
				result, err := plan.Apply(ctx, client, options)
				if progress.clear(); err != nil {
					return err
				}
				return report(cmd.OutOrStdout(), result)
			})
		})
	}
	return cmd
}

func scan(ctx context.Context, client *api.Client, file *load.File) (*load.Plan, error) {
	if err := client.Mixed(); err != nil {
		return nil, err
	}
	settings, err := client.Settings(ctx)
	if err != nil {
		return nil, err
	}
	schema, err := catalog.Schema(settings.GetSchema())
	if err != nil {
		return nil, err
	}
	return file.Scan(schema)
}

func report(w io.Writer, result load.Result) error {
	if result.Applied == 0 {
		say(w, "applied 0 changes")
	} else {
		say(w, "applied %s, token %s", load.Changes(result.Applied), result.Token)
	}
	if result.Refused > 0 {
		return fmt.Errorf("%s refused", load.Changes(result.Refused))
	}
	return nil
}
