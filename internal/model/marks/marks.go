// Package marks is the rule by which linked clusters merge concurrent edits of one entry.
//
// A State says when each value was last added or removed, and Join keeps the later word on each.
// Join is commutative, associative and idempotent, so clusters that have heard of the same
// writes hold the same State. It need not be a valid entry: Show derives one, and leaves the State
// as it is. Every function is pure.
package marks

import (
	"maps"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
)

// Value is the last add or delete of one value.
type Value struct {
	// Text is the spelling.
	Text    string
	At      directory.CSN
	Removed bool
}

// beats is a total order: two words on a value can share a CSN if one has come by a link that does not merge.
func (v Value) beats(other Value) bool {
	switch {
	case v.At != other.At:
		return v.At.Compare(other.At) > 0
	case v.Removed != other.Removed:
		return v.Removed
	}
	return v.Text > other.Text
}

// Attribute is what is known of one attribute.
type Attribute struct {
	// Cleared is the last replace, which has removed every older value. It is zero unless it is above the State's Floor.
	Cleared directory.CSN
	// Forgotten is the newest removal that Values may lack, since it has expired.
	Forgotten directory.CSN
	// Values is keyed by normal form.
	Values map[string]Value
	// Others counts values that are there and have been left out, since no write in question names them.
	Others int
}

// State is what is known of one entry.
type State struct {
	// Floor is when the entry was last written whole, which replaces every attribute.
	Floor directory.CSN
	// Placed is when it got its name, and Written when any of it was last written. Neither is below Floor.
	Placed, Written directory.CSN
	// Attributes is keyed by stored name.
	Attributes map[string]Attribute
}

// Base returns the CSN below which an attribute has no values.
func (s State) Base(name string) directory.CSN { return csn.Max(s.Floor, s.Attributes[name].Cleared) }

// Equal reports whether two states are the same.
func (s State) Equal(other State) bool {
	return s.Floor == other.Floor && s.Placed == other.Placed && s.Written == other.Written &&
		maps.EqualFunc(s.Attributes, other.Attributes, func(a, b Attribute) bool {
			return a.Cleared == b.Cleared && a.Forgotten == b.Forgotten && maps.Equal(a.Values, b.Values)
		})
}

// Join returns the state of a cluster that has heard of all the writes of a and of b.
func Join(a, b State) State {
	joined := State{Floor: csn.Max(a.Floor, b.Floor), Placed: csn.Max(a.Placed, b.Placed), Written: csn.Max(a.Written, b.Written), Attributes: map[string]Attribute{}}
	for _, s := range [...]State{a, b} {
		for name := range s.Attributes {
			if _, done := joined.Attributes[name]; done {
				continue
			}
			if both := joinAttribute(a.Attributes[name], b.Attributes[name], joined.Floor); !both.blank() {
				joined.Attributes[name] = both
			}
		}
	}
	return joined
}

func (a Attribute) blank() bool {
	return len(a.Values)+a.Others == 0 && a.Cleared.IsZero() && a.Forgotten.IsZero()
}

func joinAttribute(a, b Attribute, floor directory.CSN) Attribute {
	both := Attribute{Values: make(map[string]Value, max(len(a.Values), len(b.Values))), Others: max(a.Others, b.Others)}
	base := floor
	if cleared := csn.Max(a.Cleared, b.Cleared); cleared.Compare(floor) > 0 {
		base, both.Cleared = cleared, cleared
	}
	if forgotten := csn.Max(a.Forgotten, b.Forgotten); forgotten.Compare(base) >= 0 {
		both.Forgotten = forgotten
	}
	for _, values := range [...]map[string]Value{a.Values, b.Values} {
		for normal, v := range values {
			if rival, found := both.Values[normal]; v.At.Compare(base) >= 0 && (!found || v.beats(rival)) {
				both.Values[normal] = v
			}
		}
	}
	return both
}

// Lifted returns the state of a cluster that has written the entry whole at floor, just as it was.
func (s State) Lifted(floor directory.CSN) State {
	whole := State{Floor: floor, Placed: floor, Written: floor, Attributes: map[string]Attribute{}}
	for name, a := range s.Attributes {
		values := map[string]Value{}
		for normal, v := range a.Values {
			values[normal] = Value{v.Text, csn.Max(v.At, floor), v.Removed}
		}
		whole.Attributes[name] = Attribute{Values: values}
	}
	return Join(s, whole)
}

// Recall returns the removals that all of an attribute, as a cluster has it, no longer lists but
// that a stale copy needs: those of values that the cluster has seen, and has not any more.
func Recall(all Attribute, seen csn.Vector, stale Attribute) map[string]Value {
	if all.Forgotten.IsZero() {
		return nil
	}
	removals := map[string]Value{}
	for normal, v := range stale.Values {
		if _, listed := all.Values[normal]; !listed && !v.Removed && v.At.Compare(all.Forgotten) <= 0 && seen.Covers(csn.Original(v.At)) {
			removals[normal] = Value{Text: v.Text, At: all.Forgotten, Removed: true}
		}
	}
	return removals
}
