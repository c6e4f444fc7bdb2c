// Package account decides who may log in and which passwords may be set, by the locks and
// the password policy of OpenLDAP's ppolicy overlay.
//
// An Account is what an entry says. Its Logins are kept apart from the entry's attributes, so
// that nobody can make an entry newer by guessing its password. Nothing here reads a clock or
// does I/O. Start at Account.Attempt for logins, and at Account.Vet for new passwords.
package account

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/password"
)

// The attributes of an account, by their names in the overlay.
const (
	ChangedTime  = "pwdChangedTime"
	LockedTime   = "pwdAccountLockedTime"
	FailureTime  = "pwdFailureTime"
	History      = "pwdHistory"
	GraceUseTime = "pwdGraceUseTime"
	Reset        = "pwdReset"
	PolicyEntry  = "pwdPolicySubentry"
	StartTime    = "pwdStartTime"
	EndTime      = "pwdEndTime"
	LastSuccess  = "pwdLastSuccess"
	DelayEnd     = "pwdAccountTmpLockoutEnd"
	NetscapeLock = "nsAccountLock"
)

// State lists the attributes that users may never write in their own entries.
var State = []string{ChangedTime, LockedTime, FailureTime, History, GraceUseTime, Reset, PolicyEntry, StartTime, EndTime, LastSuccess, DelayEnd, NetscapeLock}

// Account is what an entry says about logging in as it.
type Account struct {
	Passwords []string
	// Disabled is set by a lock that holds whatever the policy.
	Disabled bool
	// Policy is nil while the group has set none.
	Policy *Policy
	// OwnPolicy is the DN of the policy that the entry asks for, or "".
	OwnPolicy string
	// KeepsLastLogin is set if successes are to be noted.
	KeepsLastLogin bool
	// Logins is what this group has seen.
	Logins Logins

	// carried is what the entry's own attributes say of its logins, as a dump or a link has brought them.
	carried                       Logins
	changed, start, end, delayEnd Time
	reset                         bool
	// marked is set if the lock's time is the permanent mark.
	marked  bool
	history []string
}

// Take reads one attribute: userPassword, or one of State.
func (a *Account) Take(name string, values []string) {
	switch first := values[0]; name {
	case password.Attribute:
		a.Passwords = values
	case NetscapeLock:
		a.Disabled = a.Disabled || slices.ContainsFunc(values, isTrue)
	case LockedTime:
		if Permanent(first) {
			a.Disabled, a.marked = true, true
		} else {
			a.carried.LockedAt = parseTime(first)
		}
	case FailureTime:
		a.carried.Failures = parseTimes(values)
	case GraceUseTime:
		a.carried.Graces = parseTimes(values)
	case LastSuccess:
		a.carried.LastSuccess = parseTime(first)
	case ChangedTime:
		a.changed = parseTime(first)
	case StartTime:
		a.start = parseTime(first)
	case EndTime:
		a.end = parseTime(first)
	case DelayEnd:
		a.delayEnd = parseTime(first)
	case Reset:
		a.reset = isTrue(first)
	case PolicyEntry:
		a.OwnPolicy = first
	case History:
		a.history = values
	}
}

// isTrue takes any spelling, since to 389-ds its lock is a string.
func isTrue(value string) bool { return strings.EqualFold(strings.TrimSpace(value), "true") }

// Bookkeeping lists the attributes in which Logins show.
var Bookkeeping = []string{LockedTime, FailureTime, GraceUseTime, LastSuccess}

// Shown returns the attributes of Bookkeeping as a reader sees them: the entry's own values
// together with the Logins. One without values is absent, and one that is left out is as stored.
func (a *Account) Shown() []directory.Attribute {
	all := a.seen()
	shown := []directory.Attribute{
		directory.Attr(FailureTime, preciseTexts(all.Failures)...), directory.Attr(GraceUseTime, preciseTexts(all.Graces)...),
	}
	if all.LastSuccess != a.carried.LastSuccess {
		shown = append(shown, directory.Attr(LastSuccess, all.LastSuccess.String()))
	}
	switch {
	case a.marked || all.LockedAt == a.carried.LockedAt:
	case all.LockedAt == 0:
		shown = append(shown, directory.Attr(LockedTime))
	default:
		shown = append(shown, directory.Attr(LockedTime, all.LockedAt.String()))
	}
	return shown
}

// seen returns all that is known of the account's logins.
func (a *Account) seen() Logins { return a.carried.Join(a.Logins) }
