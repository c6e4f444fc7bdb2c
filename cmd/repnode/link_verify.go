package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
)

func newLinkVerify() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify NAME",
		Short: "Compare every entry with the provider's",
		Long: `Compare the name and the values of every entry of a link with the provider's, as
the link's bind name sees them. Both sides may be written meanwhile.

The exit code is 3 if an entry differs. memberOf is compared only where the provider
has it, and a difference there is a warning.`,
		Example: "  repnode link verify hq",
		Args:    cobra.ExactArgs(1),
	}
	return onGroup(cmd, func(ctx context.Context, client *api.Client, args []string) error {
		return verifyLink(ctx, cmd, client, args[0], -1)
	})
}

// verifyLink prints what differs. expected is the number of entries, or -1.
func verifyLink(ctx context.Context, cmd *cobra.Command, client *api.Client, name string, expected int64) error {
	found := &findings{cmd: cmd, progress: bar{what: "verifying"}, expected: expected}
	err := client.VerifyLink(ctx, name, found.take)
	if found.finish(); err != nil {
		return err
	}
	if found.different > 0 {
		return unwellf("entries that differ from the provider's: %d; `repnode link list` may say why, and `repnode link reload %s` copies them again, but for what was written here later", found.different, name)
	}
	var but string
	if found.warnings > 0 {
		but = fmt.Sprintf(", but for the %d with a warning", found.warnings)
	}
	say(cmd.OutOrStdout(), "link %s: all %d entries equal the provider's%s", name, found.compared, but)
	return nil
}

// How many differences and warnings a comparison names.
const maxFindings, maxWarnings = 1000, 20

// findings prints a comparison of entries as it goes.
type findings struct {
	cmd                 *cobra.Command
	progress            bar
	expected, compared  int64
	different, warnings int
}

func (f *findings) take(response *api.VerifyLinkResponse) {
	for _, finding := range response.GetFindings() {
		f.progress.clear()
		if !finding.GetWarning() {
			if f.different++; f.different <= maxFindings {
				say(f.cmd.OutOrStdout(), "%s: %s", finding.GetDn(), finding.GetText())
			}
		} else if f.warnings++; f.warnings <= maxWarnings {
			say(f.cmd.ErrOrStderr(), "warning: %s: %s", finding.GetDn(), finding.GetText())
		}
	}
	if f.compared = int64(response.GetCompared()); f.expected >= 0 {
		f.expected = max(f.expected, f.compared)
	}
	f.progress.set(f.compared, f.expected)
}

func (f *findings) finish() {
	if f.progress.clear(); f.warnings > maxWarnings {
		say(f.cmd.ErrOrStderr(), "warning: and %d more", f.warnings-maxWarnings)
	}
}
