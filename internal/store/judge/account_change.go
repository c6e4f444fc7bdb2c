package judge

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/store/tree"
)

// accountChange is a modify as it bears on an account.
type accountChange struct {
	// mods are those to make. They speak of the stored attributes, where the client's speak of those that show.
	mods   []directory.Mod
	logins account.Logins
}

func (j *judgement) touchesAccount(mods []directory.Mod) bool {
	return j.Catalog.Safeguards() != nil && slices.ContainsFunc(mods, func(m directory.Mod) bool { return j.Catalog.AccountName(m.Name) != "" })
}

// changeAccount adds to a modify what follows from it for the account.
func (j *judgement) changeAccount(e tree.Entry, s *step) (c accountChange, _ error) {
	a, err := j.account(e)
	if err != nil {
		return c, err
	}
	if c.logins = a.Logins; j.reverses() {
		return j.restoreAccount(&a, e, s.mods), nil
	}
	var cleared []directory.Attribute
	var passwords []directory.Mod
	for _, mod := range s.mods {
		switch name := j.Catalog.AccountName(mod.Name); {
		case name == password.Attribute:
			passwords = append(passwords, mod)
		case slices.Contains(account.Bookkeeping, name):
			if mod, err = asStored(&a, name, mod, s.Permissive); err != nil {
				return c, err
			}
			if a.Policy != nil || e.Logins != "" {
				c.logins = c.logins.Written(name, addsValues(mod), account.At(j.now))
			}
			if name == account.LockedTime && !addsValues(mod) && a.Policy != nil {
				cleared = []directory.Attribute{directory.Attr(account.FailureTime), directory.Attr(account.DelayEnd)}
			}
		}
		c.mods = append(c.mods, mod)
	}
	if a.Policy != nil && len(passwords) > 0 {
		if cleared, err = j.renew(&a, passwords, &c, cleared); err != nil {
			return c, err
		}
	}
	for _, attribute := range cleared {
		name := j.Catalog.StoredName(attribute.Name)
		if (len(attribute.Values) > 0 || e.Find(name) >= 0) && !slices.ContainsFunc(c.mods, func(m directory.Mod) bool { return m.Name == name }) {
			c.mods = append(c.mods, directory.ReplaceValues(name, attribute.Values...))
		}
	}
	return c, nil
}

// asStored words a change of a value that shows as one of the value that is stored, which may be another or none.
func asStored(a *account.Account, name string, mod directory.Mod, permissive bool) (directory.Mod, error) {
	all := a.Shown()
	i := slices.IndexFunc(all, func(shown directory.Attribute) bool { return shown.Name == name })
	if i < 0 {
		return mod, nil
	}
	switch shown := all[i].Values; {
	case mod.Op == directory.ModDelete && len(shown) == 0 && !permissive:
		return mod, directory.ErrNoSuchAttribute.Errorf("the entry has no attribute %s", mod.Name)
	case mod.Op == directory.ModDelete && (len(mod.Values) == 0 || slices.Equal(mod.Values, shown)):
		return directory.ReplaceValues(mod.Name), nil
	case mod.Op == directory.ModAdd && name == account.LockedTime:
		return directory.ReplaceValues(mod.Name, mod.Values...), nil
	}
	return mod, nil
}

// renew returns the attributes that change along with the password, which otherwise are those given.
func (j *judgement) renew(a *account.Account, mods []directory.Mod, c *accountChange, otherwise []directory.Attribute) ([]directory.Attribute, error) {
	var fresh []string
	left := slices.Clone(a.Passwords)
	for _, mod := range mods {
		if mod.Op != directory.ModAdd {
			left = slices.DeleteFunc(left, func(value string) bool {
				return mod.Op == directory.ModReplace || len(mod.Values) == 0 || slices.Contains(mod.Values, value)
			})
		}
		if addsValues(mod) {
			if fresh, left = append(fresh, mod.Values...), append(left, mod.Values...); len(fresh) > 1 {
				return nil, account.ErrSeveral
			}
		}
	}
	resets := j.request.Resets || j.Catalog.IsAdministrator(j.logged.Author)
	switch {
	case len(fresh) == 1 && !resets && !slices.Equal(left, fresh):
		// The old password would otherwise live on as if it had been changed.
		return nil, account.ErrSeveral
	case len(fresh) == 0 && !resets:
		// As in the overlay: the history and the lockout outlast the removal.
		return otherwise, nil
	}
	stamps := slices.ContainsFunc(c.mods, func(m directory.Mod) bool {
		return j.Catalog.AccountName(m.Name) == account.LockedTime && addsValues(m)
	})
	if c.logins = c.logins.Renewed(account.At(j.now)); stamps {
		c.logins = c.logins.Written(account.LockedTime, true, account.At(j.now))
	}
	return a.Renew(len(left) == 0, resets, account.At(j.now)), nil
}

// checkNaming refuses a password that would come in by an entry's name, past the policy.
func (j *judgement) checkNaming(rdn directory.RDN) error {
	if j.hasPolicy() && slices.ContainsFunc(rdn, func(ava directory.AVA) bool { return ava.Type == password.Attribute }) {
		return directory.ErrNaming.Errorf("under a password policy, userPassword cannot be part of a name")
	}
	return nil
}

// liftLockout makes a modify that only forgets logins, and reports whether s is one. It leaves
// the entry's CSN alone: a lockout that is this group's own can be lifted on a link's copy too.
func (j *judgement) liftLockout(s *step) (bool, error) {
	forgets := func(m directory.Mod) bool {
		return !addsValues(m) && slices.Contains(account.Bookkeeping, j.Catalog.AccountName(m.Name))
	}
	if s.Op != directory.OpModify || j.reverses() || !j.touchesAccount(s.mods) || slices.ContainsFunc(s.mods, func(m directory.Mod) bool { return !forgets(m) }) {
		return false, nil
	}
	e, _, err := j.target(s)
	if err != nil {
		return false, err
	}
	c, err := j.changeAccount(e, s)
	if err != nil || e.Logins == "" || slices.ContainsFunc(c.mods, func(m directory.Mod) bool { return m.Op != directory.ModReplace || e.Find(m.Name) >= 0 }) {
		return false, err
	}
	j.setLogins(e, c.logins)
	return true, nil
}
