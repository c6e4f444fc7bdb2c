package ldap

import (
	"context"
	"errors"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service/guard"
)

// passwordRequest is the value of a password modify operation (RFC 3062).
type passwordRequest struct {
	dn, old, fresh   string
	hasOld, hasFresh bool
}

func (op *operation) passwordRequest(r *wire.Extended) (request passwordRequest, err error) {
	if r.HasValue {
		err = parseValue(r.OID, r.Value, func(p *wire.Parser) {
			value := p.Enter(wire.TagSequence)
			request.dn, _ = value.Optional(wire.Primitive(0))
			request.old, request.hasOld = value.Optional(wire.Primitive(1))
			request.fresh, request.hasFresh = value.Optional(wire.Primitive(2))
		})
	}
	if request.dn = strings.TrimPrefix(request.dn, "dn:"); request.dn == "" {
		request.dn = op.who.DN.String()
	}
	if !request.hasFresh {
		request.fresh = password.Generate()
	}
	if err == nil && (request.fresh == "" || request.hasOld && request.old == "") {
		err = directory.ErrUnwilling.Errorf("a password cannot be empty")
	}
	return request, err
}

var errWrongOldPassword = directory.ErrUnwilling.Errorf("the old password is wrong")

func (op *operation) modifyPassword(r *wire.Extended) error {
	l, err := op.openView()
	if err != nil {
		return err
	}
	defer l.Close()
	if op.who.Anonymous() {
		return guard.ErrAnonymousWrite
	}
	if err := op.conn.checkConfidential(); err != nil {
		return err
	}
	request, err := op.passwordRequest(r)
	if err != nil {
		return err
	}
	ctx, cancel := op.withMasterTimeout()
	defer cancel()
	switch err := op.setPassword(ctx, l, request); {
	case errors.Is(err, directory.ErrInvalidCredentials), errors.Is(err, directory.ErrConditionFailed):
		return errWrongOldPassword
	case err != nil || request.hasFresh:
		return err
	}
	var value wire.Buffer
	sequence := value.Open(wire.TagSequence)
	value.Bytes(wire.Primitive(0), request.fresh)
	value.Close(sequence)
	op.result.Value, op.result.HasValue = string(value), true
	return nil
}

func (op *operation) setPassword(ctx context.Context, l *clientView, request passwordRequest) error {
	t, err := l.NewPassword(ctx, request.dn, request.old, request.fresh)
	switch {
	case err != nil:
		return err
	case t.Config != nil:
		_, err = op.commit(ctx, t)
		return err
	}
	return op.commitChange(ctx, l, t.Changes[0], t.Password)
}
