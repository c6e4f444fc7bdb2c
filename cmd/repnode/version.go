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

func versionText() string {
	name := version
	if info, known := debug.ReadBuildInfo(); name == "" && known {
		name = info.Main.Version
	}
	return fmt.Sprintf("repnode %s (%s %s/%s)", name, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
