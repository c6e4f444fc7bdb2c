// Package csn is the arithmetic of CSNs and of vectors of them.
//
// Every function is pure, and leaves its arguments unchanged.
package csn

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/repnode/repnode/directory"
)

// Vector holds one CSN for each SID.
type Vector = directory.ContextCSN

// ParseVector reads CSNs joined by semicolons. The empty text is the empty vector.
func ParseVector(text string) (v Vector, _ error) {
	if text == "" {
		return nil, nil
	}
	for part := range strings.SplitSeq(text, ";") {
		c, err := Parse(part)
		if err != nil {
			return nil, err
		}
		v = v.With(c)
	}
	return v, nil
}

// Texts returns the CSNs of v as text.
func Texts(v Vector) (texts []string) {
	for _, c := range v {
		texts = append(texts, c.String())
	}
	return texts
}

// Merge returns the higher value for each SID.
func Merge(a, b Vector) Vector {
	for _, c := range b {
		a = a.With(c)
	}
	return a
}

// Without returns v with no value for sid.
func Without(v Vector, sid directory.SID) Vector {
	return slices.DeleteFunc(slices.Clone(v), func(c directory.CSN) bool { return c.SID() == sid })
}

// CoversAll reports whether a is nowhere behind b.
func CoversAll(a, b Vector) bool {
	return !slices.ContainsFunc(b, func(c directory.CSN) bool { return !a.Covers(c) })
}

// Min returns the older of two CSNs.
func Min(a, b directory.CSN) directory.CSN {
	if a.Compare(b) <= 0 {
		return a
	}
	return b
}

// Max returns the newer of two CSNs.
func Max(a, b directory.CSN) directory.CSN {
	if a.Compare(b) >= 0 {
		return a
	}
	return b
}

// The places of the counter and of the modification number in a CSN's text.
const (
	counterAt = 23
	modAt     = 34
	fieldMax  = 0xffffff
	sidBits   = 12
)

func field(text string, at int) uint64 {
	n, err := strconv.ParseUint(text[at:at+6], 16, 24)
	if err != nil {
		panic(fmt.Sprintf("csn: %s has no number at %d", text, at))
	}
	return n
}

func build(at time.Time, counter uint64, sid directory.SID, mod uint64) directory.CSN {
	c, err := directory.ParseCSN(fmt.Sprintf("%s#%06x#%03x#%06x", at.Format("20060102150405.000000Z"), counter, sid, mod))
	if err != nil {
		panic(fmt.Sprintf("csn: %v", err))
	}
	return c
}

// Amend returns the CSN under which server by repairs version c, as when it finds the
// entry a new parent. That is above c but below every later write, so a repair never
// overrides what a user wrote, and no two servers arrive at the same one. It reports
// false once c has been amended too often.
func Amend(c directory.CSN, by directory.SID) (directory.CSN, bool) {
	text := c.String()
	mod := (field(text, modAt)>>sidBits+1)<<sidBits | uint64(by)
	if mod > fieldMax {
		return c, false
	}
	return build(c.Time(), field(text, counterAt), c.SID(), mod), true
}

// Original returns the CSN of the write that c is, or amends.
func Original(c directory.CSN) directory.CSN {
	text := c.String()
	if field(text, modAt) == 0 {
		return c
	}
	return build(c.Time(), field(text, counterAt), c.SID(), 0)
}

// Author reports whether c is a write by the server with this SID, and no repair of one.
// SID 0 is nobody's own.
func Author(c directory.CSN, sid directory.SID) bool {
	return sid != 0 && c.SID() == sid && Original(c) == c
}

// At returns the CSN that server sid would have given a write at the moment of c.
func At(c directory.CSN, sid directory.SID) directory.CSN {
	return build(c.Time(), field(c.String(), counterAt), sid, 0)
}

// After returns the next CSN, which is below every later write. It reports false if there is none.
func After(c directory.CSN) (directory.CSN, bool) {
	text := c.String()
	if field(text, modAt) == fieldMax {
		return c, false
	}
	return build(c.Time(), field(text, counterAt), c.SID(), field(text, modAt)+1), true
}

// Before returns a CSN below c, and above every earlier write of its server.
func Before(c directory.CSN) directory.CSN {
	text := c.String()
	switch counter, mod := field(text, counterAt), field(text, modAt); {
	case mod > 0:
		return build(c.Time(), counter, c.SID(), mod-1)
	case counter > 0:
		return build(c.Time(), counter-1, c.SID(), fieldMax)
	case c.Time().Year() == 0:
		return c
	}
	return build(c.Time().Add(-time.Microsecond), fieldMax, c.SID(), fieldMax)
}
