package people

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

const (
	uidNumber    = "uidNumber"
	gidNumber    = "gidNumber"
	posixAccount = "posixAccount"
)

// People and groups draw their numbers from one series, so that a person's own can serve as their gidNumber too.
const (
	// firstNumber starts the series in a directory that has none, well above a machine's own users.
	firstNumber = 10_000
	// LowestNumber and highestNumber bound the series of a directory that has one.
	LowestNumber, highestNumber = 1000, math.MaxInt32 - 1
	// Linux systems keep these for themselves: nobody is among them.
	firstReserved, lastReserved = 60_000, 65_535
	// farAhead is how far beyond the series a number that somebody has chosen may lie, and still move it on.
	farAhead = 1_000_000
)

var unixName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.@-]*\$?$`)

// unixDefaults returns what an entry lacks to be a Unix account, and which of that is to be a new number.
func unixDefaults(e directory.Entry, uid string) (lacking []directory.Attribute, numbered []string, _ error) {
	if !unixName.MatchString(uid) {
		return nil, nil, invalid("%q cannot be a Unix user: use ASCII letters, digits and . _ -", uid)
	}
	defaults := []directory.Attribute{directory.Attr("homeDirectory", "/home/"+uid), directory.Attr("loginShell", "/bin/bash")}
	switch own := e.Value(uidNumber); {
	case own != "":
		defaults = append(defaults, directory.Attr(gidNumber, own))
	case e.Value(gidNumber) != "":
		numbered = []string{uidNumber}
	default:
		numbered = []string{uidNumber, gidNumber}
	}
	return slices.DeleteFunc(defaults, func(a directory.Attribute) bool { return e.Value(a.Name) != "" }), numbered, nil
}

// with returns the draft's change with its number.
func (d draft) with(number uint32) directory.Change {
	c := d.Change
	for _, name := range d.numbered {
		if a := directory.Attr(name, fmt.Sprint(number)); c.Op == directory.OpAdd {
			c.Attributes = append(slices.Clip(c.Attributes), a)
		} else {
			c.Mods = append(slices.Clip(c.Mods), directory.Mod{Op: directory.ModReplace, Attribute: a})
		}
	}
	return c
}

// series is where the numbers stand.
type series struct {
	// stored is the setting, and next the lowest number that may be free.
	stored, next uint32
	taken        map[uint32]bool
}

func (b *Book) series(ctx context.Context) (s series, _ error) {
	settings, _, err := b.whole.Settings(ctx)
	if err != nil {
		return s, err
	}
	s = series{stored: settings.GetNextUidNumber(), taken: map[uint32]bool{}}
	s.next = s.stored
	from := max(s.stored, LowestNumber)
	q := directory.Query{Filter: fmt.Sprintf("(|(uidNumber>=%d)(gidNumber>=%[1]d))", from), Attributes: []string{uidNumber, gidNumber}}
	for e, err := range b.whole.Search(ctx, q) {
		if err != nil && !errors.Is(err, directory.ErrNoSuchEntry) {
			return s, err
		}
		s.take(e.Attributes)
	}
	s.next = cmp.Or(s.next, firstNumber)
	return s, nil
}

func numberIn(a directory.Attribute) (_ uint32, inSeries bool) {
	if len(a.Values) != 1 || a.Name != uidNumber && a.Name != gidNumber {
		return 0, false
	}
	n, err := strconv.ParseUint(a.Values[0], 10, 32)
	return uint32(n), err == nil && n >= LowestNumber && n <= highestNumber && (n < firstReserved || n > lastReserved)
}

// take notes the numbers among an entry's attributes. Before the first is allotted, the series goes on from the highest uidNumber.
func (s *series) take(attributes []directory.Attribute) {
	for _, a := range attributes {
		if n, inSeries := numberIn(a); inSeries {
			if s.taken[n] = true; s.stored == 0 && a.Name == uidNumber {
				s.next = max(s.next, n+1)
			}
		}
	}
}

func (s *series) allot() (uint32, error) {
	for s.taken[s.next] || s.next >= firstReserved && s.next <= lastReserved {
		s.next++
	}
	if s.next > highestNumber {
		return 0, directory.ErrLimitExceeded.Errorf("no uidNumber is left; choose a lower one with `repnode set next-uid-number`")
	}
	s.next++
	return s.next - 1, nil
}

// moved returns the change that stores the series, unless somebody else has moved it first.
func (s *series) moved() *pb.ConfigChange {
	return &pb.ConfigChange{NextUidNumber: &s.next, NextUidNumberBefore: &s.stored}
}

// pass moves the series past a number, unless that lies far ahead.
func (s *series) pass(n uint32) {
	if s.taken[n] = true; n >= s.next && n <= s.next+farAhead {
		s.next = n + 1
	}
}

// givenNumbers returns the uidNumbers that some drafts bring themselves, in order.
func givenNumbers(drafts []draft) (given []uint32) {
	for _, d := range drafts {
		attributes := slices.Clip(d.Attributes)
		for _, mod := range d.Mods {
			attributes = append(attributes, mod.Attribute)
		}
		if n, inSeries := numberIn(directory.Attr(uidNumber, directory.Entry{Attributes: attributes}.Values(uidNumber)...)); inSeries {
			given = append(given, n)
		}
	}
	slices.Sort(given)
	return given
}

// write makes drafts in one transaction, along with the allotment of their numbers. The series moves past those that
// they bring themselves, and past those that later transactions will.
func (b *Book) write(ctx context.Context, drafts []draft, later ...uint32) (err error) {
	given := append(givenNumbers(drafts), later...)
	numbered := slices.ContainsFunc(drafts, func(d draft) bool { return len(d.numbered) > 0 }) || len(given) > 0 && b.settings.GetLevel() > 1
	for range attempts {
		var t service.Transaction
		var s series
		if numbered {
			if s, err = b.series(ctx); err != nil {
				return err
			}
			for _, d := range drafts {
				s.take(d.Attributes)
			}
			for _, n := range given {
				s.pass(n)
			}
			t.Config = s.moved()
		}
		for _, d := range drafts {
			var number uint32
			if len(d.numbered) > 0 {
				if number, err = s.allot(); err != nil {
					return err
				}
			}
			t.Changes = append(t.Changes, d.with(number))
		}
		err = b.client.Apply(ctx, t)
		if refusal, refused := errors.AsType[*directory.Error](err); !numbered || !refused || refusal.Code != directory.ErrConditionFailed || refusal.DN != "" {
			break
		}
	}
	return err
}

// retire returns the change that moves the series past the number of an entry that is to be deleted, or nil if it is past that.
func (b *Book) retire(ctx context.Context, e directory.Entry) (*pb.ConfigChange, error) {
	own := uidNumber
	if b.hasClass(e, posixGroup) {
		own = gidNumber
	}
	n, inSeries := numberIn(directory.Attr(own, e.Values(own)...))
	if !inSeries {
		return nil, nil
	}
	s, err := b.series(ctx)
	if n < s.stored || n > s.next+farAhead || err != nil {
		return nil, err
	}
	s.pass(n)
	return s.moved(), nil
}
