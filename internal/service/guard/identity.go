package guard

import (
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/vlsn"
)

// Identity is whom a client has logged in as. The zero Identity is anonymous.
type Identity struct {
	Name
	Admin bool
	// Account is as it was at the login. It is nil for those who have no entry: the administrator, and outsiders.
	Account *store.Account
	// unfavoured is set for an outsider to whom no rule gave anything at the bind.
	unfavoured bool
	// Proxy, unless it is nil, is who has logged in, and acts as this identity.
	Proxy *Identity
}

// Nobody is the anonymous identity.
var Nobody = new(Identity)

// Anonymous reports whether this is nobody.
func (i *Identity) Anonymous() bool { return i.Normal == "" }

// outsider reports whether the identity is a Unix user or a certificate's subject, with no entry.
func (i *Identity) outsider() bool { return !i.Anonymous() && !i.Admin && i.Account == nil }

// Stranger reports whether the client has the limits of one without credentials. Any Unix user can be an outsider.
func (i *Identity) Stranger() bool { return i.Anonymous() || i.unfavoured }

// standing is what has become of a connection's identity at one VLSN. It never changes.
type standing struct {
	bound    *Identity
	settings *Settings
	at       vlsn.VLSN
	// who has the account as it is now, under its present name.
	who   *Identity
	grant *access.Grant
	// restricted is set from a bind with a password that has been reset until that is changed.
	restricted bool
}

// enter gives a view the rights of the identity that a connection has bound as.
func (c *Session) enter(v *View, bound *Identity) error {
	switch {
	case bound.Admin && bound.Normal != v.Admin.Normal:
		c.revoke(bound)
		return v.demote()
	case bound.Admin:
		v.Who = bound
		return nil
	case bound.Proxy != nil:
		return c.enterByProxy(v, bound)
	}
	s, err := c.standingIn(v, bound)
	if err != nil {
		return err
	}
	v.Who, v.Grant, v.Restricted = s.who, s.grant, s.restricted
	if s.who.Anonymous() {
		c.revoke(bound)
		return nil
	}
	return c.obeyLocks(v, bound)
}

// obeyLocks leaves a view the rights of anonymous for good once its account is disabled, and for as long as wrong
// passwords lock it out: a stranger's guesses must not leave an application's pool of connections useless afterwards.
func (c *Session) obeyLocks(v *View, bound *Identity) error {
	a := v.Who.Account
	if a == nil {
		return nil
	}
	var now account.Time
	if a.Policy != nil {
		now = account.At(c.guard.service.Now())
	}
	switch a.Barred(now) {
	case account.None, account.TooSoon:
		return nil
	case account.Disabled, account.NotValidNow:
		c.revoke(bound)
	default:
	}
	return v.demote()
}

// revoke makes the connection anonymous, if its identity rests on bound.
func (c *Session) revoke(bound *Identity) {
	if who := c.Identity(); !bound.Anonymous() && (who == bound || who.Proxy == bound) {
		c.who.CompareAndSwap(who, Nobody)
	}
}

func (v *View) demote() (err error) {
	v.Who, v.Restricted = Nobody, false
	v.Grant, err = v.grantOf(Nobody)
	return err
}

func (v *View) grantOf(who *Identity) (*access.Grant, error) {
	if who.outsider() {
		return v.rules.ForOutsider(who.Normal), nil
	}
	return v.Store.Grant(v.rules, who.Account)
}

func (c *Session) standingIn(v *View, bound *Identity) (_ *standing, err error) {
	at, last := v.Store.Position().VLSN, c.standing.Load()
	if last == nil || last.bound != bound {
		last = &standing{who: bound, restricted: bound.Account != nil && bound.Account.MustChange()}
	} else if last.settings == v.Settings && (last.at == at || bound.Anonymous()) {
		return last, nil
	}
	s := &standing{bound: bound, settings: v.Settings, at: at, who: last.who, grant: last.grant}
	if a := last.who.Account; a != nil && a.At != at {
		if s.who, err = v.present(last.who); err != nil {
			return nil, err
		}
	}
	s.restricted = last.restricted && s.who.Account != nil && s.who.Account.MustChange()
	if last.settings != s.settings || last.who.Normal != s.who.Normal || v.rules.UsesGroups() {
		if s.grant, err = v.grantOf(s.who); err != nil {
			return nil, err
		}
	}
	c.standing.Store(s)
	return s, nil
}

// present follows an identity by its UUID, so that a newcomer of the same name is somebody else.
func (v *View) present(was *Identity) (*Identity, error) {
	a, err := v.Store.Reload(was.Account)
	switch {
	case a == nil || a.Normal == v.Admin.Normal:
		return Nobody, err
	case a.DN == was.Account.DN:
		return &Identity{Name: was.Name, Account: a}, nil
	}
	return v.IdentityOf(a)
}

// IdentityOf returns the identity of one who has proved to be an account's user.
func (p *Settings) IdentityOf(a *store.Account) (*Identity, error) {
	dn, err := p.Schema.ParseDN(a.DN)
	return &Identity{Name: Name{DN: dn, Normal: a.Normal}, Account: a}, err
}

// Outsider returns the identity of a Unix user or of a certificate's subject, who has no entry.
func (p *Settings) Outsider(n Name) *Identity {
	return &Identity{Name: n, unfavoured: !p.rules.Favours(n.Normal)}
}
