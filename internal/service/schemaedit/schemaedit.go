// Package schemaedit turns what an operator asks of the schema into one change of settings.
//
// It reads no entry: the master refuses a change under which a stored entry would be
// invalid. It never proposes one that the access rules would not survive. Start at Plan, or for files at Load.
package schemaedit

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// Edit is a planned change of the schema.
type Edit struct {
	Change *pb.ConfigChange
	// Schema is what the change leads to.
	Schema *schema.Schema
	// Replaced counts the variants, and the group's own definitions that get a new version.
	Replaced int
	// Overruled says, for each published variant of a standard definition, why the standard one stays.
	Overruled []error
}

// Plan removes definitions from a schema and adds others. A new version of one of the
// group's own definitions takes its place, even if it allows less. rules is the text of
// the access rules. Failures are *directory.Error.
func Plan(current *schema.Schema, rules string, add, remove []schema.Definition) (e Edit, err error) {
	if e.Schema, err = current.Extend(add...); err != nil {
		add, e.Overruled = overrule(current, add)
		e.Schema, err = current.Extend(add...)
	}
	for _, def := range add {
		if def.Variant {
			if e.Replaced++; slices.ContainsFunc(current.UserDefinitions(), sameAs(def)) {
				remove = append(slices.Clip(remove), def)
			}
		} else if replaces(current, def) && (err != nil || !alike(def, find(e.Schema, def))) {
			remove, e.Replaced = append(slices.Clip(remove), def), e.Replaced+1
		}
	}
	if len(remove) > 0 || slices.ContainsFunc(add, func(def schema.Definition) bool { return def.Variant }) {
		return e.rebuild(current, rules, add, remove)
	}
	e.Change = &pb.ConfigChange{AddSchema: catalog.Definitions(add)}
	return e, err
}

// rebuild takes out all of the group's own definitions and puts back those that stay.
// A definition could not be taken out alone while another refers to it, though its new version follows.
func (e Edit) rebuild(current *schema.Schema, rules string, add, remove []schema.Definition) (_ Edit, err error) {
	own := current.UserDefinitions()
	staying := slices.Clone(own)
	for _, def := range remove {
		isIt := sameAs(schema.Definition{Kind: def.Kind, OID: find(current, def).OID})
		if !slices.ContainsFunc(own, isIt) {
			// The schema has the words for a definition that is unknown, or standard.
			if _, err := current.Remove(def); err != nil {
				return e, err
			}
		}
		staying = slices.DeleteFunc(staying, isIt)
	}
	add = append(staying, add...)
	if e.Schema, err = schema.Standard().Extend(add...); err != nil {
		return e, err
	}
	if _, err := access.Parse(e.Schema, rules); err != nil {
		return e, &directory.Error{Code: directory.ErrUnwilling, Message: "the access rules need what would be removed: " + err.Error()}
	}
	e.Change = &pb.ConfigChange{
		RemoveSchema: catalog.Removals(own),
		AddSchema:    catalog.Definitions(add),
	}
	return e, nil
}

func sameAs(def schema.Definition) func(schema.Definition) bool {
	return func(other schema.Definition) bool { return other.Kind == def.Kind && other.OID == def.OID }
}

// find returns the definition in s with the OID or a name of def, or the zero Definition.
func find(s *schema.Schema, def schema.Definition) schema.Definition {
	found, _ := catalog.Lookup(s, def.Kind, append([]string{def.OID}, def.Names...))
	return found
}

// replaces reports whether def has the OID and the name of one of the group's own definitions, and differs from it.
func replaces(current *schema.Schema, def schema.Definition) bool {
	present := find(current, def)
	return present.OID == def.OID && strings.EqualFold(present.Name(), def.Name()) &&
		!builtIn(present) && !alike(def, present)
}

// builtIn reports whether a present definition is a standard one, or a provisional one that the group has taken as it is.
func builtIn(present schema.Definition) bool {
	own := find(schema.Standard(), present)
	return own.OID != "" && !catalog.Provisional(schema.Standard(), own) || catalog.Adopted(present)
}

// alike overlooks what has no effect on entries, since a replacement has the master check them all.
func alike(a, b schema.Definition) bool {
	for _, def := range []*schema.Definition{&a, &b} {
		def.Desc, def.Extensions, def.Length = "", nil, 0
	}
	return strings.EqualFold(a.String(), b.String())
}
