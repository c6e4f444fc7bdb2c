package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

func init() { commands = append(commands, newVersion) }

// version is set by the packaging, through the linker.
var version string

func newVersion() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  repnode version",
		Args:    cobra.NoArgs,
		Run:     func(cmd *cobra.Command, _ []string) { say(cmd.OutOrStdout(), "%s", versionText()) },
	}
}

func buildName() string {
	if info, known := debug.ReadBuildInfo(); version == "" && known {
		return info.Main.Version
	}
	return version
}

func versionText() string {
	return fmt.Sprintf("repnode %s (%s %s/%s)", buildName(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
