package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/server/api"
)

func newHistorySettings() []*cobra.Command {
	return []*cobra.Command{newSetting(parseKeepHistory, &cobra.Command{
		Use:   "keep-history DURATION|off",
		Short: "Keep every change for so long, to see it and to undo it",
		Long: `Keep every change for so long, with its author and the values that it has replaced, deleted
entries and old passwords among them. In a new cluster it is off. Turning it off erases the history.`,
		Example: "  repnode set keep-history 30d",
	}), newSetting(parseHistoryLimit, &cobra.Command{
		Use:     "history-limit SIZE",
		Short:   "Bound the size of the history",
		Long:    "Bound the size of the history; in a new cluster, 1GiB. Past that, the oldest changes go.",
		Example: "  repnode set history-limit 4GiB",
	})}
}

func parseKeepHistory(text string) (*api.ConfigChange, error) {
	keep, valid := parseDuration(text)
	if text != "off" && (!valid || keep != 0 && keep < time.Second) {
		return nil, usagef("keep-history must be off, or a time from 1s up such as 30d, not %q", text)
	}
	return &api.ConfigChange{KeepHistoryMicros: new(uint64(keep.Microseconds()))}, nil
}

func parseHistoryLimit(text string) (*api.ConfigChange, error) {
	// A number without its unit must not erase the history.
	const least = 64 << 10
	var limit size
	if limit.Set(text) != nil || limit < least {
		return nil, usagef("history-limit must be a size from 64KiB up, such as 4GiB, not %q", text)
	}
	return &api.ConfigChange{HistoryLimitBytes: new(uint64(limit))}, nil
}
