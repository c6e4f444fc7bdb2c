package account

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/password"
)

// Violation is the policy's refusal of a password.
type Violation struct {
	Problem Problem
	Refusal *directory.Error
}

// Error returns the refusal's own words.
func (v *Violation) Error() string { return v.Refusal.Error() }

// Unwrap returns the refusal.
func (v *Violation) Unwrap() error { return v.Refusal }

func violation(problem Problem, code directory.Code, format string, args ...any) error {
	return &Violation{problem, &directory.Error{Code: code, Message: fmt.Sprintf(format, args...)}}
}

// ErrSeveral refuses more than one password, of which a policy could vouch for none.
var ErrSeveral = directory.ErrConstraint.Errorf("under a password policy an entry takes only one password")

// Proposal is a change of password by somebody who is bound by the policy.
type Proposal struct {
	// Fresh is the new password as it came, or nil if the change only removes one.
	Fresh *string
	// Several is set if more came along with it.
	Several bool
	// Cleartext is set if Fresh is no hash, whatever it looks like.
	Cleartext bool
	// Own is set if the author is the account's user, and First if the entry is being added.
	Own, First bool
	// OldGiven is set if the change names the password that it replaces, and OldRight if that is the one.
	OldGiven, OldRight bool
}

// Vet returns a *Violation if the account's policy refuses a change, with the overlay's
// result codes and in its order. It may compute a slow hash for each earlier password.
func (a *Account) Vet(ctx context.Context, c Proposal, now Time) error {
	p := a.Policy
	switch {
	case c.Several:
		return nil // The master refuses that with ErrSeveral, whoever the author is.
	case c.Own && p.forbidsChange && !c.First:
		return violation(ChangeNotAllowed, directory.ErrInsufficientAccess, "the policy does not let users change their password")
	case c.Fresh == nil && p.safeModify && !c.OldRight && len(a.Passwords) > 0:
		// Once it is gone, no old password could be asked for.
		return violation(MustSupplyOld, directory.ErrInsufficientAccess, "the policy asks for the password in order to remove it")
	case c.Fresh == nil:
		return nil
	case c.First:
		return p.vetQuality(c)
	case p.safeModify && !c.OldGiven:
		return violation(MustSupplyOld, directory.ErrInsufficientAccess, "the policy asks for the old password along with the new one")
	case !a.reset && p.minAge > 0 && a.changed != 0 && a.age(now) < p.minAge:
		// The time itself would give pwdChangedTime away.
		return violation(TooYoung, directory.ErrConstraint, "the policy allows a change of password only %d seconds after the last", int64(p.minAge/second))
	case c.OldGiven && !c.OldRight && len(a.Passwords) > 0:
		return violation(MustSupplyOld, directory.ErrUnwilling, "the old password is wrong")
	}
	if err := p.vetQuality(c); err != nil || p.inHistory == 0 {
		return err
	}
	used := slices.Clone(a.Passwords)
	for _, value := range a.newestHistory(p.inHistory) {
		used = append(used, strings.SplitN(value, "#", historyFields)[historyFields-1])
	}
	switch _, err := password.Match(ctx, used, *c.Fresh, nil); {
	case err == nil:
		return violation(InHistory, directory.ErrConstraint, "the policy does not allow the present password, or one of the %d before it", p.inHistory)
	case !errors.Is(err, password.ErrWrong):
		return err
	}
	return nil
}

func (p *Policy) vetQuality(c Proposal) error {
	switch length := len(*c.Fresh); {
	case p.quality == 0:
	case length < max(p.minLength, 1):
		return violation(TooShort, directory.ErrConstraint, "the policy asks for a password of at least %d characters", max(p.minLength, 1))
	case p.maxLength > 0 && length > p.maxLength:
		return violation(TooLong, directory.ErrConstraint, "the policy asks for a password of at most %d bytes", p.maxLength)
	case p.quality == 2 && !c.Cleartext && password.IsHashed(*c.Fresh):
		return violation(InsufficientQuality, directory.ErrConstraint, "the policy cannot check a password that arrives as a hash")
	}
	return nil
}

// A value of pwdHistory is TIME#SYNTAX#LENGTH#PASSWORD.
const (
	historyFields = 4
	octetString   = "1.3.6.1.4.1.1466.115.121.1.40"
)

// newestHistory returns the last n well-formed values of the history, oldest first.
func (a *Account) newestHistory(n int) []string {
	values := slices.DeleteFunc(slices.Clone(a.history), func(value string) bool { return strings.Count(value, "#") < historyFields-1 })
	timeOf := func(value string) Time { return parseTime(value[:strings.IndexByte(value, '#')]) }
	slices.SortStableFunc(values, func(x, y string) int { return cmp.Compare(timeOf(x), timeOf(y)) })
	return values[max(0, len(values)-n):]
}

// Dated reports whether a new entry's password needs the time at which it was set.
func (p *Policy) Dated() bool { return p.maxAge > 0 || p.minAge > 0 }

// Renew returns the attributes to replace when the password is set, or removed. resets says that an
// administrator does it. A permanent lock stays, where the overlay would lift it: only an unlock may do that.
func (a *Account) Renew(removed, resets bool, now Time) []directory.Attribute {
	changed, reset, history := directory.Attr(ChangedTime, now.String()), directory.Attr(Reset), directory.Attr(History)
	if removed {
		changed.Values = nil
	}
	if resets && a.Policy.mustChange {
		reset.Values = []string{"TRUE"}
	}
	if n := a.Policy.inHistory; n > 0 && len(a.Passwords) == 0 {
		history.Values = a.newestHistory(n)
	} else if n > 0 {
		latest := fmt.Sprintf("%s#%s#%d#%s", now, octetString, len(a.Passwords[0]), a.Passwords[0])
		history.Values = append(slices.DeleteFunc(a.newestHistory(n-1), func(value string) bool { return value == latest }), latest)
	}
	renewed := []directory.Attribute{changed, reset, history, directory.Attr(FailureTime), directory.Attr(GraceUseTime), directory.Attr(DelayEnd)}
	if !a.marked {
		renewed = append(renewed, directory.Attr(LockedTime))
	}
	return renewed
}
