package account

// Cause says why a login fails. The words are those of the log and the metrics, so they never change.
type Cause string

// The causes. None is a success.
const (
	None          Cause = ""
	UnknownName   Cause = "unknown-name"
	NoPassword    Cause = "no-password"
	WrongPassword Cause = "wrong-password"
	Disabled      Cause = "disabled"
	NotValidNow   Cause = "not-valid-now"
	LockedOut     Cause = "locked-out"
	TooSoon       Cause = "too-soon"
	Expired       Cause = "password-expired"
)

// Advice is what the password policy control tells a client. The zero Advice tells nothing.
type Advice struct {
	Problem Problem
	// ExpiresIn is the seconds that are left of the password, and GracesLeft the logins that are left once it has expired.
	ExpiresIn, GracesLeft *int32
}

// Problem is an error of the control. On the wire it is one less.
type Problem uint8

// The problems, in the control's order.
const (
	PasswordExpired Problem = iota + 1
	AccountLocked
	ChangeAfterReset
	ChangeNotAllowed
	MustSupplyOld
	InsufficientQuality
	TooShort
	TooYoung
	InHistory
	TooLong
)

// Outcome is what comes of an attempt to log in.
type Outcome struct {
	Cause Cause
	Advice
	// Report is what the group must hear of it, or nil.
	Report *Logins
	// Urgent is set if the report bears on the next attempt, at whichever node.
	Urgent bool
	// LocksOut is set if this failure was one too many.
	LocksOut bool
}

// Barred returns why no password lets anybody log in now, or None.
func (a *Account) Barred(now Time) Cause {
	p := a.Policy
	switch {
	case a.Disabled:
		return Disabled
	case p == nil:
		return None
	case now < a.start, a.end != 0 && a.end <= now:
		return NotValidNow
	case !p.lockout:
		return None
	}
	all := a.seen()
	// A time in the entry may announce a lock that has yet to begin.
	stamped := a.carried.LockedAt > all.LiftedAt && a.carried.LockedAt <= now && p.locks(a.carried.LockedAt, now)
	active := max(all.LastSuccess, a.changed)
	switch {
	case stamped, p.locks(a.Logins.LockedAt, now), p.maxIdle > 0 && a.KeepsLastLogin && active != 0 && now > active+p.maxIdle:
		return LockedOut
	case now < a.delayEnd, p.delays(all.Failures, now):
		return TooSoon
	}
	return None
}

// InDoubt reports whether the next attempt may turn on what another node has just seen.
func (a *Account) InDoubt(now Time) bool {
	if a.Policy == nil || a.Disabled {
		return false
	}
	all := a.seen()
	return len(all.Failures) > 0 || a.Policy.lockout && all.LockedAt != 0 || a.expired(now)
}

// MustChange reports whether the password has been reset, and has to be changed before anything else is done.
func (a *Account) MustChange() bool { return a.Policy != nil && a.Policy.mustChange && a.reset }

func (a *Account) expired(now Time) bool {
	return a.Policy.maxAge > 0 && a.changed != 0 && a.age(now) > a.Policy.maxAge && !a.MustChange()
}

// age is in whole seconds, as the time of the change is.
func (a *Account) age(now Time) Time { return (now - a.changed) / second * second }

// Attempt judges a login with a password that is right or wrong.
func (a *Account) Attempt(right bool, now Time) (o Outcome) {
	if o.Cause = a.Barred(now); o.Cause != None {
		o.Problem = AccountLocked
		return o
	}
	var report Logins
	all := a.seen()
	switch {
	case len(a.Passwords) == 0:
		return Outcome{Cause: NoPassword}
	case !right:
		o.Cause = WrongPassword
	}
	if a.Policy != nil {
		if a.Policy.lockout && all.LockedAt != 0 && all.LockedAt <= now {
			// The lockout has run out, and the count starts afresh.
			report.LiftedAt, report.ClearedAt = all.LockedAt, last(all.Failures)
		}
		if right {
			a.admit(&o, &report, now)
		} else {
			a.count(&o, &report, now)
		}
		o.Urgent = !report.Equal(Logins{})
	}
	if o.Cause == None && a.lastLoginIsOld(now) {
		report.LastSuccess = now
	}
	if !report.Equal(Logins{}) {
		o.Report = new(report)
	}
	return o
}

// Confirm judges a password that is not given in order to log in. A wrong one counts as ever, and a right one changes nothing.
func (a *Account) Confirm(right bool, now Time) Outcome {
	if right && a.Barred(now) == None {
		return Outcome{}
	}
	return a.Attempt(false, now)
}

// Certified judges a login by a certificate. Locks stop it, and the password's age and failures have no part in it.
func (a *Account) Certified(now Time) Outcome {
	if cause := a.Barred(now); cause != None && cause != TooSoon {
		return Outcome{Cause: cause, Advice: Advice{Problem: AccountLocked}}
	}
	if a.lastLoginIsOld(now) {
		return Outcome{Report: &Logins{LastSuccess: now}}
	}
	return Outcome{}
}

// lastLoginIsOld reports whether a success at this time must be noted.
func (a *Account) lastLoginIsOld(now Time) bool {
	precision := 12 * 60 * 60 * second
	if a.Policy != nil && a.Policy.maxIdle > 0 {
		precision = min(precision, a.Policy.maxIdle/10)
	}
	return a.KeepsLastLogin && now-a.seen().LastSuccess > precision
}

// count notes a failure, unless one more can make no difference: then a flood of them writes nothing.
func (a *Account) count(o *Outcome, report *Logins, now Time) {
	p, all := a.Policy, a.seen().Join(*report)
	counted := p.count(all.Failures, now)
	if p.LocksOut() || counted < p.recorded {
		report.Failures = []Time{all.next(now)}
		o.LocksOut = p.lockout && p.maxFailure > 0 && counted+1 >= p.maxFailure
	}
}

// admit decides on the right password.
func (a *Account) admit(o *Outcome, report *Logins, now Time) {
	p, all := a.Policy, a.seen()
	if len(all.Failures) > 0 {
		report.ClearedAt = all.next(now)
	}
	if a.MustChange() {
		o.Problem = ChangeAfterReset
	}
	left := p.maxAge - a.age(now)
	switch graces := p.graces - len(all.Graces) - 1; {
	case !a.expired(now):
		if p.maxAge > 0 && a.changed != 0 && p.warning > 0 && left < p.warning {
			o.ExpiresIn = new(int32(max(left, 0) / second))
		}
	case graces < 0 || p.graceExpiry > 0 && -left > p.graceExpiry:
		o.Cause, o.Problem = Expired, PasswordExpired
	default:
		o.GracesLeft, report.Graces = new(int32(graces)), []Time{all.next(now)}
	}
}
