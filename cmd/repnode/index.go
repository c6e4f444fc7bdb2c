package main

import (
	"context"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
)

func init() { commands = append(commands, newIndex) }

func newIndex() *cobra.Command {
	cmd := &cobra.Command{Use: "index", Short: "Choose which attributes are indexed"}
	cmd.AddCommand(newIndexAdd(), newIndexRemove(), newIndexList())
	return cmd
}

func newIndexAdd() *cobra.Command {
	var substrings bool
	cmd := &cobra.Command{
		Use:   "add ATTRIBUTE...",
		Short: "Index attributes",
		Long: `Index attributes for equality, presence, ordering and prefixes. Every node builds
the index in the background, and searches are right meanwhile.`,
		Example: "  repnode index add sn employeeNumber\n  repnode index add cn --substrings",
		Args:    cobra.MinimumNArgs(1),
	}
	cmd.Flags().BoolVar(&substrings, "substrings", false, "serve filters such as (cn=*lace*) too, for about one key per character")
	return onGroup(cmd, func(ctx context.Context, client *api.Client, names []string) error {
		change := new(api.ConfigChange)
		for _, name := range names {
			change.AddIndexes = append(change.AddIndexes, &api.IndexDefinition{Attribute: name, Substrings: substrings})
		}
		return configure(ctx, cmd, client, change, fmt.Sprintf("indexing %s; `repnode index list` shows the progress", strings.Join(names, ", ")))
	})
}

func newIndexRemove() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "remove ATTRIBUTE...",
		Short:   "Stop indexing attributes",
		Example: "  repnode index remove mail",
		Args:    cobra.MinimumNArgs(1),
	}
	return onGroup(cmd, func(ctx context.Context, client *api.Client, names []string) error {
		return configure(ctx, cmd, client, &api.ConfigChange{RemoveIndexes: names}, fmt.Sprintf("no longer indexing %s", strings.Join(names, ", ")))
	})
}

func newIndexList() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the indexes, and how far the node reached has built them",
		Example: "  repnode index list",
		Args:    cobra.NoArgs,
	}
	return onGroup(cmd, func(ctx context.Context, client *api.Client, _ []string) error {
		settings, err := client.Settings(ctx)
		if err != nil {
			return err
		}
		table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		say(table, "ATTRIBUTE\tSUBSTRINGS\tSTATE")
		for _, index := range settings.GetIndexes() {
			substrings, state := "no", "ready"
			if index.GetDefinition().GetSubstrings() {
				substrings = "yes"
			}
			if !index.GetReady() {
				state = fmt.Sprintf("building, %d%%", int(100*index.GetProgress()))
			}
			say(table, "%s\t%s\t%s", index.GetDefinition().GetAttribute(), substrings, state)
		}
		return table.Flush()
	})
}

// awaitIndexes returns once the member reached has built all of its indexes.
func awaitIndexes(ctx context.Context, client *api.Client) error {
	progress := &bar{what: "indexing"}
	defer progress.clear()
	for {
		settings, err := client.Settings(ctx)
		if err != nil {
			return err
		}
		least, ready := 1.0, true
		for _, index := range settings.GetIndexes() {
			least, ready = min(least, index.GetProgress()), ready && index.GetReady()
		}
		if ready {
			return nil
		}
		progress.set(int64(100*least), 100)
		select {
		case <-time.After(50 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
