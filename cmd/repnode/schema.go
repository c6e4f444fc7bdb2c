package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/cmd/repnode/internal/schemaload"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/store/catalog"
)

func init() { commands = append(commands, newSchema) }

func newSchema() *cobra.Command {
	cmd := &cobra.Command{Use: "schema", Short: "Extend and show the schema"}
	cmd.AddCommand(newSchemaLoad(), newSchemaShow())
	return cmd
}

func newSchemaLoad() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "load FILE...",
		Short: "Add the definitions of schema files",
		Long: `Add attribute types and object classes from OpenLDAP's .schema and .ldif files, from
those of 389-ds, from the output of "slapcat -n0", or from a search of a server's
subschema entry. The files may come in any order, and take effect together or not at
all. Definitions that the cluster has already are no error. A new version of one of
your own replaces it, unless a stored entry would become invalid. So does a file's
own version of a standard one, as in rfc2307bis. "-" reads standard input.`,
		Example: "  repnode schema load /etc/ldap/schema/openldap.schema\n  slapcat -n0 | repnode schema load -",
		Args:    cobra.MinimumNArgs(1),
	}
	r := withReach(cmd)
	cmd.RunE = func(cmd *cobra.Command, paths []string) (err error) {
		files := make([]schemaFile, len(paths))
		for i, path := range paths {
			if files[i], err = readSchemaFile(path, cmd.InOrStdin()); err != nil {
				return err
			}
		}
		return r.do(cmd, func(ctx context.Context, client *api.Client) error {
			return loadSchemaFiles(ctx, cmd, client, files)
		})
	}
	return cmd
}

// schemaFile is a file in any of the forms that "schema load" takes. Messages call it by its name.
type schemaFile struct {
	name    string
	content []byte
}

func readSchemaFile(path string, input io.Reader) (schemaFile, error) {
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return schemaFile{}, err
		}
		defer func() { _ = file.Close() }() // it was only read
		input = file
	}
	// This much is beyond the limit of a schema file in any encoding, so a file that is cut here is refused.
	content, err := io.ReadAll(io.LimitReader(input, 65<<20))
	return schemaFile{inputName(path), content}, err
}

// gatherSchema reads the files, and from disk those that they include, each once.
func gatherSchema(files []schemaFile) (*schema.FileSet, error) {
	set, files := new(schema.FileSet), slices.Clone(files)
	for i := 0; i < len(files); i++ {
		includes, err := set.Add(bytes.NewReader(files[i].content), files[i].name)
		if err != nil {
			return nil, err
		}
		for _, include := range includes {
			path := filepath.Clean(include.Path)
			// slapd looks in its working folder only, which is not ours.
			if _, err := os.Stat(path); err != nil && !filepath.IsAbs(path) {
				path = filepath.Join(filepath.Dir(files[i].name), path)
			}
			if slices.ContainsFunc(files, func(f schemaFile) bool { return filepath.Clean(f.name) == path }) {
				continue
			}
			file, err := readSchemaFile(path, strings.NewReader(""))
			if err != nil {
				return nil, fmt.Errorf("%s: include: %w", include.Source, err)
			}
			files = append(files, file)
		}
	}
	return set, nil
}

// loadSchemaFiles adds what the files define to the cluster, and prints what came of it.
func loadSchemaFiles(ctx context.Context, cmd *cobra.Command, client *api.Client, files []schemaFile) error {
	set, err := gatherSchema(files)
	if err != nil {
		return err
	}
	done, err := schemaload.Load(ctx, client, set)
	for _, warning := range done.Warnings {
		say(cmd.ErrOrStderr(), "warning: %s", warning)
	}
	if err != nil {
		return err
	}
	for _, why := range done.Overruled {
		say(cmd.ErrOrStderr(), "keeping the standard definition: %v", why)
	}
	if len(done.Variants) > 0 {
		say(cmd.ErrOrStderr(), "in place of the standard definitions: %s", strings.Join(done.Variants, ", "))
	}
	if done.LeftOut > 0 {
		say(cmd.ErrOrStderr(), "leaving out %d definitions that are built into slapd or its modules", done.LeftOut)
	}
	say(cmd.OutOrStdout(), "added %d attribute %s and %d object %s; %d replaced, %d known already", done.Types, plural(done.Types, "type", "types"),
		done.Classes, plural(done.Classes, "class", "classes"), done.Replaced, done.Known)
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
		settings, err := client.Settings(ctx)
		if err != nil {
			return err
		}
		s, err := catalog.Schema(settings.GetSchema())
		if err != nil {
			return err
		}
		defs := catalog.OwnDefinitions(s)
		if !addedOnly {
			defs = allDefinitions(s)
		}
		out := bufio.NewWriter(cmd.OutOrStdout())
		for _, macro := range settings.GetOidMacros() {
			say(out, "objectidentifier %s %s", macro.GetName(), macro.GetOid())
		}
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
