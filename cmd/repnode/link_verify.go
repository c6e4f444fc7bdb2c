package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
)

// maxFindings is how many entries a comparison names.
const maxFindings = 200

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
	progress := &bar{what: "verifying"}
	defer progress.clear()
	var compared uint64
	var different, warnings int
	err := client.VerifyLink(ctx, name, func(response *api.VerifyLinkResponse) {
		compared = response.GetCompared()
		for _, finding := range response.GetFindings() {
			progress.clear()
			if !finding.GetWarning() {
				if different++; different <= maxFindings {
					say(cmd.OutOrStdout(), "%s: %s", finding.GetDn(), finding.GetText())
				}
			} else if warnings++; warnings <= maxFindings {
				say(cmd.ErrOrStderr(), "warning: %s: %s", finding.GetDn(), finding.GetText())
			}
		}
		progress.set(int64(compared), expected)
	})
	if progress.clear(); err != nil {
		return err
	}
	if warnings > maxFindings {
		say(cmd.ErrOrStderr(), "warning: and %d more", warnings-maxFindings)
	}
	if different > 0 {
		return unwellf("entries that differ from the provider's: %d; `repnode link list` may say why, and `repnode link reload %s` copies them again", different, name)
	}
	say(cmd.OutOrStdout(), "link %s: all %d entries equal the provider's", name, compared)
	return nil
}
