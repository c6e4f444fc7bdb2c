package directory

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/repnode/repnode/directory/internal/text"
)

// SID is a server ID. Every cluster or server that takes writes has its own.
type SID uint16

// MaxSID is the highest SID that a CSN can hold.
const MaxSID SID = 0xfff

const (
	csnLayout  = "20060102150405.000000Z"
	csnSize    = 40
	maxCounter = 0xffffff
	// yearZero is the start of year 0 in Unix microseconds. Counting from there makes the zero CSN the lowest.
	yearZero = -62167219200_000000
)

// CSN is a change sequence number in OpenLDAP's format, such as
// 20261221043903.382066Z#000000#01a#000000: a time, a counter within that
// microsecond, a SID and a modification number. CSNs can be compared with ==,
// and order as their texts do. The zero CSN is below all others and means "none".
type CSN struct {
	micros  int64
	counter uint32
	mod     uint32
	sid     SID
}

// ParseCSN parses the 40-character form. It fails with [ErrInvalidSyntax].
func ParseCSN(s string) (CSN, error) {
	if len(s) == csnSize && s[14] == '.' && text.IsDigit(s[15]) && s[22] == '#' && s[29] == '#' && s[33] == '#' {
		at, errTime := time.Parse(csnLayout, s[:22])
		counter, errCounter := strconv.ParseUint(s[23:29], 16, 24)
		sid, errSID := strconv.ParseUint(s[30:33], 16, 12)
		mod, errMod := strconv.ParseUint(s[34:], 16, 24)
		if cmp.Or(errTime, errCounter, errSID, errMod) == nil {
			return CSN{micros: at.UnixMicro() - yearZero, counter: uint32(counter), sid: SID(sid), mod: uint32(mod)}, nil
		}
	}
	return CSN{}, &Error{Code: ErrInvalidSyntax, Message: text.Quote(s) + " is not a CSN such as 20261221043903.382066Z#000000#01a#000000"}
}

// Next returns the CSN that server sid gives its next change when c is the
// newest that it knows: the clock's time, or just above c if the clock is
// behind. It panics if sid is above [MaxSID].
func (c CSN) Next(now time.Time, sid SID) CSN {
	if sid > MaxSID {
		panic(fmt.Sprintf("directory: SID %d is above %d", sid, MaxSID))
	}
	switch micros := now.UnixMicro() - yearZero; {
	case micros > c.micros:
		return CSN{micros: micros, sid: sid}
	case c.counter < maxCounter:
		return CSN{micros: c.micros, counter: c.counter + 1, sid: sid}
	}
	return CSN{micros: c.micros + 1, sid: sid}
}

// IsZero reports whether c is the zero CSN.
func (c CSN) IsZero() bool { return c == CSN{} }

// SID returns the server that made the change.
func (c CSN) SID() SID { return c.sid }

// Time returns when the change was made, in UTC.
func (c CSN) Time() time.Time { return time.UnixMicro(c.micros + yearZero).UTC() }

// Compare returns -1, 0 or +1 as c is older than, equal to or newer than other.
func (c CSN) Compare(other CSN) int {
	return cmp.Or(cmp.Compare(c.micros, other.micros), cmp.Compare(c.counter, other.counter),
		cmp.Compare(c.sid, other.sid), cmp.Compare(c.mod, other.mod))
}

// String returns the 40-character form.
func (c CSN) String() string { return string(c.appendTo(make([]byte, 0, csnSize))) }

// AppendText appends the 40-character form to b. It never fails.
func (c CSN) AppendText(b []byte) ([]byte, error) { return c.appendTo(b), nil }

// MarshalText returns the 40-character form. It never fails.
func (c CSN) MarshalText() ([]byte, error) { return c.appendTo(make([]byte, 0, csnSize)), nil }

// UnmarshalText parses the 40-character form.
func (c *CSN) UnmarshalText(b []byte) (err error) {
	*c, err = ParseCSN(string(b))
	return err
}

func (c CSN) appendTo(b []byte) []byte {
	b = appendTime(b, c.Time())
	b = appendField(b, c.counter, 6)
	b = appendField(b, uint32(c.sid), 3)
	return appendField(b, c.mod, 6)
}

// appendTime is AppendFormat with csnLayout, which takes four times as long. Every write formats several CSNs.
func appendTime(b []byte, t time.Time) []byte {
	year, month, day := t.Date()
	if year < 0 || year > 9999 {
		return t.AppendFormat(b, csnLayout)
	}
	hour, minute, second := t.Clock()
	micros := t.Nanosecond() / 1000
	for i, pair := range [...]int{year / 100, year % 100, int(month), day, hour, minute, second, micros / 10000, micros / 100 % 100, micros % 100} {
		if i == 7 {
			b = append(b, '.')
		}
		b = append(b, byte('0'+pair/10), byte('0'+pair%10))
	}
	return append(b, 'Z')
}

func appendField(b []byte, n uint32, digits int) []byte {
	b = append(b, '#')
	for shift := 4 * (digits - 1); shift >= 0; shift -= 4 {
		b = append(b, "0123456789abcdef"[n>>shift&15])
	}
	return b
}

// ContextCSN says how far a directory has come: the newest CSN of each SID, in
// ascending order of SID. Build one with [ContextCSN.With], starting from nil.
type ContextCSN []CSN

// Get returns the newest CSN of a server, or the zero CSN.
func (x ContextCSN) Get(sid SID) CSN {
	if i, found := x.find(sid); found {
		return x[i]
	}
	return CSN{}
}

// Covers reports whether c is no newer than the CSN that x holds for its SID.
func (x ContextCSN) Covers(c CSN) bool { return c.Compare(x.Get(c.sid)) <= 0 }

// With returns a ContextCSN that covers c too. It leaves x unchanged.
func (x ContextCSN) With(c CSN) ContextCSN {
	if x.Covers(c) {
		return x
	}
	next := slices.Clone(x)
	i, found := x.find(c.sid)
	if !found {
		return slices.Insert(next, i, c)
	}
	next[i] = c
	return next
}

// Newest returns the highest CSN of any server, or the zero CSN.
func (x ContextCSN) Newest() CSN {
	if len(x) == 0 {
		return CSN{}
	}
	return slices.MaxFunc(x, CSN.Compare)
}

// String joins the CSNs with semicolons, as a sync cookie does.
func (x ContextCSN) String() string {
	texts := make([]string, len(x))
	for i, c := range x {
		texts[i] = c.String()
	}
	return strings.Join(texts, ";")
}

func (x ContextCSN) find(sid SID) (int, bool) {
	return slices.BinarySearchFunc(x, sid, func(c CSN, sid SID) int { return cmp.Compare(c.sid, sid) })
}
