package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func subcommands(cmd *cobra.Command) (names []string) {
	for _, sub := range cmd.Commands() {
		names = append(names, sub.Name())
	}
	return names
}

// needsSubcommand is the work of a command that only groups others.
func needsSubcommand(cmd *cobra.Command, args []string) error {
	choices := strings.Join(subcommands(cmd), ", ")
	switch {
	case len(args) == 0:
		return usagef("%s needs one of: %s", cmd.Name(), choices)
	case slices.Contains(subcommands(cmd.Root()), args[0]):
		return usagef("unknown command %q for %q; did you mean `%s %[1]s`?", args[0], cmd.CommandPath(), cmd.Root().Name())
	}
	return usagef("unknown command %q for %q, which has: %s", args[0], cmd.CommandPath(), choices)
}

// explainArguments keeps cobra from calling a stray argument an unknown command.
func explainArguments(cmd *cobra.Command) {
	check := cmd.Args
	if check == nil || cmd.HasSubCommands() {
		return
	}
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		err := check(cmd, args)
		if err != nil && len(args) > 0 && cmd.Use == cmd.Name() {
			example, _, _ := strings.Cut(cmd.Example, "\n")
			return fmt.Errorf("%s takes only flags, and %q is none; for example: %s", cmd.Name(), args[0], strings.TrimSpace(example))
		}
		return err
	}
}

// suggestFlag adds the flag that may have been meant to the error for an unknown one.
func suggestFlag(cmd *cobra.Command, err error) error {
	unknown, is := errors.AsType[*pflag.NotExistError](err)
	if !is || unknown.GetSpecifiedShortnames() != "" {
		return err
	}
	var known []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) { known = append(known, "--"+flag.Name) })
	typed := "--" + unknown.GetSpecifiedName()
	if i := slices.IndexFunc(known, func(name string) bool { return strings.HasPrefix(name, typed+"-") }); i >= 0 {
		typed = known[i]
	}
	return fmt.Errorf("%w%s", err, didYouMean(typed, known))
}
