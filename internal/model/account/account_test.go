package account

import (
	"net/url"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/internal/check/seeded"
)

const now Time = 1_800_000_000 * second

func under(settings string) *Account {
	values, _ := url.ParseQuery(settings)
	return &Account{Passwords: []string{"right"}, Policy: ReadPolicy(values.Get)}
}

func (a *Account) try(right bool, at Time) Cause {
	o := a.Attempt(right, at)
	if o.Report != nil {
		a.Hear(*o.Report)
	}
	return o.Cause
}

func TestTimeDecides(t *testing.T) {
	type attempt struct {
		second Time
		right  bool
		want   Cause
	}
	const lockout = "pwdLockout=TRUE&pwdMaxFailure=2&"
	for settings, attempts := range map[string][]attempt{
		lockout + "pwdLockoutDuration=60":             {{0, false, WrongPassword}, {9, false, WrongPassword}, {68, true, LockedOut}, {69, false, WrongPassword}, {70, false, WrongPassword}, {129, true, LockedOut}, {130, false, WrongPassword}, {131, true, None}},
		lockout + "pwdFailureCountInterval=10":        {{0, false, WrongPassword}, {11, false, WrongPassword}, {22, false, WrongPassword}, {32, false, WrongPassword}, {1e6, true, LockedOut}},
		lockout:                                       {{50, false, WrongPassword}, {51, true, None}, {0, false, WrongPassword}, {1, false, WrongPassword}, {2, true, LockedOut}},
		"pwdLockout=TRUE&pwdMinDelay=2&pwdMaxDelay=5": {{0, false, WrongPassword}, {1, true, TooSoon}, {2, false, WrongPassword}, {5, true, TooSoon}, {6, false, WrongPassword}, {11, true, None}},
		"pwdLockout=TRUE&pwdMaxIdle=100":              {{0, true, None}, {90, true, None}, {180, true, None}, {281, true, LockedOut}},
	} {
		a := under(settings)
		a.KeepsLastLogin = true
		for _, step := range attempts {
			if got := a.try(step.right, now+step.second*second); got != step.want {
				t.Errorf("%s: %+v: got %q", settings, step, got)
			}
		}
	}
}

func TestAnUnlockHoldsAgainstALateReport(t *testing.T) {
	cutOff, master := under("pwdLockout=TRUE&pwdMaxFailure=2"), under("pwdLockout=TRUE&pwdMaxFailure=2")
	cutOff.try(false, now)
	cutOff.try(false, now+second)
	master.Logins = master.Logins.Written(LockedTime, false, now+2*second)
	if master.Hear(cutOff.Logins); cutOff.Barred(now+3*second) != LockedOut || master.Barred(now+3*second) != None {
		t.Errorf("%+v, and at the master %+v", cutOff.Logins, master.Logins)
	}
}

func TestReportsJoinInAnyOrderAndAnyNumberOfTimes(t *testing.T) {
	at := rapid.Map(rapid.Int64Range(0, 9), func(n int64) Time { return Time(n) })
	logins := rapid.Custom(func(t *rapid.T) Logins {
		times := rapid.SliceOfN(at, 0, 3)
		return Logins{times.Draw(t, ""), times.Draw(t, ""), at.Draw(t, ""), at.Draw(t, ""), at.Draw(t, ""), at.Draw(t, ""), at.Draw(t, "")}
	})
	seeded.Check(t, func(t *rapid.T) {
		a, b, c := logins.Draw(t, "a"), logins.Draw(t, "b"), logins.Draw(t, "c")
		if all := a.Join(b).Join(c); !all.Equal(c.Join(b.Join(a))) || !all.Equal(b.Join(c).Join(a)) || !all.Equal(all.Join(b)) {
			t.Fatalf("%+v", all)
		}
	})
}

func TestTimesInAnySpelling(t *testing.T) {
	for text, want := range map[string]Time{
		"20270115080000Z": now, "202701150800Z": now, "20270115090000+0100": now, "20270115080000.25Z": now + second/4, "2027011508,5Z": now + 1800*second,
		"19500101000000Z": 1, "never": 1,
	} {
		if got := parseTime(text); got != want {
			t.Errorf("%s: got %d, want %d", text, got, want)
		}
	}
}
