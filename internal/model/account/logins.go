package account

import "slices"

// maxRecorded bounds the failures, and the grace logins, that are kept of one account.
const maxRecorded = 1000

// Logins is what has been seen of the attempts to log in as one account.
//
// Nothing is ever taken out of it: a later time says that earlier ones no longer count. So the
// nodes' reports can be joined in any order and any number of times, and an unlock holds against
// the report of a node that was cut off.
type Logins struct {
	// Failures and Graces are in order of time.
	Failures, Graces      []Time
	LockedAt, LastSuccess Time
	// The failures up to ClearedAt, the lockouts up to LiftedAt and the grace logins up to RenewedAt do not count.
	ClearedAt, LiftedAt, RenewedAt Time
}

// Join returns all that either knows.
func (l Logins) Join(other Logins) Logins {
	joined := Logins{
		LockedAt: max(l.LockedAt, other.LockedAt), LastSuccess: max(l.LastSuccess, other.LastSuccess),
		ClearedAt: max(l.ClearedAt, other.ClearedAt), LiftedAt: max(l.LiftedAt, other.LiftedAt), RenewedAt: max(l.RenewedAt, other.RenewedAt),
	}
	joined.Failures, joined.Graces = unite(l.Failures, other.Failures, joined.ClearedAt), unite(l.Graces, other.Graces, joined.RenewedAt)
	if joined.LockedAt <= joined.LiftedAt {
		joined.LockedAt = 0
	}
	return joined
}

func unite(a, b []Time, after Time) []Time {
	if len(a)+len(b) == 0 {
		return nil
	}
	all := slices.DeleteFunc(slices.Concat(a, b), func(t Time) bool { return t <= after })
	slices.Sort(all)
	return newest(slices.Compact(all), maxRecorded)
}

func newest(times []Time, n int) []Time {
	if n = min(n, len(times)); n == 0 {
		return nil
	}
	return times[len(times)-n:]
}

// Equal reports whether both know the same.
func (l Logins) Equal(other Logins) bool {
	return slices.Equal(l.Failures, other.Failures) && slices.Equal(l.Graces, other.Graces) &&
		l.LockedAt == other.LockedAt && l.LastSuccess == other.LastSuccess &&
		l.ClearedAt == other.ClearedAt && l.LiftedAt == other.LiftedAt && l.RenewedAt == other.RenewedAt
}

// next returns the time for an event that follows all of l, whatever another node's clock has said.
func (l Logins) next(now Time) Time {
	return max(now, last(l.Failures)+1, last(l.Graces)+1, l.ClearedAt+1, l.LiftedAt+1, l.RenewedAt+1)
}

func last(times []Time) Time {
	if len(times) == 0 {
		return 0
	}
	return times[len(times)-1]
}

// Hear takes in a report, and locks the account out if the failures now add up to that.
func (a *Account) Hear(report Logins) {
	a.Logins = a.Logins.Join(report)
	p := a.Policy
	if p == nil || len(report.Failures) == 0 {
		return
	}
	failures := a.seen().Failures
	if latest := last(failures); p.maxFailure > 0 && p.count(failures, latest) >= p.maxFailure {
		a.Logins = a.Logins.Join(Logins{LockedAt: latest})
	}
	a.Logins.Failures = newest(a.Logins.Failures, p.recorded)
}

// unlocked returns the Logins in which no failure or lockout so far counts.
func (l Logins) unlocked(now Time) Logins {
	now = max(l.next(now), l.LockedAt)
	return l.Join(Logins{ClearedAt: now, LiftedAt: now})
}

// Renewed returns the Logins after a change of password.
func (l Logins) Renewed(now Time) Logins { return l.unlocked(now).Join(Logins{RenewedAt: l.next(now)}) }

// Written returns the Logins after somebody has emptied an attribute of Bookkeeping, or has given it values, which then count however old they are.
func (l Logins) Written(attribute string, values bool, now Time) Logins {
	switch {
	case attribute == LastSuccess:
		l.LastSuccess = 0
	case attribute == LockedTime && values:
		l.LockedAt, l.LiftedAt = 0, 0
	case attribute == LockedTime:
		return l.unlocked(now)
	case attribute == FailureTime && values:
		l.Failures, l.ClearedAt = nil, 0
	case attribute == FailureTime:
		return l.Join(Logins{ClearedAt: l.next(now)})
	case values:
		l.Graces, l.RenewedAt = nil, 0
	default:
		return l.Join(Logins{RenewedAt: l.next(now)})
	}
	return l
}
