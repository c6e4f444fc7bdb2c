package ldap

import (
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service/guard"
)

func (op *operation) compare(r *wire.Compare) error {
	l, err := op.openView()
	if err != nil {
		return err
	}
	defer l.Close()
	_, builtin := l.builtin(r.DN)
	if l.Restricted && !builtin {
		return guard.ErrRestricted
	}
	target, err := l.Parse(r.DN)
	if err != nil {
		return err
	}
	t, err := comparableType(l.Schema, r)
	if err != nil {
		return err
	}
	if err := op.checkAssertion(l, r.DN); err != nil {
		return err
	}
	_, present, err := l.find(op.ctx, r.DN, filter.Filter{Kind: filter.Present, Attribute: r.Attribute}, noAttributes)
	switch {
	case err != nil:
		return err
	case !builtin && !l.Allows(access.Read, l.Target(target), t):
		return directory.ErrInsufficientAccess.Errorf("no read access to %s", t.Name())
	case !present:
		return directory.ErrNoSuchAttribute.Errorf("the entry has no %s", t.Name())
	}
	_, same, err := l.find(op.ctx, r.DN, match.Equal(r.Attribute, r.Value), noAttributes)
	if err == nil && t == l.Password {
		same, err = op.comparePassword(l, target, same)
	}
	if op.result.Code = wire.CompareFalse; same {
		op.result.Code = wire.CompareTrue
	}
	return err
}

// comparePassword keeps a compare from being a login that is not counted, or that a lock does not stop.
func (op *operation) comparePassword(l *clientView, n guard.Name, same bool) (bool, error) {
	a, err := l.Store.Account(n.Normal)
	if a == nil || a.Policy == nil && !a.Disabled {
		return same, err
	}
	ctx, cancel := op.withMasterTimeout()
	defer cancel()
	outcome, err := op.conn.server.config.Guard.Logins.Compared(ctx, a, same)
	if outcome.Cause != account.None && err == nil {
		op.conn.client.TraceOutcome(n, outcome)
	}
	return same && outcome.Cause == account.None, err
}

// comparableType returns the attribute type of a request that any entry could answer.
func comparableType(s *schema.Schema, r *wire.Compare) (*schema.AttributeType, error) {
	d, err := s.Select(r.Attribute)
	if err != nil {
		return nil, err
	}
	rule := d.Type.Equality()
	if rule == nil {
		return nil, directory.ErrInappropriateMatch.Errorf("%s has no equality rule", d.Type.Name())
	}
	if _, err := rule.Assert(r.Value); err != nil {
		return nil, directory.ErrInvalidSyntax.Errorf("the value is not valid for %s", d.Type.Name())
	}
	return d.Type, nil
}
