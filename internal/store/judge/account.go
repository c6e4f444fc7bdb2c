package judge

import (
	"errors"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// ErrOvertaken refuses a request whose entry has changed since its new password was checked.
var ErrOvertaken = &directory.Error{Code: directory.ErrBusy, Message: "the entry has changed while its new password was checked; try again"}

// overtaken reports whether the request must end in ErrOvertaken, unless it has another fault.
func (j *judgement) overtaken() (bool, error) {
	for _, version := range j.request.Vetted {
		name, err := j.Catalog.ParseName(version.GetDn())
		if err != nil {
			return false, err
		}
		e, _, err := j.Resolve(name)
		if errors.Is(err, directory.ErrNoSuchEntry) || err == nil && e.CSN.String() != version.GetCsn() {
			return true, nil
		} else if err != nil {
			return false, err
		}
	}
	return j.unpinned()
}

func (j *judgement) hasPolicy() bool { return j.Catalog.Safeguards().GetPasswordPolicy() != "" }

func (j *judgement) account(e tree.Entry) (a account.Account, err error) {
	if a, err = j.Account(e); err == nil {
		a.Policy, err = j.Policy(a.OwnPolicy)
	}
	return a, err
}

func (j *judgement) setLogins(e tree.Entry, logins account.Logins) {
	if change := j.SetLogins(e, logins); change != nil {
		j.logged.Logins = append(j.logged.Logins, change)
	}
}

// hearLogins takes in a node's reports. They give no entry a new CSN, so they hold for a link's copies too.
func (j *judgement) hearLogins() error {
	for _, report := range j.request.Logins {
		logins, malformed := layout.DecodeLogins(string(report.GetLogins()))
		if malformed != nil || len(report.GetUuid()) != len(layout.UUID{}) {
			return directory.ErrProtocol.Errorf("a report of logins is malformed")
		}
		e, node, err := j.ByUUID(layout.UUID(report.Uuid))
		var a account.Account
		if node != nil && err == nil {
			a, err = j.account(e)
		}
		if err != nil {
			return err
		}
		if node != nil {
			a.Hear(logins)
			j.setLogins(e, a.Logins)
		}
	}
	return nil
}

// datePassword gives a new entry the time of its password, if its policy needs that.
func (j *judgement) datePassword(stored *layout.Entry) error {
	if !j.hasPolicy() || j.reverses() {
		return nil
	}
	a, err := j.account(tree.Entry{Entry: stored})
	switch name := j.Catalog.StoredName(account.ChangedTime); {
	case err != nil || len(a.Passwords) == 0:
		return err
	case len(a.Passwords) > 1 && (!j.request.Import || !j.Catalog.IsAdministrator(j.logged.Author)):
		return account.ErrSeveral
	case a.Policy.Dated() && stored.Find(name) < 0:
		stored.Attributes = append(stored.Attributes, layout.Attribute{Name: name, Values: []string{account.At(j.now).String()}})
	}
	return nil
}
