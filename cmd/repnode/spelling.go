package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/spelling"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/store/catalog"
)

func clusterSchema(ctx context.Context, client *api.Client) (*schema.Schema, error) {
	settings, err := client.Settings(ctx)
	if err != nil {
		return nil, err
	}
	return catalog.Schema(settings.GetSchema())
}

// warnOfSpelling says what in a query selects nothing. It only advises, and so never fails.
func warnOfSpelling(cmd *cobra.Command, client *api.Client, query directory.Query) {
	parsed, _ := filter.Parse(query.Filter) // A refusal is the caller's to report, and leaves the filter empty.
	review := func(s *schema.Schema) (warnings []string) {
		for _, warning := range spelling.Filter(s, parsed) {
			warnings = append(warnings, "in the filter: "+warning)
		}
		return append(warnings, spelling.List(s, query.Attributes)...)
	}
	// Most queries have only standard names, and need no further request.
	if len(review(schema.Standard())) == 0 {
		return
	}
	if s, err := clusterSchema(cmd.Context(), client); err == nil {
		for _, warning := range review(s) {
			say(cmd.ErrOrStderr(), "warning: %s", warning)
		}
	}
}

// withSuggestion adds the closest attribute to a node's refusal of an unknown one.
func withSuggestion(ctx context.Context, client *api.Client, refusal error, attribute string) error {
	if errors.Is(refusal, directory.ErrUnknownAttribute) {
		if s, err := clusterSchema(ctx, client); err == nil && spelling.Suggestion(s, attribute) != "" {
			return errors.New(spelling.Attribute(s, attribute))
		}
	}
	return refusal
}

// warnIfAbsent says that a base selects nothing so far. It only advises, and so never fails.
func warnIfAbsent(cmd *cobra.Command, client *api.Client, base string) {
	if base == "" {
		return
	}
	if presence, err := presenceOf(cmd.Context(), client, base); err == nil && presence == access.Absent {
		say(cmd.ErrOrStderr(), "warning: there is no entry %s yet", base)
	}
}
