package tree

import (
	"errors"
	"slices"

	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
)

// Account returns what e says about logging in as it, without its Policy.
func (t Tree) Account(e Entry) (a account.Account, err error) {
	for _, attribute := range e.Attributes {
		if name := t.Catalog.AccountName(attribute.Name); name != "" {
			values, err := t.Values(e.ID, attribute)
			if err != nil {
				return a, err
			}
			a.Take(name, values)
		}
	}
	a.KeepsLastLogin = t.Catalog.Safeguards().GetLastLogin()
	a.Logins, err = layout.DecodeLogins(e.Logins)
	return a, err
}

// Policy returns the password policy of an account that asks for the one at a DN, or with "" for none in
// particular. It is nil while the group has set no default. In place of a policy that is missing comes the
// default, and in place of that an empty one.
func (t Tree) Policy(own string) (*account.Policy, error) {
	standard := t.Catalog.Safeguards().GetPasswordPolicy()
	if standard == "" {
		return nil, nil
	}
	for _, dn := range [...]string{own, standard} {
		if e, found, err := t.PolicyEntry(dn); found || err != nil {
			return account.ReadPolicy(func(name string) string { return e.First(t.Catalog.StoredName(name)) }), err
		}
	}
	return new(account.Policy), nil
}

// PolicyEntry returns the entry with a DN, and whether that is a password policy.
func (t Tree) PolicyEntry(dn string) (Entry, bool, error) {
	name, err := t.Catalog.ParseName(dn)
	if err != nil {
		return Entry{}, false, err
	}
	id, _, err := t.Locate(name)
	if err != nil || id == layout.Root {
		return Entry{}, false, err
	}
	e, err := t.Load(id)
	return e, err == nil && t.HasClass(e, account.PolicyClass), err
}

// HasClass reports whether e is of the named object class, or of one that derives from it.
func (t Tree) HasClass(e Entry, name string) bool {
	wanted, i := t.Catalog.Schema.Class(name), e.Find(catalog.ObjectClass)
	return wanted != nil && i >= 0 && slices.ContainsFunc(e.Attributes[i].Values, func(value string) bool {
		class := t.Catalog.Schema.Class(value)
		return class != nil && class.Is(wanted)
	})
}

// First returns the first value of the attribute with a stored name, or "" if there is none or it is spilled.
func (e Entry) First(name string) string {
	if e.Entry == nil {
		return ""
	}
	if i := e.Find(name); i >= 0 && len(e.Attributes[i].Values) > 0 {
		return e.Attributes[i].Values[0]
	}
	return ""
}

// SetLogins replaces the logins of e, and returns that change for the log. It is nil if they are the same.
func (ed *Editor) SetLogins(e Entry, logins account.Logins) *pb.LoggedLogins {
	encoded := layout.EncodeLogins(logins)
	if encoded == e.Logins {
		return nil
	}
	e.Logins = encoded
	ed.Writes.Set(layout.EntryKey(e.ID), string(e.Encode()))
	return &pb.LoggedLogins{EntryId: uint64(e.ID), Uuid: slices.Clone(e.UUID[:]), Logins: []byte(encoded)}
}

// ApplyLogins makes such changes from the log. They follow their transaction's other changes,
// one of which may have deleted the entry, or have put another in its place.
func (ed *Editor) ApplyLogins(changes []*pb.LoggedLogins) error {
	for _, change := range changes {
		logins, err := layout.DecodeLogins(string(change.Logins))
		if err != nil {
			// Not wrapped: the record is at fault, not the store's files.
			return errors.New("its logins are malformed")
		}
		e, found, err := ed.Find(layout.ID(change.EntryId))
		if err != nil {
			return err
		}
		if found && string(e.UUID[:]) == string(change.Uuid) {
			ed.SetLogins(e, logins)
		}
	}
	return nil
}
