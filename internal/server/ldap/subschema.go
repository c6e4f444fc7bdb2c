package ldap

import (
	"context"
	"errors"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/schemaedit"
	"github.com/repnode/repnode/internal/service/schemamerge"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// changeSchema answers a modify of the subschema entry, which adds and deletes definitions.
func (op *operation) changeSchema(ctx context.Context, l *clientView, c directory.Change) error {
	switch {
	case c.Op != directory.OpModify:
		return directory.ErrUnwilling.Errorf("the subschema entry can only be modified")
	case !op.who.Admin:
		return directory.ErrInsufficientAccess.Errorf("only the administrator may change the schema")
	}
	for _, control := range op.Controls {
		if control.Critical && !slices.Contains([]string{wire.OIDManageDsaIT, oidPermissive, oidProxy}, control.OID) {
			return directory.ErrCriticalExtension.Errorf("a change of the schema does not take the control %s", control.OID)
		}
	}
	var added, removed []schema.Definition
	var pushed []string
	for _, mod := range c.Mods {
		if l.Schema.Attribute(mod.Name) == l.Schema.Attribute(schemamerge.StampAttribute) && mod.Op == directory.ModReplace && len(mod.Values) > 0 {
			pushed = append(pushed, mod.Values...)
			continue
		}
		defs, err := definitions(l.Schema, mod)
		if err != nil {
			return err
		}
		if mod.Op == directory.ModAdd {
			added = append(added, defs...)
		} else {
			removed = append(removed, defs...)
		}
	}
	switch {
	case len(pushed) == 1 && len(removed) == 0:
		return op.takePush(ctx, l, added, pushed[0])
	case len(pushed) > 0:
		return directory.ErrUnwilling.Errorf("a push of the schema has one nsSchemaCSN, and deletes nothing")
	}
	edit, err := schemaedit.Plan(l.Schema, l.Store.Access(), added, removed)
	if err != nil {
		return err
	}
	if len(edit.Overruled) > 0 {
		op.result.Message = "a standard definition stays: " + edit.Overruled[0].Error()
	}
	_, err = op.commit(ctx, service.Transaction{Config: edit.Change})
	// A result has no field for the entry that stands in the way.
	return withDN(err)
}

// takePush answers a linked group that sends all of its own definitions with its stamp. Ours may
// have changed since the sender looked, so a push is learned from and never replaces anything.
func (op *operation) takePush(ctx context.Context, l *clientView, defs []schema.Definition, stampText string) error {
	stamp, err := catalog.ParseSchemaStamp(stampText)
	if err != nil {
		return err
	}
	merged := schemamerge.Merge(l.Schema, defs, "a push by "+op.who.DN.String())
	if len(merged.Learned) > 0 {
		change := &pb.ConfigChange{AddSchema: catalog.Definitions(merged.Learned)}
		if theirs, err := schema.Standard().Extend(defs...); err == nil && schemamerge.Superset(theirs, l.Schema.UserDefinitions()) {
			change.SchemaStamp = uint32(stamp)
		}
		if _, err := op.commit(ctx, service.Transaction{Config: change}); err != nil {
			return err
		}
	}
	if len(merged.Conflicts) > 0 {
		return directory.ErrConstraint.Errorf("the schema was learned only in part: %s", merged.Conflicts[0])
	}
	return nil
}

func definitions(s *schema.Schema, mod directory.Mod) ([]schema.Definition, error) {
	var kind schema.Kind
	switch s.Attribute(mod.Name) {
	case s.Attribute("attributeTypes"):
		kind = schema.KindAttribute
	case s.Attribute("objectClasses"):
		kind = schema.KindClass
	}
	if kind == 0 || len(mod.Values) == 0 || mod.Op != directory.ModAdd && mod.Op != directory.ModDelete {
		return nil, directory.ErrUnwilling.Errorf("the schema changes only by adding and deleting values of attributeTypes and objectClasses")
	}
	defs := make([]schema.Definition, len(mod.Values))
	for i, value := range mod.Values {
		var err error
		if defs[i], err = schema.ParseDefinition(kind, value); err != nil {
			return nil, err
		}
	}
	return defs, nil
}

func withDN(err error) error {
	if refusal, ok := errors.AsType[*directory.Error](err); ok {
		return &directory.Error{Code: refusal.Code, Message: refusal.Error()}
	}
	return err
}

// subschemaFor leaves the provisional definitions out for a link, which always starts by asking for
// the two stamps. One of the first release would learn them, or take them for a clash with its own.
func (s *search) subschemaFor(e directory.Entry) directory.Entry {
	linked := &s.op.conn.linked
	if slices.Equal(s.Attributes, []string{schemamerge.StampAttribute, catalog.ModifyTimestamp}) {
		linked.Store(true)
		return e
	}
	if !linked.Load() {
		return e
	}
	provisional := map[string]bool{}
	for _, def := range s.view.Schema.Provisional() {
		provisional[def.String()] = true
	}
	e.Attributes = slices.Clone(e.Attributes)
	for i, a := range e.Attributes {
		e.Attributes[i].Values = slices.DeleteFunc(slices.Clone(a.Values), func(value string) bool { return provisional[value] })
	}
	return e
}
