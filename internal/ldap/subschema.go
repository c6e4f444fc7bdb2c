package ldap

import (
	"context"
	"errors"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/schemaedit"
	"github.com/repnode/repnode/internal/service"
)

// changeSchema answers a modify of the subschema entry, which adds and deletes definitions.
func (op *operation) changeSchema(ctx context.Context, l *lens, c directory.Change) error {
	switch {
	case c.Op != directory.OpModify:
		return refuse(directory.ErrUnwilling, "the subschema entry can only be modified")
	case !op.who.admin:
		return refuse(directory.ErrInsufficientAccess, "only the administrator may change the schema")
	}
	for _, control := range op.Controls {
		if control.Critical && control.OID != oidManageDsaIT && control.OID != oidPermissive {
			return refuse(directory.ErrCriticalExtension, "a change of the schema does not take the control %s", control.OID)
		}
	}
	var added, removed []schema.Definition
	for _, mod := range c.Mods {
		defs, err := definitions(l.schema, mod)
		if err != nil {
			return err
		}
		if mod.Op == directory.ModAdd {
			added = append(added, defs...)
		} else {
			removed = append(removed, defs...)
		}
	}
	edit, err := schemaedit.Plan(l.schema, l.text, added, removed)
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

func definitions(s *schema.Schema, mod directory.Mod) ([]schema.Definition, error) {
	var kind schema.Kind
	switch s.Attribute(mod.Name) {
	case s.Attribute("attributeTypes"):
		kind = schema.KindAttribute
	case s.Attribute("objectClasses"):
		kind = schema.KindClass
	}
	if kind == 0 || len(mod.Values) == 0 || mod.Op != directory.ModAdd && mod.Op != directory.ModDelete {
		return nil, refuse(directory.ErrUnwilling, "the schema changes only by adding and deleting values of attributeTypes and objectClasses")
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
