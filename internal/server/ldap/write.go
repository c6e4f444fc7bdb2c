package ldap

import (
	"context"
	"errors"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/guard"
)

func (op *operation) write(c directory.Change) error {
	c.Subtree, c.Permissive = op.control(oidTreeDelete) != nil, op.control(oidPermissive) != nil
	ctx, cancel := op.withMasterTimeout()
	defer cancel()
	l, err := op.openView()
	if err != nil {
		return err
	}
	defer l.Close()
	switch {
	case op.who.Anonymous():
		return guard.ErrAnonymousWrite
	case l.isSubschema(c.DN):
		return op.changeSchema(ctx, l, c)
	}
	if err := op.permit(ctx, l, c); err != nil {
		return err
	}
	known, err := op.resolveDeletedPasswords(ctx, l, c)
	if err == nil {
		err = op.commitChange(ctx, l, c, known)
	}
	if err == nil && password.Unusable(l.Schema, c) {
		op.result.Message = "warning: " + password.UnusableWarning
	}
	return err
}

// commitChange makes a change that l has permitted.
func (op *operation) commitChange(ctx context.Context, l *clientView, c directory.Change, known *service.PasswordChange) (err error) {
	if l.NeedsPin(c) || op.control(oidAssertion) != nil || op.control(oidPreRead) != nil || op.control(oidPostRead) != nil {
		err = op.writeWithControls(ctx, c, known)
	} else {
		_, err = op.commit(ctx, l.transaction(c, known))
	}
	return l.Conceal(ctx, c, err)
}

func (l *clientView) transaction(c directory.Change, known *service.PasswordChange) service.Transaction {
	return service.Transaction{Changes: []directory.Change{c}, Password: known, Resets: l.Resets(c)}
}

// commit runs a transaction in the client's name.
func (op *operation) commit(ctx context.Context, t service.Transaction) (host.Token, error) {
	t.Relax = op.control(oidRelax) != nil
	return op.conn.server.config.Service.Apply(ctx, t, service.Batch{Author: op.who.DN.String(), Origin: op.origin()})
}

// origin says for the history where the client is, and who has logged in if that is not the author.
func (op *operation) origin() string {
	origin := "LDAP over the Unix socket"
	if !op.conn.local() {
		origin = "LDAP from " + op.conn.socket.RemoteAddr().String()
	}
	if op.bound.Proxy != nil {
		origin += ", logged in as " + op.bound.Proxy.DN.String()
	}
	return origin
}

// resolveDeletedPasswords lets a modify delete a password by its cleartext, though its hash is stored.
// Deleting the old value and adding a new one is how many clients change it. It edits c's values in place.
func (op *operation) resolveDeletedPasswords(ctx context.Context, l *clientView, c directory.Change) (*service.PasswordChange, error) {
	known := new(service.PasswordChange)
	for _, mod := range c.Mods {
		if mod.Op != directory.ModDelete || len(mod.Values) == 0 || !password.Holds(l.Schema, mod.Name) {
			continue
		}
		target, err := l.Parse(c.DN)
		if err != nil {
			return nil, err
		}
		a, err := l.Store.Account(target.Normal)
		if a == nil {
			return known, err
		}
		// Without a policy, nothing is counted or asked for, so a value that can be deleted as it is given needs no look.
		needless := a.Policy == nil && (!slices.ContainsFunc(a.Passwords, password.IsHashed) || password.IsHashed(mod.Values[0]))
		if known.OldGiven = true; needless || len(mod.Values) > 1 || op.who.Admin && slices.Contains(a.Passwords, mod.Values[0]) {
			continue
		}
		if stored, err := l.CheckOldPassword(ctx, target, mod.Values[0]); err == nil {
			mod.Values[0], known.OldRight = stored, true
		} else if !errors.Is(err, directory.ErrInvalidCredentials) {
			return nil, err
		}
	}
	return known, nil
}
