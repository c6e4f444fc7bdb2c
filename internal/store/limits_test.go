package store

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

func (m *master) refuses(limit string, changes ...directory.Change) {
	m.t.Helper()
	if _, err := m.planner.Plan(Request{Changes: changes}); !errors.Is(err, directory.ErrLimitExceeded) || !strings.Contains(err.Error(), limit) {
		m.t.Fatalf("want the limit of %s, got %.300v", limit, err)
	}
}

func TestLongNamesAndCrowdedEntriesAreRefused(t *testing.T) {
	m := newSample(t)
	named := func(length int) string { return ("userPassword;x-" + strings.Repeat("a", length))[:length] }
	m.refuses("256 bytes", directory.Modify(ada, directory.AddValues(named(64<<10), "a", "b", "c")))
	m.refuses("256 bytes", directory.Add("cn=a,"+people, attr("objectClass", "person"), attr("sn", "a"), attr(named(257), "a")))
	m.write(directory.Modify(ada, directory.AddValues(named(256), "a")), directory.Change{
		Op: directory.OpModify, DN: ada, Permissive: true, Mods: []directory.Mod{directory.DeleteValues(named(257))},
	})

	var tagged []directory.Mod
	for i := range tree.MaxAttributes + 1 {
		tagged = append(tagged, directory.AddValues(fmt.Sprint("description;x-", i), "a"))
	}
	m.refuses("1000 attributes", directory.Modify(people, tagged...))
	m.write(directory.Modify(people, tagged[3:]...))
	m.refuses("1000 attributes", directory.Modify(people, tagged[0]))
	m.refuses("262144 steps", directory.Modify(people, slices.Repeat([]directory.Mod{directory.ReplaceValues("l")}, 1<<18+1)...))

	rules := strings.Repeat("#", 16<<20)
	if _, err := m.planner.Plan(Request{Config: &pb.ConfigChange{Access: &rules}}); !errors.Is(err, directory.ErrLimitExceeded) {
		t.Errorf("huge settings give %v", err)
	}
}

func TestNoChangeMakesADNThatCannotBeNamed(t *testing.T) {
	m := newSample(t)
	leaf := func(parent string, length int) string {
		return "ou=" + strings.Repeat("a", length-len(parent)-len("ou=,")) + "," + parent
	}
	m.write(unit("ou=a,"+people), unit(leaf("ou=a,"+people, directory.MaxDNSize-1)))
	rename := func(from, to string) directory.Change {
		return directory.Change{Op: directory.OpRename, DN: from, NewRDN: to, DeleteOldRDN: true}
	}
	m.refuses("16 KiB", rename(people, "ou=People12"))
	m.write(rename(people, "ou=People1"))

	// The parent is stored with spaces that a request may leave out.
	m.write(unit("ou=a      b," + suffix))
	m.refuses("16 KiB", unit(leaf("ou=a b,"+suffix, directory.MaxDNSize)))
}

func TestARenameOfALargeSubtreeChecksAllOfItOnlyAfterMuchGrowth(t *testing.T) {
	m := newSample(t)
	var units []directory.Change
	for i := range 300 {
		units = append(units, unit(fmt.Sprint("ou=", i, ",", people)))
	}
	m.write(append(units, unit("ou="+strings.Repeat("z", directory.MaxDNSize-len("ou=,"+people))+","+people))...)
	longer := "ou=People" + strings.Repeat("s", 4<<10)
	m.write(directory.Rename(people, longer))
	m.refuses("16 KiB", directory.Rename(longer+","+suffix, longer+"s"))
	m.write(directory.Rename(longer+","+suffix, "ou=People"))
	m.refuses("16 KiB", directory.Rename(people, "ou=Peoples"))
}

func TestTheWeightCountsEveryByteThatApplyingWrites(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		m := newSample(t, Index{Attribute: "description", Substrings: rapid.Bool().Draw(t, "substrings")})
		name := "description;x-" + strings.Repeat("a", rapid.IntRange(1, 200).Draw(t, "option"))
		values := func() (all []string) {
			// U+FDFA is eleven times as long in its normal form.
			text := strings.Repeat(rapid.SampledFrom([]string{"abcdefghijklmnopqrstuvwxyz", "\ufdfa", "x y"}).Draw(t, "text"), rapid.IntRange(0, 12).Draw(t, "times"))
			first := rapid.IntRange(0, 30).Draw(t, "first")
			for i := range rapid.SampledFrom([]int{1, 20, 150}).Draw(t, "count") {
				all = append(all, fmt.Sprint(first+i, text))
			}
			return all
		}
		for step := range 6 {
			mod := directory.Mod{Op: rapid.SampledFrom([]directory.ModOp{directory.ModAdd, directory.ModDelete, directory.ModReplace}).Draw(t, "op")}
			mod.Attribute = attr(name, values()...)
			change := directory.Change{Op: directory.OpModify, DN: ada, Permissive: true, Mods: []directory.Mod{mod}}
			if step == 5 {
				change = directory.Delete(ada)
			}
			plan, err := m.planner.Plan(Request{Changes: []directory.Change{change}})
			check(t, err)
			if weighed, written := plan.verdict.Editor.Bytes(), m.written(plan); weighed < written {
				t.Fatalf("%d bytes were weighed, and %d are written", weighed, written)
			}
			m.write(change)
			m.checkSizes()
		}
	})
}

// written returns the bytes of the keys and values that applying a plan puts into a batch.
func (m *master) written(plan *Plan) int64 {
	a := applier{state: m.current.Load().state, batch: m.db.NewBatch()}
	defer a.batch.Close()
	a.editor = tree.NewEditor(a.tree(m.db), a.batch)
	a.journal = history.NewJournal(a.batch, &a.head.History)
	txn, id, err := unmarshal(plan.Payload())
	check(m.t, err)
	check(m.t, a.transaction(1, txn, id))
	a.editor.Writes.MoveTo(a.batch)
	return int64(a.batch.Size())
}

// checkSizes compares what the planner remembers of the entries' sizes with a fresh count.
func (m *master) checkSizes() {
	editor := tree.NewEditor(m.current.Load().tree(m.db), nil)
	for e, err := range editor.Entries(1) {
		check(m.t, err)
		remembered, err := editor.Size(e, m.planner.memo.Sizes)
		check(m.t, err)
		counted, err := editor.Size(e, tree.SpilledSizes{})
		if check(m.t, err); remembered != counted {
			m.t.Fatalf("entry %d is remembered as %+v, and counted as %+v", e.ID, remembered, counted)
		}
	}
}

func TestShortChangesOfALargeEntryAreWeighedToo(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it moves many megabytes")
	}
	m := newSample(t)
	var wide []directory.Mod
	for i := range 900 {
		wide = append(wide, directory.AddValues(fmt.Sprint("description;x-", i), strings.Repeat("x", 8000)))
	}
	m.write(directory.Modify(people, wide...))
	m.refuses("1 GiB", slices.Repeat([]directory.Change{directory.Modify(people, directory.ReplaceValues("l"))}, 200)...)
}

func TestOnlyRemovalsAndSmallSettingsFreeSpace(t *testing.T) {
	m := newSample(t)
	changes := func(all ...directory.Change) Request { return Request{Changes: all} }
	for frees, requests := range map[bool][]Request{
		true: {
			changes(directory.Delete(ada)), changes(directory.Modify(ada, directory.ReplaceValues("userPassword"))),
			changes(directory.Modify(ada, directory.DeleteValues("userPassword", "s3cret"))), {Config: &pb.ConfigChange{RemoveIndexes: []string{"cn"}}},
		},
		false: {
			changes(directory.Delete(ada), person(1)), changes(directory.Modify(ada, directory.ReplaceValues("sn", "King"))),
			{Config: &pb.ConfigChange{AddIndexes: []*pb.IndexDefinition{{Attribute: "sn"}}}},
		},
	} {
		for _, request := range requests {
			plan, err := m.planner.Plan(request)
			if check(t, err); Frees(plan.Payload()) != frees {
				t.Errorf("%+v frees space: %t", request, !frees)
			}
		}
	}
}
