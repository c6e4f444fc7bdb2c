package main

import (
	"bufio"
	"context"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service/schemaedit"
	"github.com/repnode/repnode/internal/store/catalog"
)

func init() { commands = append(commands, newSchema) }

func newSchema() *cobra.Command {
	cmd := &cobra.Command{Use: "schema", Short: "Extend and show the schema"}
	cmd.AddCommand(newSchemaLoad(), newSchemaShow())
	return cmd
}

func groupSchema(ctx context.Context, client *api.Client) (*schema.Schema, error) {
	settings, err := client.Settings(ctx)
	if err != nil {
		return nil, err
	}
	return catalog.Schema(settings.GetSchema())
}

func newSchemaLoad() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "load FILE...",
		Short: "Add the definitions of schema files",
		Long: `Add attribute types and object classes from OpenLDAP's .schema and .ldif files, or
from those of 389-ds. All files take effect together or not at all. Definitions
that the group has already are no error. A new version of one of your own
replaces it, unless a stored entry would become invalid. "-" reads standard input.`,
		Example: "  repnode schema load /etc/ldap/schema/openldap.schema",
		Args:    cobra.MinimumNArgs(1),
	}
	r := withReach(cmd)
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		var files schema.FileReader
		var all []schema.Definition
		for _, path := range paths {
			defs, err := readSchemaFile(&files, path, cmd.InOrStdin())
			if err != nil {
				return err
			}
			all = append(all, defs...)
		}
		return r.do(cmd, func(ctx context.Context, client *api.Client) error {
			return loadSchema(ctx, cmd, client, all)
		})
	}
	return cmd
}

func readSchemaFile(files *schema.FileReader, path string, input io.Reader) ([]schema.Definition, error) {
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer func() { _ = file.Close() }() // it was only read
		input = file
	}
	return files.Read(input, inputName(path))
}

func loadSchema(ctx context.Context, cmd *cobra.Command, client *api.Client, defs []schema.Definition) error {
	settings, err := client.Settings(ctx)
	if err != nil {
		return err
	}
	before, err := catalog.Schema(settings.GetSchema())
	if err != nil {
		return err
	}
	// The master judges again, but only here can a refusal name its file and line.
	edit, err := schemaedit.Plan(before, settings.GetAccess(), defs, nil)
	if err == nil {
		err = client.Configure(ctx, edit.Change)
	}
	if err != nil {
		return err
	}
	for _, why := range edit.Overruled {
		say(cmd.ErrOrStderr(), "keeping the standard definition: %v", why)
	}
	types, classes := len(edit.Schema.Attributes())-len(before.Attributes()), len(edit.Schema.Classes())-len(before.Classes())
	say(cmd.OutOrStdout(), "added %d attribute %s and %d object %s; %d replaced, %d known already", types, plural(types, "type", "types"),
		classes, plural(classes, "class", "classes"), edit.Replaced, len(defs)-types-classes-edit.Replaced)
	return nil
}

func newSchemaShow() *cobra.Command {
	var addedOnly bool
	cmd := &cobra.Command{
		Use:     "show",
		Short:   "Print the schema as a .schema file",
		Example: "  repnode schema show --added > ours.schema",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().BoolVar(&addedOnly, "added", false, "leave out the standard definitions")
	return onGroup(cmd, func(ctx context.Context, client *api.Client, _ []string) error {
		s, err := groupSchema(ctx, client)
		if err != nil {
			return err
		}
		defs := catalog.OwnDefinitions(s)
		if !addedOnly {
			defs = allDefinitions(s)
		}
		out := bufio.NewWriter(cmd.OutOrStdout())
		for _, def := range defs {
			keyword := "attributetype"
			if def.Kind == schema.KindClass {
				keyword = "objectclass"
			}
			say(out, "%s %s", keyword, def)
		}
		return out.Flush()
	})
}

func allDefinitions(s *schema.Schema) (defs []schema.Definition) {
	for _, t := range s.Attributes() {
		defs = append(defs, t.Definition())
	}
	for _, class := range s.Classes() {
		defs = append(defs, class.Definition())
	}
	return defs
}
