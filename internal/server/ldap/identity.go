package ldap

import (
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/vlsn"
)

// identity is whom a connection is bound as. The zero identity is anonymous.
type identity struct {
	name
	admin bool
	// account is as it was at the bind. It is nil for those who have no entry: the administrator, and outsiders.
	account *store.Account
	// unfavoured is set for an outsider to whom no rule gave anything at the bind.
	unfavoured bool
	// proxy, unless it is nil, is who has logged in, and acts as this identity.
	proxy *identity
}

// nobody is the anonymous identity.
var nobody = new(identity)

func (i *identity) anonymous() bool { return i.normal == "" }

// outsider reports whether the identity is a Unix user or a certificate's subject, with no entry.
func (i *identity) outsider() bool { return !i.anonymous() && !i.admin && i.account == nil }

// stranger reports whether the client has the limits of one without credentials. Any Unix user can be an outsider.
func (i *identity) stranger() bool { return i.anonymous() || i.unfavoured }

// become changes the connection's identity. Paged searches were begun under the old one, so they end.
func (c *conn) become(who *identity) {
	c.who.Store(who)
	c.pages.clear()
}

// standing is what has become of a connection's identity at one VLSN. It never changes.
type standing struct {
	bound    *identity
	settings *compiledSettings
	at       vlsn.VLSN
	// who has the account as it is now, under its present name.
	who   *identity
	grant *access.Grant
	// restricted is set from a bind with a password that has been reset until that is changed.
	restricted bool
}

// enter gives a view the rights of the identity that a connection has bound as.
func (c *conn) enter(v *clientView, bound *identity) error {
	switch {
	case bound.admin && bound.normal != v.admin.normal:
		c.revoke(bound)
		return v.demote()
	case bound.admin:
		v.who = bound
		return nil
	case bound.proxy != nil:
		return c.enterByProxy(v, bound)
	}
	s, err := c.standingIn(v, bound)
	if err != nil {
		return err
	}
	v.who, v.grant, v.restricted = s.who, s.grant, s.restricted
	if s.who.anonymous() {
		c.revoke(bound)
		return nil
	}
	return c.obeyLocks(v, bound)
}

// obeyLocks leaves a view the rights of anonymous for good once its account is disabled, and for as long as wrong
// passwords lock it out: a stranger's guesses must not leave an application's pool of connections useless afterwards.
func (c *conn) obeyLocks(v *clientView, bound *identity) error {
	a := v.who.account
	if a == nil {
		return nil
	}
	var now account.Time
	if a.Policy != nil {
		now = account.At(c.server.config.Service.Now())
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
func (c *conn) revoke(bound *identity) {
	if who := c.identity(); !bound.anonymous() && (who == bound || who.proxy == bound) {
		c.who.CompareAndSwap(who, nobody)
	}
}

func (v *clientView) demote() (err error) {
	v.who, v.restricted = nobody, false
	v.grant, err = v.grantOf(nobody)
	return err
}

func (v *clientView) grantOf(who *identity) (*access.Grant, error) {
	if who.outsider() {
		return v.rules.ForOutsider(who.normal), nil
	}
	return v.view.Grant(v.rules, who.account)
}

func (c *conn) standingIn(v *clientView, bound *identity) (_ *standing, err error) {
	at, last := v.view.Position().VLSN, c.standing.Load()
	if last == nil || last.bound != bound {
		last = &standing{who: bound, restricted: bound.account != nil && bound.account.MustChange()}
	} else if last.settings == v.compiledSettings && (last.at == at || bound.anonymous()) {
		return last, nil
	}
	s := &standing{bound: bound, settings: v.compiledSettings, at: at, who: last.who, grant: last.grant}
	if a := last.who.account; a != nil && a.At != at {
		if s.who, err = v.present(last.who); err != nil {
			return nil, err
		}
	}
	s.restricted = last.restricted && s.who.account != nil && s.who.account.MustChange()
	if last.settings != s.settings || last.who.normal != s.who.normal || v.rules.UsesGroups() {
		if s.grant, err = v.grantOf(s.who); err != nil {
			return nil, err
		}
	}
	c.standing.Store(s)
	return s, nil
}

// present follows an identity by its UUID, so that a newcomer of the same name is somebody else.
func (v *clientView) present(was *identity) (*identity, error) {
	a, err := v.view.Reload(was.account)
	switch {
	case a == nil || a.Normal == v.admin.normal:
		return nobody, err
	case a.DN == was.account.DN:
		return &identity{name: was.name, account: a}, nil
	}
	return v.identityOf(a)
}

func (p *compiledSettings) identityOf(a *store.Account) (*identity, error) {
	dn, err := p.schema.ParseDN(a.DN)
	return &identity{name: name{dn: dn, normal: a.Normal}, account: a}, err
}
