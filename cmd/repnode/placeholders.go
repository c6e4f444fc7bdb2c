package main

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// A reading turns text as people type it into the form that a command takes. It may warn
// that something else could have been meant.
type reading func(typed string) (text, warning string)

var pathPlaceholder = regexp.MustCompile(`\b(FILE|FOLDER|DIR|PATH)\b`)

// readingOf returns the reading for what the help shows in place of a value, or nil.
func readingOf(placeholder string) reading {
	switch {
	case pathPlaceholder.MatchString(placeholder):
		return expandHome
	case placeholder == "SIZE":
		return func(typed string) (string, string) {
			_, warning := parseSize(typed)
			return typed, warning
		}
	}
	return nil
}

func readSwitch(typed string) (text, warning string) {
	return wordAmong([]string{"true", "false"}, typed), ""
}

// readInteger warns where pflag takes a leading zero for octal, as the first release did.
func readInteger(typed string) (text, warning string) {
	text = strings.TrimSpace(typed)
	decimal, notDecimal := strconv.ParseInt(text, 10, 64)
	taken, refused := strconv.ParseInt(text, 0, 64)
	switch {
	case notDecimal != nil:
	case refused != nil:
		text = strconv.FormatInt(decimal, 10)
	case taken != decimal:
		warning = fmt.Sprintf("%s is taken as octal, which is %d; for %d, leave out the leading zero", text, taken, decimal)
	}
	return text, warning
}

// readFlag is a flag's value behind a reading, whether that is typed or comes from a variable or a file.
type readFlag struct {
	pflag.Value
	read     reading
	warnings []string
}

func (f *readFlag) Set(typed string) error {
	text, warning := f.read(typed)
	if warning != "" {
		f.warnings = append(f.warnings, warning)
	}
	return f.Value.Set(text)
}

// addReading puts a flag behind the reading for its type or its placeholder, if there is one.
func addReading(flag *pflag.Flag) {
	placeholder, _ := pflag.UnquoteUsage(flag)
	read := readingOf(placeholder)
	switch flag.Value.Type() {
	case "bool":
		read = readSwitch
	case "int", "int32", "int64", "uint", "uint16", "uint32", "uint64":
		read = readInteger
	}
	if _, done := flag.Value.(*readFlag); done || read == nil {
		return
	}
	if flag.Value = (&readFlag{Value: flag.Value, read: read}); flag.DefValue == "[]" {
		flag.DefValue = "" // The help hides an empty list only for pflag's own types.
	}
}

// ownValue returns the value that a flag was declared with.
func ownValue(flag *pflag.Flag) pflag.Value {
	if f, is := flag.Value.(*readFlag); is {
		return f.Value
	}
	return flag.Value
}

func warnOfFlags(cmd *cobra.Command) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if f, is := flag.Value.(*readFlag); is {
			for _, warning := range f.warnings {
				say(cmd.ErrOrStderr(), "warning: --%s: %s", flag.Name, warning)
			}
		}
	})
}

// readArguments reads each argument as its placeholder in the command's Use says.
func readArguments(cmd *cobra.Command, typed []string) (args []string) {
	placeholders := argumentPlaceholders(cmd.Use)
	if len(placeholders) == 0 {
		return typed
	}
	for i, arg := range typed {
		placeholder := placeholders[min(i, len(placeholders)-1)]
		alternatives := strings.Split(placeholder, "|")
		words := slices.DeleteFunc(slices.Clone(alternatives), func(word string) bool { return word != strings.ToLower(word) })
		switch read := readingOf(placeholder); {
		case read != nil:
			var warning string
			if arg, warning = read(arg); warning != "" {
				say(cmd.ErrOrStderr(), "warning: %s", warning)
			}
		case placeholder == "ATTRIBUTE..." && len(splitNames(typed...)) > 0:
			args = append(args, splitNames(arg)...)
			continue
		case slices.Contains(alternatives, "DN") && fold(wordAmong(words, arg)) != fold(arg):
			// A synonym such as "disabled" may be an entry's cn.
		default:
			arg = wordAmong(words, arg)
		}
		args = append(args, arg)
	}
	return args
}

func splitNames(lists ...string) []string {
	return strings.Fields(strings.ReplaceAll(strings.Join(lists, " "), ",", " "))
}

// argumentPlaceholders returns the words of a Use that are not its name, a flag or a flag's value.
func argumentPlaceholders(use string) (placeholders []string) {
	words := strings.Fields(strings.NewReplacer("[", "", "]", "").Replace(use))
	for i := 1; i < len(words); i++ {
		if words[i] != "|" && !strings.Contains(words[i], "--") && !strings.Contains(words[i-1], "--") {
			placeholders = append(placeholders, words[i])
		}
	}
	return placeholders
}
