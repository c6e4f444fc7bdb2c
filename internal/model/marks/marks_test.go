package marks

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/internal/model/csn"
)

// at returns the CSN of a write in some second, or none for 0.
func at(second int) directory.CSN {
	if second == 0 {
		return directory.CSN{}
	}
	c, err := directory.ParseCSN(fmt.Sprintf("202601020304%02d.000000Z#000000#001#000000", second))
	if err != nil {
		panic(err)
	}
	return c
}

func normal(name, text string) string {
	form, err := schema.Standard().Attribute(name).Normalize(nil, text)
	if err != nil {
		panic(err)
	}
	return string(form)
}

// pool has few values, so that states meet in most of them. Some differ only in their spelling.
var pool = map[string][]string{
	"objectClass": {"shadowAccount", "top", "simpleSecurityObject"}, "cn": {"a", "A", "b"}, "sn": {"x", "y"}, "uid": {"u", "v"},
	"displayName": {"one", "two", "three"}, "shadowMax": {"1", "2"}, "userPassword": {"p"},
}

// anyState draws from few CSNs, so that many are equal.
func anyState(t *rapid.T) State {
	second := rapid.Map(rapid.IntRange(0, 6), at)
	s := State{Floor: at(rapid.IntRange(0, 2).Draw(t, "floor")), Placed: second.Draw(t, "placed"), Written: second.Draw(t, "written"), Attributes: map[string]Attribute{}}
	for _, name := range slices.Sorted(maps.Keys(pool)) {
		a := Attribute{Cleared: at(rapid.IntRange(0, 4).Draw(t, "cleared")), Forgotten: second.Draw(t, "forgotten"), Values: map[string]Value{}}
		for _, text := range rapid.SliceOfN(rapid.SampledFrom(pool[name]), 0, 3).Draw(t, name) {
			a.Values[normal(name, text)] = Value{text, second.Draw(t, "at"), rapid.Bool().Draw(t, "removed")}
		}
		s.Attributes[name] = a
	}
	return Join(s, State{})
}

func TestJoinIsCommutativeAssociativeAndIdempotent(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		a, b, c := anyState(t), anyState(t), anyState(t)
		for law, sides := range map[string][2]State{
			"commutative": {Join(a, b), Join(b, a)}, "associative": {Join(Join(a, b), c), Join(a, Join(b, c))},
			"idempotent": {Join(a, a), a}, "unmoved by a repeat": {Join(Join(a, b), b), Join(a, b)},
		} {
			if !sides[0].Equal(sides[1]) {
				t.Fatalf("not %s:\n%v\n%v", law, sides[0], sides[1])
			}
		}
	})
}

// with returns s after writes such as "+cn=a", "-cn=a" and "=cn=a", all in one second.
func (s State) with(second int, writes ...string) State {
	news := State{Attributes: map[string]Attribute{}}
	for _, write := range writes {
		name, text, _ := strings.Cut(write[1:], "=")
		a := news.Attributes[name]
		if a.Values == nil {
			a.Values = map[string]Value{}
		}
		if write[0] == '=' {
			a.Cleared = at(second)
		}
		if text != "" {
			a.Values[normal(name, text)] = Value{text, at(second), write[0] == '-'}
		}
		news.Attributes[name] = a
	}
	return Join(s, news)
}

func TestEveryStateShowsAsAValidEntry(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		// No writer can remove the structural class, or replace what that requires by nothing.
		s := Join(anyState(t), anyState(t)).with(7, "+objectClass=inetOrgPerson", "-sn=z")
		rdn := rapid.SampledFrom([]directory.AVA{{Type: "cn", Value: "a"}, {Type: "displayName", Value: "one"}, {Type: "shadowMax", Value: "1"}}).Draw(t, "rdn")
		s = s.with(7, "-cn=c")
		before := Join(s, State{})
		view, err := Show(s, schema.Standard(), directory.RDN{rdn})
		if err != nil || view.Values[rdn.Type][normal(rdn.Type, rdn.Value)] == "" || !s.Equal(before) {
			t.Fatalf("%v shows as %v: %v", s, view, err)
		}
		differences := 0
		for name, shown := range view.Values {
			for form := range shown {
				if v, listed := s.Attributes[name].Values[form]; !listed || v.Removed {
					differences++
				}
			}
			for form, v := range s.Attributes[name].Values {
				if _, shows := shown[form]; !shows && !v.Removed {
					differences++
				}
			}
		}
		if differences > len(view.Exceptions) {
			t.Fatalf("%v shows as %v, with too few exceptions", s, view)
		}
	})
}

func TestOutcomes(t *testing.T) {
	base := State{Floor: at(1)}.with(1, "+objectClass=inetOrgPerson", "+objectClass=shadowAccount", "+cn=a", "+sn=x", "+sn=y", "+uid=u")
	for name, c := range map[string]struct {
		earlier, later []string
		attribute      string
		want           []string
		cause          Cause
	}{
		"different values":                 {[]string{"-sn=x"}, []string{"+sn=z"}, "sn", []string{"y", "z"}, 0},
		"a later add":                      {[]string{"-sn=x"}, []string{"+sn=X"}, "sn", []string{"X", "y"}, 0},
		"a later delete":                   {[]string{"+sn=z"}, []string{"-sn=z"}, "sn", []string{"x", "y"}, 0},
		"a later replace":                  {[]string{"+sn=z"}, []string{"=sn=w"}, "sn", []string{"w"}, 0},
		"an earlier replace":               {[]string{"=sn=w"}, []string{"+sn=z"}, "sn", []string{"w", "z"}, 0},
		"two for a single value":           {[]string{"+displayName=two"}, []string{"+displayName=one"}, "displayName", []string{"one"}, Single},
		"all of a required attribute":      {[]string{"-sn=y"}, []string{"-sn=x"}, "sn", []string{"x"}, Required},
		"the RDN's value":                  {nil, []string{"=cn=b"}, "cn", []string{"a", "b"}, Naming},
		"the attribute of a removed class": {[]string{"-objectClass=shadowAccount"}, []string{"+shadowMax=1"}, "shadowMax", nil, Disallowed},
		"a class without its attribute":    {[]string{"-objectClass=shadowAccount", "=uid"}, []string{"+objectClass=shadowAccount"}, "objectClass", []string{"inetOrgPerson"}, Unsatisfied},
	} {
		view, err := Show(Join(base.with(2, c.earlier...), base.with(3, c.later...)), schema.Standard(), directory.RDN{{Type: "cn", Value: "a"}})
		var cause Cause
		for _, e := range view.Exceptions {
			cause = e.Cause
		}
		if got := slices.Sorted(maps.Values(view.Values[c.attribute])); err != nil || !slices.Equal(got, c.want) || cause != c.cause {
			t.Errorf("%s: got %q with %+v: %v", name, got, view.Exceptions, err)
		}
	}
}

func TestRecallRemovesOnlyWhatWasSeenAndForgotten(t *testing.T) {
	all := Attribute{Forgotten: at(5), Values: map[string]Value{"stays": {"stays", at(1), false}}}
	stale := Attribute{Values: map[string]Value{"stays": {"stays", at(1), false}, "gone": {"gone", at(2), false}, "unseen": {"unseen", at(4), false}}}
	if got := Recall(all, csn.Vector{}.With(at(3)), stale); !maps.Equal(got, map[string]Value{"gone": {"gone", at(5), true}}) {
		t.Errorf("got %v", got)
	}
}
