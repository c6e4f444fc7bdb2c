package store

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
)

var syllables = []string{"ann", "Bö", "ríq", "Straße", "ΟΔΟΣ", "иван", "山田", "e\u0301"}

// newCrowd returns a directory that is large enough for every way of planning, with rare, common and clustered values.
func newCrowd(t *testing.T, size int) *master {
	m := newSample(t, Index{Attribute: "cn", Substrings: true}, Index{Attribute: "departmentNumber"})
	m.upgrade()
	m.write(unit("ou=small," + suffix))
	random := rand.New(rand.NewPCG(1, 1))
	word := func() string { return syllables[random.IntN(len(syllables))] + syllables[random.IntN(len(syllables))] }
	var members [3][]string
	for i := range size {
		dn, class := personDN(i), "inetOrgPerson"
		if i%50 == 0 {
			dn = fmt.Sprintf("uid=user%07d,ou=small,%s", i, suffix)
		}
		classes := attr("objectClass", class)
		if i%7 == 0 {
			classes = attr("objectClass", class, "extensibleObject")
		}
		check(t, m.try(directory.Add(dn, classes, attr("cn", word()+" "+word()), attr("sn", word()),
			attr("departmentNumber", fmt.Sprint(i*10/size)), attr("mail", fmt.Sprintf("u%d@example.com", i)))))
		for g, every := range []int{1, 9, 400} {
			if i%every == 0 {
				members[g] = append(members[g], dn)
			}
		}
		if i%256 == 0 {
			m.catchUp()
		}
	}
	for g, dns := range members {
		m.write(team(groupDN(g), attr("member", dns...)))
	}
	finishBuilds(t, m.Store)
	return m
}

func crowdFilter(t *rapid.T, depth int) string {
	syllable, digit := rapid.SampledFrom(syllables), rapid.IntRange(0, 9)
	kinds := 10
	if depth > 0 {
		kinds = 18
	}
	switch kind := kinds - rapid.IntRange(0, kinds).Draw(t, "kind"); kind {
	case 0:
		return "(objectClass=" + rapid.SampledFrom([]string{"person", "extensibleObject", "groupOfNames"}).Draw(t, "class") + ")"
	case 1, 2:
		return "(cn=*" + syllable.Draw(t, "a") + syllable.Draw(t, "b") + "*)"
	case 3:
		return "(cn=" + strings.ToUpper(syllable.Draw(t, "a")) + "*" + syllable.Draw(t, "b") + ")"
	case 4:
		return "(sn=" + syllable.Draw(t, "a") + syllable.Draw(t, "b") + ")"
	case 5, 6:
		return fmt.Sprintf("(departmentNumber=%d)", digit.Draw(t, "department"))
	case 7:
		return fmt.Sprintf("(mail=u%d*)", rapid.IntRange(0, 999).Draw(t, "mail"))
	case 8, 9:
		return "(memberOf=" + groupDN(rapid.IntRange(0, 3).Draw(t, "group")) + ")"
	case 10:
		return "(member=" + personDN(digit.Draw(t, "member")) + ")"
	case 11:
		return "(!" + crowdFilter(t, depth-1) + ")"
	default:
		text := "(&"
		if kind < 14 {
			text = "(|"
		}
		for range rapid.IntRange(2, 3).Draw(t, "operands") {
			text += crowdFilter(t, depth-1)
		}
		return text + ")"
	}
}

func TestEveryPlanFindsWhatTestingEachEntryDoes(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it is heavy, and runs in one goroutine")
	}
	m := newCrowd(t, 4500)
	view := m.view()
	all := collect(t, view.Search(t.Context(), directory.Query{Attributes: []string{"*", "memberOf"}}))
	seeded.Check(t, func(t *rapid.T) {
		q := directory.Query{
			Base: rapid.SampledFrom([]string{suffix, people, "ou=small," + suffix}).Draw(t, "base"), Filter: crowdFilter(t, 2), Attributes: []string{"1.1"},
		}
		parsed, err := filter.Parse(q.Filter)
		check(t, err)
		matcher, err := match.Compile(parsed, view.Catalog().Schema)
		check(t, err)
		var want []directory.Entry
		for _, e := range all {
			if within(e.DN, q.Base) && matcher.MatchEntry(e) == match.True {
				want = append(want, e)
			}
		}
		equalList(t, dnsOf(collect(t, view.Search(t.Context(), q))), dnsOf(want)...)
		equalList(t, dnsOf(m.paged(q, 1+len(want)/3, func() {})), dnsOf(want)...)
	})
}

func TestAnAndExaminesOnlyWhatItsIndexesShare(t *testing.T) {
	m := newCrowd(t, 1000)
	for _, text := range []string{
		"(&(departmentNumber=3)(objectClass=extensibleObject))", "(&(objectClass=person)(memberOf=" + groupDN(1) + ")(departmentNumber=5))",
	} {
		all, err := m.selectAll(Selection{}, text)
		check(t, err)
		if _, err := m.selectAll(Selection{MaxExamined: len(all)}, text); err != nil || len(all) < 10 {
			t.Errorf("%s, with %d matches: %v", text, len(all), err)
		}
	}
}

// keyCounter counts the keys that searches visit, and ends a context at the first entry.
type keyCounter struct {
	kv.Reader
	visited map[layout.Space]int
	cancel  func()
}

func (r keyCounter) Visit(span kv.Span, visit kv.Visitor) error {
	return r.Reader.Visit(span, func(key, value string) bool {
		if r.visited[layout.Space(key[0])]++; r.visited[layout.Entries] > 0 {
			r.cancel()
		}
		return visit(key, value)
	})
}

func TestAFilterOfManyItemsTakesBoundedMemoryAndCanBeAbandoned(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it is heavy, and runs in one goroutine")
	}
	m := newCrowd(t, 4500)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	source := m.view().source()
	counter := keyCounter{source.KV, map[layout.Space]int{}, cancel}
	source.KV = counter
	err := firstError(source.Search(ctx, directory.Query{Filter: "(&" + strings.Repeat("(uid=u*)", 2000) + "(sn=nobody))"}))
	if keys, entries := counter.visited[layout.Indexes], counter.visited[layout.Entries]; !errors.Is(err, context.Canceled) || keys > 1_100_000 || entries > 2 {
		t.Errorf("%v after %d index keys and %d entries", err, keys, entries)
	}
}
