// Command repnode runs a member of a replicated directory, and looks after its group.
//
// Each command has a file, and only turns flags into calls and results into text.
// Results go to standard output, progress and errors to standard error.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// The exit codes.
const (
	exitFailure = 1
	exitUsage   = 2
	exitUnwell  = 3
)

// commands holds the constructors that the command files register.
var commands []func() *cobra.Command

func main() { os.Exit(run()) }

func run() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// After the first signal, a second one kills.
	context.AfterFunc(ctx, stop)
	root := newRoot()
	failed, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	code, hint := exitUsage, fmt.Sprintf(" (see `%s --help`)", failed.CommandPath())
	if exit, is := errors.AsType[exitError](err); is && exit.code != exitUsage {
		code, hint = exit.code, ""
	}
	say(os.Stderr, "repnode: %s%s", oneLine(err.Error()), hint)
	return code
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "repnode",
		Short: "A replicated directory that never loses an acknowledged write",
		Long: `repnode is a replicated directory that never loses an acknowledged write.

Flags beat REPNODE_* variables (--secret-file is REPNODE_SECRET_FILE), which beat
the --config file. Exit 0 is success, 1 failure, 2 wrong usage, and 3 means that
the command worked and the cluster is not well.

A DURATION is like 500ms, 90s, 1d12h or 2w, and a SIZE like 64KiB or 1.5GB. A path
may start with ~/, also in a variable or in the file.`,
		Example:       "  repnode demo",
		Version:       versionText(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			defer warnOfFlags(cmd)
			return applyDefaults(cmd)
		},
	}
	root.PersistentFlags().String(configFlag, "", "TOML `FILE` whose keys are flag names")
	root.PersistentFlags().VisitAll(addReading)
	for _, command := range commands {
		root.AddCommand(command())
	}
	root.SetFlagErrorFunc(suggestFlag)
	root.SetVersionTemplate("{{.Version}}\n")
	root.InitDefaultCompletionCmd()
	finish(root)
	return root
}

// finish gives every command the same manners: values are read as their placeholders say, an error
// from its work is a failure unless it says otherwise, and a group of commands needs one of them.
func finish(cmd *cobra.Command) {
	if work := cmd.RunE; work != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			err := work(cmd, readArguments(cmd, args))
			if _, classed := errors.AsType[exitError](err); err == nil || classed {
				return err
			}
			return exitError{exitFailure, err}
		}
	} else if cmd.HasParent() && cmd.HasSubCommands() {
		// The flags may be those of a command that was guessed wrong, and that guess is what to report.
		cmd.Args, cmd.RunE, cmd.FParseErrWhitelist.UnknownFlags = cobra.ArbitraryArgs, needsSubcommand, true
	}
	explainArguments(cmd)
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if c, isChoice := flag.Value.(*choice); isChoice {
			// It fails only for a flag that is missing, or has a completion already.
			_ = cmd.RegisterFlagCompletionFunc(flag.Name, cobra.FixedCompletions(c.words, cobra.ShellCompDirectiveNoFileComp))
		}
		addReading(flag)
	})
	if cmd.Name() == "completion" {
		cmd.Long = "Print a completion script for bash, zsh, fish or powershell. In bash, load it with\n`source <(repnode completion bash)`; the help for each shell has more."
	}
	for _, sub := range cmd.Commands() {
		if cmd.Name() == "completion" {
			sub.Example = fmt.Sprintf("  repnode completion %[1]s > repnode.%[1]s", sub.Name())
		}
		if finish(sub); cmd.Example == "" {
			cmd.Example = sub.Example
		}
	}
}

// exitError chooses the exit code. Any other error comes from parsing the command line.
type exitError struct {
	code int
	error
}

func (e exitError) Unwrap() error { return e.error }

// usagef reports wrong usage. Nothing must have been tried.
func usagef(format string, args ...any) error {
	return exitError{exitUsage, fmt.Errorf(format, args...)}
}

// unwellf reports that the command worked, and found the group not well.
func unwellf(format string, args ...any) error {
	return exitError{exitUnwell, fmt.Errorf(format, args...)}
}

// oneLine joins the lines of a joined error, each once.
func oneLine(text string) string {
	var lines []string
	for line := range strings.Lines(strings.Replace(text, "Did you mean this?\n\t", "did you mean: ", 1)) {
		if line = strings.TrimSpace(line); line != "" && !slices.Contains(lines, line) {
			lines = append(lines, line)
		}
	}
	return strings.Join(lines, "; ")
}
