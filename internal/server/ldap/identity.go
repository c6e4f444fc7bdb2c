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
	// account is as it was at the bind. It is nil for the administrator, who has no entry.
	account *store.Account
}

// nobody is the anonymous identity.
var nobody = new(identity)

func (i *identity) anonymous() bool { return i.normal == "" }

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

// enter gives a view the rights of the account that a connection has bound as. They are those of
// anonymous for good once it is deleted or disabled, and for as long as wrong passwords lock it out:
// a stranger's guesses must not leave an application's pool of connections useless afterwards.
func (c *conn) enter(v *clientView, bound *identity) error {
	s, err := c.standingIn(v, bound)
	if err != nil {
		return err
	}
	v.who, v.grant, v.restricted = s.who, s.grant, s.restricted
	if s.who.anonymous() {
		c.who.CompareAndSwap(bound, nobody)
		return nil
	}
	var now account.Time
	if s.who.account.Policy != nil {
		now = account.At(c.server.config.Service.Now())
	}
	switch s.who.account.Barred(now) {
	case account.None, account.TooSoon:
		return nil
	case account.Disabled, account.NotValidNow:
		c.who.CompareAndSwap(bound, nobody)
	default:
	}
	v.who, v.restricted = nobody, false
	v.grant, err = v.view.Grant(v.rules, nil)
	return err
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
		if s.grant, err = v.view.Grant(v.rules, s.who.account); err != nil {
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
	return &identity{name: name{dn, a.Normal}, account: a}, err
}
