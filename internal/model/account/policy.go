package account

import "strconv"

// PolicyClass is the object class of a policy's entry.
const PolicyClass = "pwdPolicy"

// NoDefault stands in place of the default policy's DN, if only the accounts that name a policy are to have one.
const NoDefault = "cn=per-account"

// maxHistory bounds the slow hashes that one change of password computes.
const maxHistory = 100

// Policy is what a pwdPolicy entry asks for. Zero turns a rule off. It never changes.
type Policy struct {
	minAge, maxAge, maxIdle, warning, graceExpiry Time
	lockoutDuration, interval, minDelay, maxDelay Time

	minLength, maxLength, quality, inHistory int
	maxFailure, recorded, graces             int

	lockout, mustChange, safeModify, forbidsChange bool
}

// ReadPolicy reads a policy from the first value of each of its entry's attributes, which is "" if there is none.
func ReadPolicy(value func(attribute string) string) *Policy {
	number := func(attribute string, most int) int {
		n, _ := strconv.ParseInt(value(attribute), 10, 32) // What is too large comes back as the largest.
		return min(max(int(n), 0), most)
	}
	const unbounded = 1<<31 - 1
	span := func(attribute string) Time { return Time(number(attribute, unbounded)) * second }
	p := &Policy{
		minAge: span("pwdMinAge"), maxAge: span("pwdMaxAge"), maxIdle: span("pwdMaxIdle"),
		warning: span("pwdExpireWarning"), graceExpiry: span("pwdGraceExpiry"),
		lockoutDuration: span("pwdLockoutDuration"), interval: span("pwdFailureCountInterval"),
		minDelay: span("pwdMinDelay"), maxDelay: span("pwdMaxDelay"),
		minLength: number("pwdMinLength", unbounded), maxLength: number("pwdMaxLength", unbounded),
		quality: number("pwdCheckQuality", unbounded), inHistory: number("pwdInHistory", maxHistory),
		maxFailure: number("pwdMaxFailure", maxRecorded), recorded: number("pwdMaxRecordedFailure", maxRecorded),
		graces:  number("pwdGraceAuthNLimit", maxRecorded),
		lockout: isTrue(value("pwdLockout")), mustChange: isTrue(value("pwdMustChange")), safeModify: isTrue(value("pwdSafeModify")),
	}
	allowed := value("pwdAllowUserChange")
	p.forbidsChange = allowed != "" && !isTrue(allowed)
	if p.recorded = max(p.recorded, p.maxFailure); p.recorded == 0 && p.minDelay > 0 {
		p.recorded = 5 // The overlay's default.
	}
	if p.maxDelay == 0 {
		p.maxDelay = p.minDelay
	}
	return p
}

// count returns how many failures still count at a time.
func (p *Policy) count(failures []Time, now Time) (n int) {
	for _, at := range failures {
		if p.interval == 0 || now <= at+p.interval {
			n++
		}
	}
	return n
}

// locks reports whether a lockout that began at a time, if any, holds.
func (p *Policy) locks(since, now Time) bool {
	return since != 0 && (p.lockoutDuration == 0 || now < since+p.lockoutDuration)
}

// delays reports whether the pause after the latest failure, which doubles with each, still lasts.
func (p *Policy) delays(failures []Time, now Time) bool {
	if p.minDelay == 0 || len(failures) == 0 {
		return false
	}
	delay := p.minDelay
	for n := p.count(failures, last(failures)); n > 1 && delay < p.maxDelay; n-- {
		delay *= 2
	}
	return now < last(failures)+min(delay, p.maxDelay)
}

// LocksOut reports whether wrong passwords can keep the right one out.
func (p *Policy) LocksOut() bool { return p.lockout && (p.maxFailure > 0 || p.minDelay > 0) }

// HeedsLocks reports whether a pwdAccountLockedTime other than the permanent mark has any effect.
func (p *Policy) HeedsLocks() bool { return p.lockout }

// MinLength returns the bytes that a new password must have.
func (p *Policy) MinLength() int { return p.minLength * min(p.quality, 1) }
