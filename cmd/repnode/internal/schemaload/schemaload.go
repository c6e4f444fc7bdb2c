// Package schemaload takes a set of schema files into a cluster.
//
// The files take effect together. The one exception is a published variant of a standard
// definition, which stays behind with a warning if the cluster cannot take it. Start at Load.
package schemaload

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service/schemaedit"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// Result says what a load has done.
type Result struct {
	// Types and Classes count what is new, and Known what the cluster had already.
	Types, Classes, Replaced, Known int
	// LeftOut counts the definitions of slapd itself that a dump has.
	LeftOut int
	// Variants names the standard definitions that now read as the files have them.
	Variants []string
	// Overruled says why each of the other standard definitions that the files contradict stays.
	Overruled []error
	Warnings  []string
}

type loader struct {
	Result
	client *api.Client
	// schema and rules are the cluster's, as far as this load knows.
	schema *schema.Schema
	rules  string
}

// Load adds what the files define. The warnings of its result hold on failure too.
func Load(ctx context.Context, client *api.Client, files *schema.FileSet) (Result, error) {
	settings, err := client.Settings(ctx)
	if err != nil {
		return Result{}, err
	}
	before, known, contents, err := resolve(settings, files)
	if err != nil {
		return Result{}, err
	}
	macros, err := macrosToKeep(ctx, client, known, contents.Macros)
	if err != nil {
		return Result{}, err
	}
	defs, warnings := schemaedit.Load(before, contents)
	l := loader{client: client, schema: before, rules: settings.GetAccess()}
	l.Warnings = slices.Concat(contents.Warnings, warnings)
	if err := l.addAll(ctx, defs, macros); err != nil {
		return l.Result, err
	}
	l.Types, l.Classes = len(l.schema.Attributes())-len(before.Attributes()), len(l.schema.Classes())-len(before.Classes())
	l.Known = max(len(defs), len(contents.Definitions)) - l.Types - l.Classes - l.Replaced
	l.LeftOut = len(contents.BuiltIn) - max(0, len(defs)-len(contents.Definitions))
	return l.Result, nil
}

// Preview returns the schema that Load would give a cluster without entries.
func Preview(settings *pb.Settings, files *schema.FileSet) (*schema.Schema, error) {
	before, _, contents, err := resolve(settings, files)
	if err != nil {
		return nil, err
	}
	defs, _ := schemaedit.Load(before, contents)
	edit, err := schemaedit.Plan(before, settings.GetAccess(), defs, nil)
	return edit.Schema, err
}

// resolve returns the cluster's schema and macros, and what the files define with the help of those.
func resolve(settings *pb.Settings, files *schema.FileSet) (s *schema.Schema, macros map[string]string, contents schema.Contents, err error) {
	macros = map[string]string{}
	for _, macro := range settings.GetOidMacros() {
		macros[macro.GetName()] = macro.GetOid()
	}
	if s, err = catalog.Schema(settings.GetSchema()); err == nil {
		contents, err = files.Resolve(macros)
	}
	return s, macros, contents, err
}

// macrosToKeep returns the macros that are news to the cluster, unless its level has no place for them.
func macrosToKeep(ctx context.Context, client *api.Client, known, defined map[string]string) (macros []*pb.OidMacro, _ error) {
	for _, name := range slices.Sorted(maps.Keys(defined)) {
		if known[name] != defined[name] {
			macros = append(macros, &pb.OidMacro{Name: name, Oid: defined[name]})
		}
	}
	if len(macros) == 0 {
		return nil, nil
	}
	if status, err := client.Status(ctx); err != nil || host.Level(status) < 2 {
		return nil, err
	}
	return macros, nil
}

// addAll adds the definitions at once. If the level or a stored entry stands in the way
// of the variants, it adds the rest, and then each variant that nothing stands in the way of.
func (l *loader) addAll(ctx context.Context, defs []schema.Definition, macros []*pb.OidMacro) error {
	var variants, rest []schema.Definition
	for _, def := range defs {
		if def.Variant && schemaedit.Published(def) {
			variants = append(variants, def)
		} else {
			rest = append(rest, def)
		}
	}
	if err := l.add(ctx, defs, macros); len(variants) == 0 || !errors.Is(err, directory.ErrUnwilling) {
		return err
	}
	if err := l.add(ctx, rest, macros); err != nil {
		return err
	}
	for _, def := range variants {
		if err := l.add(ctx, []schema.Definition{def}, nil); errors.Is(err, directory.ErrUnwilling) {
			l.Overruled = append(l.Overruled, fmt.Errorf("%s: %s %s: %w", def.Source, def.Kind, def.Name(), err))
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) add(ctx context.Context, defs []schema.Definition, macros []*pb.OidMacro) error {
	// The master judges again, but only here can a refusal name its file and line.
	edit, err := schemaedit.Plan(l.schema, l.rules, defs, nil)
	if err != nil {
		return err
	}
	edit.Change.AddOidMacros = macros
	if err := l.client.Configure(ctx, edit.Change); err != nil {
		return err
	}
	l.schema, l.Replaced, l.Overruled = edit.Schema, l.Replaced+edit.Replaced, append(l.Overruled, edit.Overruled...)
	for _, def := range defs {
		if def.Variant {
			l.Variants = append(l.Variants, def.Name())
		}
	}
	return nil
}
