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
// from the config file.
func applyDefaults(cmd *cobra.Command) (err error) {
	flags := cmd.Flags()
	fill := func(name string, values setting, source string) {
		flag := flags.Lookup(name)
		if flag == nil || flag.Changed || name == "help" {
			return
		}
		if _, only := flag.Annotations[typedOnly]; only {
			return
		}
		if list, repeats := flag.Value.(pflag.SliceValue); !repeats {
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
	path, _ := flags.GetString(configFlag)
	if path == "" {
		return err
	}
	settings, failure := readConfig(path)
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		if name := strings.ReplaceAll(key, "_", "-"); isFlag(cmd.Root(), name) {
			fill(name, settings[key], path)
		} else {
			err = errors.Join(err, fmt.Errorf("%s: unknown key %q", path, key))
		}
	}
	return errors.Join(failure, err)
}

// isFlag reports whether any command has the flag: one file may serve them all.
func isFlag(cmd *cobra.Command, name string) bool {
	return cmd.LocalNonPersistentFlags().Lookup(name) != nil || slices.ContainsFunc(cmd.Commands(), func(sub *cobra.Command) bool { return isFlag(sub, name) })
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
