package people

import (
	"cmp"
	"context"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
)

// Person is an entry as that of a person. What the client may not read is empty.
type Person struct {
	directory.Entry
	UID, Name string
	State     State
}

// State says whether an account can log in.
type State string

// The states. Scripts match these words.
const (
	Active    State = "active"
	Disabled  State = "disabled"
	LockedOut State = "locked-out"
	// Inactive is outside the account's pwdStartTime and pwdEndTime.
	Inactive State = "inactive"
)

// permanentLock is the value of account.LockedTime that disables an account.
const permanentLock = "000001010000Z"

var (
	stateAttributes = []string{account.LockedTime, account.NetscapeLock, account.PolicyEntry, account.StartTime, account.EndTime}
	listed          = append([]string{catalog.UID, "cn", "mail", "title", uidNumber}, stateAttributes...)
	detailed        = append([]string{"*", catalog.EntryCSN, "createTimestamp", account.LastSuccess}, stateAttributes...)
)

// FindPeople returns those in whose uid, name or mail a text occurs, and whether a limit other than 0 has left some out.
func (b *Book) FindPeople(ctx context.Context, text string, limit int) (_ []Person, more bool, _ error) {
	entries, more, err := b.search(ctx, KindPerson, text, limit, []string{catalog.UID, "cn", "mail"}, listed)
	found := make([]Person, len(entries))
	for i := 0; i < len(entries) && err == nil; i++ {
		found[i], err = b.personOf(ctx, entries[i])
	}
	return found, more, err
}

// Person returns the account with a DN, with all its attributes.
func (b *Book) Person(ctx context.Context, dn string) (Person, error) {
	e, err := b.Entry(ctx, dn, detailed...)
	if err != nil {
		return Person{}, err
	}
	return b.personOf(ctx, e)
}

func (b *Book) personOf(ctx context.Context, e directory.Entry) (p Person, err error) {
	p = Person{Entry: e, UID: shortName(e), Name: e.Value("cn"), State: Active}
	var a account.Account
	for _, name := range stateAttributes {
		if values := e.Values(b.stored(name)); len(values) > 0 {
			a.Take(name, values)
		}
	}
	a.Policy, err = b.policy(ctx, a.OwnPolicy)
	switch a.Barred(account.At(time.Now())) {
	case account.Disabled:
		p.State = Disabled
	case account.LockedOut:
		p.State = LockedOut
	case account.NotValidNow:
		p.State = Inactive
	default:
	}
	return p, err
}

// stored returns the name under which searches return an attribute, if the schema has it.
func (b *Book) stored(name string) string {
	if d, err := b.Schema.Describe(name); err == nil {
		return d.String()
	}
	return name
}

// policy returns the password policy of an account that asks for the one at a DN, or nil if none holds.
func (b *Book) policy(ctx context.Context, own string) (*account.Policy, error) {
	fallback := b.settings.GetSafeguards().GetPasswordPolicy()
	if policy, known := b.policies[own]; known || fallback == "" {
		return policy, nil
	}
	e, found, err := lookUp(ctx, b.whole, cmp.Or(own, fallback), equals(objectClass, account.PolicyClass))
	if err != nil {
		return nil, err
	} else if !found && own != "" {
		return b.policy(ctx, "")
	}
	b.policies[own] = account.ReadPolicy(func(name string) string { return e.Value(b.stored(name)) })
	return b.policies[own], nil
}

// Disabling returns the change that stops every login as an account.
func Disabling(dn string) directory.Change {
	return directory.Modify(dn, directory.ReplaceValues(account.LockedTime, permanentLock))
}

// Disable stops every login as an account, until it is enabled.
func (b *Book) Disable(ctx context.Context, dn string) error { return b.apply(ctx, Disabling(dn)) }

// Enable lifts every lock of an account.
func (b *Book) Enable(ctx context.Context, dn string) error {
	e, err := b.Entry(ctx, dn, account.NetscapeLock)
	if err != nil {
		return err
	}
	change := directory.Modify(dn, directory.ReplaceValues(account.LockedTime))
	if len(e.Attributes) > 0 {
		change.Mods = append(change.Mods, directory.ReplaceValues(account.NetscapeLock))
	}
	return b.apply(ctx, change)
}

// Unlock ends a lockout after wrong passwords. It never lets a disabled account back in.
func (b *Book) Unlock(ctx context.Context, dn string) error {
	return b.onVersion(ctx, dn, func(unchanged string) error {
		if p, err := b.Person(ctx, dn); err != nil {
			return err
		} else if p.State == Disabled {
			return directory.ErrUnwilling.Errorf("%s is disabled, not locked out; enable the account to let it back in", p.UID)
		}
		return b.apply(ctx, directory.Modify(dn, directory.ReplaceValues(account.LockedTime)).If(unchanged))
	})
}

// Delete removes an entry that has no children, and takes it out of its groups. Its number is never allotted again.
func (b *Book) Delete(ctx context.Context, dn string) error {
	return b.onVersion(ctx, dn, func(unchanged string) error {
		e, err := b.Entry(ctx, dn, catalog.UID, objectClass, uidNumber, gidNumber)
		if err != nil {
			return err
		}
		t := service.Transaction{}
		if t.Changes, err = b.follow(ctx, e, directory.Entry{}); err != nil {
			return err
		}
		if t.Changes = append(t.Changes, directory.Delete(dn).If(unchanged)); b.settings.GetLevel() > 1 {
			if t.Config, err = b.retire(ctx, e); err != nil {
				return err
			}
		}
		return b.client.Apply(ctx, t)
	})
}
