package console

import (
	"cmp"
	"errors"
	"regexp"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/guard"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/service/ticket"
	"github.com/repnode/repnode/internal/store"
)

const passwordPath = "/password"

var errWrongLogin = directory.ErrInvalidCredentials.Errorf("wrong user name or password, or the account is locked")

func (v *visit) showLogin() error { return render(v, "login", "", "Log in", struct{}{}) }

func (v *visit) logIn() error {
	if err := v.readForm(maxStrangersForm); err != nil {
		return err
	}
	advice, err := v.startSession(v.form("user"), v.r.PostForm.Get("password"))
	switch next := v.query("next"); {
	case err != nil:
		v.refusal = err
		return v.showLogin()
	case advice.ExpiresIn != nil || advice.GracesLeft != nil:
		return v.redirect(link(passwordPath, "done", "expiring"))
	case ownPath.MatchString(next):
		return v.redirect(next)
	}
	return v.redirect("/")
}

// ownPath matches what link returns, and nothing that a browser could take for another site.
var ownPath = regexp.MustCompile(`^(/[a-z]+)+(\?[\w%&=+.~*,-]*)?$`)

// startSession judges a login exactly as a bind is judged.
func (v *visit) startSession(user, cleartext string) (advice account.Advice, _ error) {
	view, err := v.client.Open(v.ctx, guard.Nobody, service.Consistency{})
	if err != nil {
		return advice, err
	}
	defer view.Close()
	name, err := view.ResolveLogin(v.ctx, user)
	if err != nil {
		return advice, err
	} else if user == "" || cleartext == "" {
		v.client.TraceFailure(name, guard.CauseEmptyPassword)
		return advice, errWrongLogin
	}
	who, advice, err := view.LogIn(v.ctx, name, cleartext)
	switch {
	case advice.Problem == account.PasswordExpired:
		return advice, directory.ErrInvalidCredentials.Errorf("your password has expired. Ask your help desk for a link to set a new one")
	case errors.Is(err, directory.ErrInvalidCredentials):
		return advice, errWrongLogin
	case err != nil:
		return advice, err
	}
	v.client.TraceSuccess(who)
	v.client.Become(who)
	v.session, v.passwords = ticket.New(ticket.Session, who.Account, v.server.Service.Now().Add(sessionLifetime)), passwordsOf(&view, who.Account)
	if err := ticket.EnsureKey(v.ctx, v.server.Service); err != nil {
		return advice, err
	}
	return advice, v.issueSession()
}

// passwordPage is a form for a new password.
type passwordPage struct {
	User      string
	MinLength int
}

func pageFor(dn string, a *store.Account) passwordPage {
	p := passwordPage{User: people.Label(dn)}
	if a != nil && a.Policy != nil {
		p.MinLength = a.Policy.MinLength()
	}
	return p
}

// newPassword returns the one that the form has, twice.
func (v *visit) newPassword() (string, error) {
	switch fresh := v.r.PostForm.Get("new"); {
	case fresh == "":
		return "", directory.ErrConstraint.Errorf("choose a password")
	case fresh != v.r.PostForm.Get("again"):
		return "", directory.ErrConstraint.Errorf("the two new passwords differ")
	default:
		return fresh, nil
	}
}

func (v *visit) showPassword() error {
	return render(v, "password", "lock", "Change your password", pageFor(v.me.DN, v.session.Account))
}

var errWrongPresent = directory.ErrUnwilling.Errorf("your present password is wrong")

func (v *visit) changePassword() (string, error) {
	old := v.r.PostForm.Get("old")
	fresh, err := v.newPassword()
	if old == "" || err != nil {
		return "", cmp.Or(err, errWrongPresent)
	}
	hash, err := v.setPassword(v.me.DN, old, fresh)
	if errors.Is(err, directory.ErrInvalidCredentials) || errors.Is(err, directory.ErrConditionFailed) {
		return "", errWrongPresent
	} else if err == nil {
		v.passwords = []string{hash}
	}
	return link(passwordPath, "done", "password"), withoutDN(err)
}

// setPassword is the password modify operation of LDAP. It returns what it has stored.
func (v *visit) setPassword(dn, old, fresh string) (hash string, _ error) {
	view, err := v.client.View(v.ctx)
	if err != nil {
		return "", err
	}
	defer view.Close()
	t, err := view.NewPassword(v.ctx, dn, old, fresh)
	if err != nil {
		return "", err
	}
	if hash = t.Config.GetAdminPassword(); hash == "" {
		hash = t.Changes[0].Mods[0].Values[0]
	}
	return hash, v.client.Apply(v.ctx, t)
}

// withoutDN words a refusal for somebody who need not know what a DN is.
func withoutDN(err error) error {
	if refusal, is := errors.AsType[*directory.Error](err); is {
		return &directory.Error{Code: refusal.Code, Message: refusal.Message}
	}
	return err
}
