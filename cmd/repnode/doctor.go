package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
)

func init() { commands = append(commands, newDoctor) }

// findingJSON is one finding in "doctor --json".
type findingJSON struct {
	Check    string   `json:"check"`
	Text     string   `json:"text"`
	Remedy   string   `json:"remedy"`
	Examples []string `json:"examples"`
	Harmless bool     `json:"harmless"`
}

func newDoctor() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Look for what is unsafe or unwell, and say how to mend it",
		Long: `Look for what is unsafe or unwell, and print each finding with the command that mends it.
It changes nothing. Exit 3 if there is a problem; a note alone leaves it at 0.`,
		Example: "  repnode doctor",
		Args:    cobra.NoArgs,
	}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return onGroup(cmd, func(ctx context.Context, client *api.Client, _ []string) error {
		findings, err := client.Examine(ctx)
		if err != nil {
			return err
		}
		list, problems := []findingJSON{}, 0
		for _, f := range findings {
			if list = append(list, findingJSON{f.GetCheck(), f.GetText(), f.GetRemedy(), listOf(f.GetExamples()), f.GetHarmless()}); !f.GetHarmless() {
				problems++
			}
		}
		if *asJSON {
			err = printJSON(cmd.OutOrStdout(), list)
		} else {
			sayDiagnosis(cmd.OutOrStdout(), list, problems)
		}
		if problems > 0 && err == nil {
			return unwellf("found %s", counted(problems, "problem", "problems"))
		}
		return err
	})
}

func sayDiagnosis(w io.Writer, findings []findingJSON, problems int) {
	for _, f := range findings {
		say(w, "%s: %s", map[bool]string{true: "note", false: "problem"}[f.Harmless], f.Text)
		for _, example := range f.Examples {
			say(w, "    %s", example)
		}
		say(w, "  fix: %s", f.Remedy)
	}
	if problems == 0 {
		say(w, "all is well")
	}
}
