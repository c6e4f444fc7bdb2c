package console

import (
	"cmp"
	"errors"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/ticket"
)

// invitation is a link that has just been made.
type invitation struct {
	URL     string
	Expires time.Time
}

func (v *visit) invite() (_ string, err error) {
	v.outcome.invitation, err = v.inviteTo(v.dn())
	return "", err
}

func (v *visit) inviteTo(dn string) (*invitation, error) {
	refusals, err := v.client.Refusals(v.ctx, []directory.Change{directory.Modify(dn, directory.DeleteValues(password.Attribute))})
	if err = cmp.Or(err, errors.Join(refusals...)); err != nil {
		return nil, err
	}
	path, expires, err := ticket.Invite(v.ctx, v.server.Service, v.session.Account, dn, 0)
	if err != nil {
		return nil, err
	}
	return &invitation{v.server.URL() + path, expires}, nil
}

var errVoidInvitation = directory.ErrNoSuchEntry.Errorf("this link has been used, or has expired. Ask whoever sent it for a new one")

func (v *visit) checkInvitation() (ticket.Ticket, error) {
	t, err := ticket.Check(v.ctx, v.server.Service, ticket.Invitation, v.r.PathValue("ticket"), service.Consistency{Linearizable: v.posted()})
	if err == nil {
		_, _, err = v.client.IssuerOf(v.ctx, t)
	}
	if errors.Is(err, ticket.ErrVoid) {
		return t, errVoidInvitation
	}
	return t, err
}

// showInvitation uses nothing up, since mail scanners follow links too.
func (v *visit) showInvitation() error {
	t, err := v.checkInvitation()
	if err != nil {
		return err
	}
	return render(v, "invitation", "", "Choose your password", pageFor(t.Account.DN, t.Account))
}

func (v *visit) acceptInvitation() error {
	if err := v.readForm(maxStrangersForm); err != nil {
		return err
	}
	t, err := v.checkInvitation()
	if err != nil {
		return err
	}
	fresh, err := v.newPassword()
	if err == nil {
		err = v.client.Accept(v.ctx, t, fresh)
	}
	if v.refusal = withoutDN(err); err != nil {
		return v.showInvitation()
	}
	if _, err := v.startSession(t.Account.DN, fresh); err != nil {
		return v.redirect(link("/login", "done", "password"))
	}
	return v.redirect(link("/me", "done", "password"))
}
