package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/repnode/repnode/internal/model/nearest"
)

const (
	configFlag = "config"
	// typedOnly annotates a flag that must not come from a variable or a file.
	typedOnly = "typed-only"
)

func onlyTyped(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		_ = cmd.Flags().SetAnnotation(name, typedOnly, nil) // It fails only for a flag that is missing.
	}
}

func variableOf(flag string) string {
	return "REPNODE_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// applyDefaults fills the flags that were not typed from the environment, and then
// from the config file. A typed --join also beats their ways of founding a cluster.
func applyDefaults(cmd *cobra.Command) (err error) {
	flags := cmd.Flags()
	joins := flags.Changed("join")
	fill := func(name string, values setting, source string) {
		flag := flags.Lookup(name)
		if flag == nil || flag.Changed || name == "help" || joins && (name == "peers" || name == "bootstrap") {
			return
		}
		if _, only := flag.Annotations[typedOnly]; only {
			return
		}
		if list, repeats := ownValue(flag).(pflag.SliceValue); !repeats {
			values = setting{strings.Join(values, ",")}
		} else if len(values) == 0 {
			err = errors.Join(err, list.Replace(nil))
		}
		for _, value := range values {
			if failure := flags.Set(name, value); failure != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", source, failure))
			}
		}
	}
	flags.VisitAll(func(flag *pflag.Flag) {
		if value := os.Getenv(variableOf(flag.Name)); value != "" {
			fill(flag.Name, setting{value}, variableOf(flag.Name))
		}
	})
	warnOfVariables(cmd)
	path, _ := flags.GetString(configFlag)
	if path == "" {
		return err
	}
	settings, failure := readConfig(path)
	known := flagNames(cmd.Root())
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		if name := strings.ReplaceAll(key, "_", "-"); slices.Contains(known, name) {
			fill(name, settings[key], path)
		} else {
			err = errors.Join(err, fmt.Errorf("%s: unknown key %q%s", path, key, didYouMean(name, known)))
		}
	}
	return errors.Join(failure, err)
}

// flagNames lists the flags of all commands: one file may serve them all.
func flagNames(cmd *cobra.Command) (names []string) {
	cmd.LocalNonPersistentFlags().VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
	for _, sub := range cmd.Commands() {
		names = append(names, flagNames(sub)...)
	}
	return names
}

// warnOfVariables names those that look like a slip for one of the command's flags. Others
// pass in silence: Kubernetes, for one, sets REPNODE_PORT for a service of that name.
func warnOfVariables(cmd *cobra.Command) {
	var own []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if _, only := flag.Annotations[typedOnly]; !only {
			own = append(own, flag.Name)
		}
	})
	for _, pair := range os.Environ() {
		variable, value, _ := strings.Cut(pair, "=")
		name, ours := strings.CutPrefix(strings.ReplaceAll(strings.ToLower(variable), "_", "-"), "repnode-")
		if !ours || value == "" || variable == adminPasswordVariable {
			continue
		}
		meant, found := nearest.Among(name, slices.Values(own))
		if found && variable != variableOf(meant) && (name == meant || !slices.Contains(flagNames(cmd.Root()), name)) {
			say(cmd.ErrOrStderr(), "warning: %s has no effect; did you mean %s?", variable, variableOf(meant))
		}
	}
}

// setting is a TOML value, or the items of a list, in the form that a flag takes.
type setting []string

func (s *setting) UnmarshalTOML(value any) error {
	switch value := value.(type) {
	case string, bool, int64:
		*s = append(*s, fmt.Sprint(value))
	case []any:
		for _, item := range value {
			if err := s.UnmarshalTOML(item); err != nil {
				return err
			}
		}
	default:
		return errors.New("a value must be a string, a whole number, a boolean or a list; there are no tables")
	}
	return nil
}

func readConfig(path string) (settings map[string]setting, _ error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	if _, err := toml.Decode(text, &settings); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return settings, nil
}
