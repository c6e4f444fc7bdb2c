package ldap

import (
	"context"
	"errors"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
)

var errAnonymousWrite = directory.ErrStrongerAuthRequired.Errorf("writes need a bind")

func (op *operation) write(c directory.Change) error {
	c.Subtree, c.Permissive = op.control(oidTreeDelete) != nil, op.control(oidPermissive) != nil
	ctx, cancel := op.withMasterTimeout()
	defer cancel()
	l, err := op.openView()
	if err != nil {
		return err
	}
	defer l.close()
	switch {
	case op.who.anonymous():
		return errAnonymousWrite
	case l.isSubschema(c.DN):
		return op.changeSchema(ctx, l, c)
	}
	if err := l.permit(ctx, c); err != nil {
		return err
	}
	if c.Mods, err = op.resolveDeletedPasswords(ctx, l, c); err != nil {
		return err
	}
	if op.control(oidAssertion) != nil || op.control(oidPreRead) != nil || op.control(oidPostRead) != nil {
		err = op.writeWithControls(ctx, c)
	} else {
		_, err = op.commit(ctx, service.Transaction{Changes: []directory.Change{c}})
	}
	return l.conceal(ctx, c, err)
}

// commit runs a transaction in the client's name.
func (op *operation) commit(ctx context.Context, t service.Transaction) (service.Token, error) {
	return op.conn.server.config.Service.Apply(ctx, t, service.Batch{Author: op.who.dn.String()})
}

// resolveDeletedPasswords lets a modify delete a password by its cleartext, though its
// hash is stored. Deleting the old value and adding a new one is how many clients change it.
func (op *operation) resolveDeletedPasswords(ctx context.Context, l *clientView, c directory.Change) ([]directory.Mod, error) {
	for _, mod := range c.Mods {
		if mod.Op != directory.ModDelete || len(mod.Values) != 1 || password.IsHashed(mod.Values[0]) || !password.Holds(l.schema, mod.Name) {
			continue
		}
		target, err := l.parse(c.DN)
		if err != nil {
			return nil, err
		}
		e, err := l.unrestricted().get(ctx, c.DN, password.Attribute)
		if err != nil && !errors.Is(err, directory.ErrNoSuchEntry) {
			return nil, err
		}
		stored := e.Values(password.Attribute)
		if !slices.ContainsFunc(stored, password.IsHashed) {
			break
		}
		if hash, err := op.authenticate(ctx, target, stored, mod.Values[0]); err == nil {
			mod.Values[0] = hash
		} else if !errors.Is(err, directory.ErrInvalidCredentials) {
			return nil, err
		}
	}
	return c.Mods, nil
}
