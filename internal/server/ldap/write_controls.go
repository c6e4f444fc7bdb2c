package ldap

import (
	"context"
	"errors"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/guard"
)

// controlledWrite is a write whose entry the client looks at too, by an assertion or a read control,
// or that an access rule looks at.
//
// Only this member knows what the client may see, so it does the looking, and has the
// master write only if the entry's CSN is still the one that it saw. Otherwise it looks
// again. That makes the look and the write one step.
type controlledWrite struct {
	op     *operation
	change directory.Change
	known  *service.PasswordChange
	// pre and post list the attributes to read, and are nil if that control is absent.
	pre, post []string
}

func (op *operation) writeWithControls(ctx context.Context, c directory.Change, known *service.PasswordChange) (err error) {
	o := controlledWrite{op: op, change: c, known: known}
	if o.pre, err = op.readControl(oidPreRead); err != nil {
		return err
	}
	if o.post, err = op.readControl(oidPostRead); err != nil {
		return err
	}
	for {
		if overtaken, err := o.attempt(ctx); !overtaken {
			return err
		}
	}
}

func (op *operation) readControl(oid string) (attributes []string, err error) {
	if c := op.control(oid); c != nil {
		err = parseValue(oid, c.Value, func(p *wire.Parser) { attributes = p.Strings(wire.TagSequence) })
	}
	return attributes, err
}

func (o *controlledWrite) attempt(ctx context.Context) (overtaken bool, _ error) {
	l, err := o.op.conn.openView(ctx, o.op.bound, service.Consistency{Linearizable: true})
	if err != nil {
		return false, err
	}
	defer l.Close()
	c := o.change
	if err := o.op.permit(ctx, l, c); err != nil {
		return false, err
	}
	if c.Op == directory.OpAdd {
		err = o.assertNew(l)
	} else {
		c, err = o.pin(ctx, l)
	}
	if errors.Is(err, directory.ErrConditionFailed) || errors.Is(err, directory.ErrNoSuchEntry) {
		return false, o.refusal(ctx, l, err)
	} else if err != nil {
		return false, err
	}
	token, err := o.op.commit(ctx, l.transaction(c, o.known))
	if err != nil {
		return errors.Is(err, directory.ErrConditionFailed), err
	}
	// The write has happened, so a failure to read must not pass for a failure of the write.
	if err := o.report(ctx, l, token); err != nil {
		o.op.result.Message = "written, but the entry could not be read back"
		o.op.conn.server.config.Logger.Debug("cannot answer a read control", "error", err)
	}
	return false, nil
}

// refusal returns what the master finds wrong with the change itself, since that
// comes first, and otherwise fallback. Nothing is written.
func (o *controlledWrite) refusal(ctx context.Context, l *clientView, fallback error) error {
	_, err := o.op.commit(ctx, l.transaction(o.change.If("(|)"), o.known))
	if errors.Is(err, directory.ErrConditionFailed) {
		return fallback
	}
	return err
}

// assertNew tests the assertion on the entry that the client has sent.
func (o *controlledWrite) assertNew(l *clientView) error {
	asserted, err := o.op.assertion()
	if asserted == nil || err != nil {
		return err
	}
	n, err := l.Parse(o.change.DN)
	if err != nil {
		return err
	}
	_, holds, err := l.findIn(guard.AddedEntry(n, o.change), *asserted, noAttributes)
	if err == nil && !holds {
		return guard.ErrAssertion
	}
	return err
}

// pin tests the assertion, and returns the change on condition that its entry stays as l shows it.
func (o *controlledWrite) pin(ctx context.Context, l *clientView) (directory.Change, error) {
	if err := o.op.checkAssertion(l, o.change.DN); err != nil {
		return o.change, err
	}
	return l.Pin(ctx, o.change)
}

// report answers the read controls (RFC 4527). before shows the entry just before the write.
func (o *controlledWrite) report(ctx context.Context, before *clientView, token host.Token) error {
	if o.pre != nil {
		e, err := before.get(ctx, o.change.DN, before.expandClasses(o.pre)...)
		if err != nil {
			return err
		}
		o.respond(oidPreRead, e)
	}
	if o.post != nil {
		e, err := o.op.entryAfter(ctx, before, o.change.DN, token, before.expandClasses(o.post))
		if err != nil {
			return err
		}
		o.respond(oidPostRead, e)
	}
	return nil
}

func (o *controlledWrite) respond(oid string, e directory.Entry) {
	var value wire.Buffer
	value.BareEntry(e, false)
	o.op.respond(oid, value)
}
