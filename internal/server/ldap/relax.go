package ldap

import (
	"context"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/store/catalog"
)

// oidRelax lets a write set authors and timestamps, and an add the UUID. The master knows which attributes those are.
const oidRelax = "1.3.6.1.4.1.4203.666.5.12"

// permit is clientView.permit for a write that may have the relax control.
func (op *operation) permit(ctx context.Context, l *clientView, c directory.Change) error {
	relax := op.control(oidRelax)
	if relax != nil && relax.Value != "" {
		return directory.ErrProtocol.Errorf("the control %s takes no value", oidRelax)
	}
	if err := l.Permit(ctx, c); err != nil || relax == nil {
		return err
	}
	return l.permitRelaxed(c)
}

// permitRelaxed asks for manage access to each attribute that a change writes and, unless it is a modify, to the entry.
func (l *clientView) permitRelaxed(c directory.Change) error {
	n, err := l.Parse(c.DN)
	if err != nil {
		return err
	}
	target := l.TargetOf(n, c)
	if c.Op != directory.OpModify && !l.Allows(access.Manage, target, nil) {
		return directory.ErrInsufficientAccess.Errorf("the relax control needs manage access to the entry")
	}
	for _, mod := range stepsOf(c) {
		if d, err := l.Schema.Describe(mod.Name); err == nil && !l.Allows(access.Manage, target, d.Type) {
			return directory.ErrInsufficientAccess.Errorf("the relax control needs manage access to %s", d.Type.Name())
		}
	}
	return nil
}

// stepsOf returns the steps of a modify, or an add's attributes as such.
func stepsOf(c directory.Change) []directory.Mod {
	mods := slices.Clip(c.Mods)
	for _, a := range c.Attributes {
		mods = append(mods, directory.AddValues(a.Name, a.Values...))
	}
	return mods
}

// relaxedValues returns the authors and timestamps that the operation's write has set, which the log's changes leave out.
func (op *operation) relaxedValues(l *clientView) (mods []directory.Mod) {
	write, is := op.Request.(*wire.Write)
	if !is {
		return nil
	}
	for _, mod := range stepsOf(write.Change) {
		switch t := l.Schema.Attribute(mod.Name); {
		case t == nil || !catalog.Provenance(t.Name()):
		case mod.Op == directory.ModDelete:
			mods = append(mods, directory.ReplaceValues(mod.Name))
		default:
			mods = append(mods, directory.ReplaceValues(mod.Name, mod.Values...))
		}
	}
	return mods
}
