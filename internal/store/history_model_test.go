package store

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/undo"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// chronicle is a master with a history, and a view from after each of its records: what the past must equal.
type chronicle struct {
	world
	views map[vlsn.VLSN]*View
	// forgotten maps UUIDs to the record that has erased their past.
	forgotten map[string]vlsn.VLSN
	deleted   []string
}

func newChronicle(g generator) *chronicle {
	c := &chronicle{world: world{master: newMaster(g)}, views: map[vlsn.VLSN]*View{}, forgotten: map[string]vlsn.VLSN{}}
	c.upgrade()
	c.write(directory.Add(suffix, attr("objectClass", "domain")))
	if g.below(3) != 1 {
		c.configure(&pb.ConfigChange{References: &pb.AttributeNames{Names: catalog.DefaultReferences}})
	}
	c.keepHistory()
	c.note()
	return c
}

func (c *chronicle) note() {
	finishBuilds(c.t, c.Store)
	if at := c.Applied().VLSN; c.views[at] == nil {
		c.views[at] = c.view()
	}
}

// draw returns a generator that knows the present entries.
func (c *chronicle) draw(t *rapid.T) generator {
	g := generator{t, model{}}
	for _, e := range collect(t, c.view().Search(t.Context(), directory.Query{})) {
		known := modelEntry{e.DN, map[string][]string{}}
		for _, a := range e.Attributes {
			known.values[a.Name] = a.Values
		}
		g.model[fold(e.DN)] = known
	}
	return g
}

func (c *chronicle) attempt(r Request) {
	if err := c.propose(r); codeOf(err) == directory.ErrOther {
		check(c.t, err)
	}
	c.catchUp()
}

func (c *chronicle) transact(g generator) {
	var changes []directory.Change
	for range pick(g, 1, 1, 2, 4) {
		change := g.change()
		if uid := attr(pick(g, "uid", "memberUid"), pick(g, "ada", "Ada", "bob")); change.Op == directory.OpModify && g.below(3) == 1 {
			change.Mods = append(change.Mods, directory.Mod{Op: pick(g, directory.ModAdd, directory.ModReplace), Attribute: uid})
		} else if change.Op == directory.OpDelete {
			c.deleted = append(c.deleted, change.DN)
		}
		if next, _, code := g.model.after([]directory.Change{change}); code == 0 {
			changes, g.model = append(changes, change), next
		}
	}
	c.attempt(Request{Author: admin, Changes: changes})
}

// shuffle replaces an attribute by most of its own values, in another order.
func (c *chronicle) shuffle(g generator) {
	e := g.model[pick(g, slices.Sorted(maps.Keys(g.model))...)]
	name := pick(g, slices.Sorted(maps.Keys(e.values))...)
	if values := slices.Clone(e.values[name]); len(values) > 0 {
		i, j := g.below(len(values)), g.below(len(values))
		values[i], values[j] = values[j], values[i]
		c.attempt(Request{Author: admin, Changes: []directory.Change{directory.Modify(e.dn, directory.ReplaceValues(name, values[g.below(2):]...))}})
	}
}

func (c *chronicle) reconfigure(g generator) {
	c.attempt(Request{Config: pick(g,
		&pb.ConfigChange{AddIndexes: []*pb.IndexDefinition{{Attribute: "description", Substrings: true}}},
		&pb.ConfigChange{RemoveIndexes: []string{pick(g, "cn", "description")}},
		&pb.ConfigChange{NestedGroups: new(g.below(2) == 1)},
		&pb.ConfigChange{Access: new(fmt.Sprintf("read dn=%q\n", g.dn(false)))},
	)})
}

// moment returns a record that the history reaches back to.
func (c *chronicle) moment(g generator) vlsn.VLSN {
	begins := c.view().History().Head.History.After
	return pick(g, slices.DeleteFunc(slices.Sorted(maps.Keys(c.views)), func(at vlsn.VLSN) bool { return at < begins })...)
}

func (c *chronicle) undoSome(g generator) {
	r := undo.Request{Transactions: []vlsn.VLSN{min(c.moment(g)+1, c.Applied().VLSN)}}
	if len(c.deleted) > 0 && g.below(2) == 1 {
		r = undo.Request{Undelete: pick(g, c.deleted...)}
	} else if g.rarely() {
		r = undo.Request{Filter: &history.Filter{After: c.moment(g), Through: c.Applied().VLSN, Base: g.dn(true)}}
	}
	plan, err := undo.New(g.Context(), c.view().History(), r)
	if _, refused := errors.AsType[*directory.Error](err); !refused && !errors.Is(err, history.ErrMissing) {
		check(g, err)
		c.carryOut(plan)
	}
}

func (c *chronicle) trim(g generator) {
	c.attempt(Request{Erasure: &pb.LoggedErasure{Through: uint64(min(c.moment(g), c.moment(g), c.moment(g)))}})
}

func (c *chronicle) forget(g generator) {
	holders, _, err := c.view().History().Forgettable(g.Context(), pick(g, append(slices.Clip(c.deleted), g.dn(false))...))
	if codeOf(err) == directory.ErrOther {
		check(g, err)
	}
	erasure := new(pb.LoggedErasure)
	for _, h := range holders {
		erasure.Uuids, c.forgotten[h.UUID.String()] = append(erasure.Uuids, h.UUID[:]), c.Applied().VLSN+1
	}
	c.attempt(Request{Erasure: erasure})
}

func (c *chronicle) live(t *rapid.T, actions ...func(generator)) generator {
	actions = append(actions, c.transact, c.transact, c.transact, c.transact, c.transact, c.transact, c.shuffle, c.reconfigure, c.undoSome)
	for range 40 {
		g := c.draw(t)
		pick(g, actions...)(g)
		c.note()
	}
	return c.draw(t)
}

func exported(t tester, v *View, keep func(directory.Entry) bool) (lines []string) {
	for _, e := range collect(t, v.Export(t.Context())) {
		if keep == nil || keep(e) {
			lines = append(lines, show(e))
		}
	}
	return lines
}

func rewound(t tester, s *Store, to vlsn.VLSN) *View {
	t.Helper()
	past, err := viewOf(t, s).Rewind(t.Context(), to)
	check(t, err)
	t.Cleanup(past.Close)
	return past
}

func TestPastEqualsWhatWasReadThen(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		c := newChronicle(generator{T: t})
		g := c.live(t, c.trim)
		for range 4 {
			at := c.moment(g)
			then, past := c.views[at], rewound(t, c.Store, at)
			equalList(t, exported(t, past, nil), exported(t, then, nil)...)
			for _, q := range []directory.Query{{Attributes: modelAttributes}, g.query(), g.query(), g.query()} {
				if err := firstError(then.Search(t.Context(), q)); err != nil {
					equal(t, codeOf(firstError(past.Search(t.Context(), q))), codeOf(err))
					continue
				}
				equalList(t, comparableForm(collect(t, past.Search(t.Context(), q))), comparableForm(collect(t, then.Search(t.Context(), q)))...)
			}
		}
		c.compareAdds(g)
		requireFindable(t, c.view())
		c.compareCopies(g)
	})
}

// requireFindable compares the steps that are found by each entry with all that there are.
func requireFindable(t tester, v *View) {
	h, byEntry := v.History(), map[layout.UUID][]string{}
	for _, e := range collect(t, h.Entries(1)) {
		byEntry[e.UUID] = nil
	}
	for _, step := range collect(t, h.Oldest(t.Context(), 0, v.Position().VLSN)) {
		if byEntry[step.UUID] = append(byEntry[step.UUID], fmt.Sprint(step.At)); step.Swaps() {
			byEntry[step.Was.UUID] = append(byEntry[step.Was.UUID], fmt.Sprint(step.At))
		}
	}
	for u, want := range byEntry {
		var found []string
		for _, step := range collect(t, h.Of(t.Context(), u, layout.StepID{})) {
			found = append(found, fmt.Sprint(step.At))
		}
		equalList(t, found, want...)
	}
}

// compareAdds checks the values that the history works out for those adds that were a transaction's only step.
func (c *chronicle) compareAdds(g generator) {
	h := c.view().History()
	for _, step := range collect(g, h.Oldest(g.Context(), 0, c.Applied().VLSN)) {
		if step.Op != layout.StepAdd || len(collect(g, h.Oldest(g.Context(), step.At.VLSN-1, step.At.VLSN))) > 1 {
			continue
		}
		added, err := c.views[step.At.VLSN].Get(step.DN)
		check(g, err)
		content, err := h.Content(g.Context(), step)
		check(g, err)
		worked := directory.Entry{DN: step.DN}
		for _, d := range content {
			worked.Attributes = append(worked.Attributes, attr(d.Name, d.Added...))
		}
		equalList(g, unordered(worked), unordered(added)...)
	}
}

// unordered prints the content of an entry: no order, CSN, modifier or time.
func unordered(e directory.Entry) (lines []string) {
	for _, a := range e.Attributes {
		for _, value := range a.Values {
			if !catalog.Signs(a.Name) && a.Name != catalog.EntryCSN {
				lines = append(lines, fmt.Sprintf("%s %s: %.200q %d", e.DN, a.Name, value, len(value)))
			}
		}
	}
	slices.Sort(lines)
	return lines
}

func unorderedExport(t tester, v *View) (lines []string) {
	for _, e := range collect(t, v.Export(t.Context())) {
		lines = append(lines, unordered(e)...)
	}
	return append(lines, v.Access())
}

func TestUndoingAllSinceAMomentGivesItsContent(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		c := newChronicle(generator{T: t})
		g := c.live(t)
		for range 2 {
			at := c.moment(g)
			plan := c.undo(c.since(at))
			if diff := cmp.Diff(unorderedExport(t, c.views[at]), append(unorderedExport(t, c.view()), clashesOf(plan)...)); diff != "" {
				for _, step := range collect(t, c.view().History().Oldest(t.Context(), at, c.Applied().VLSN)) {
					t.Logf("%v %d %s %s, undoes %v: %.400s", step.At, step.Op, step.DN, step.NewDN, step.Undoes, fmt.Sprintf("%.30q", history.Differences(step)))
				}
				t.Fatalf("after the undo of all since %d:\n%s", at, diff)
			}
			c.note()
		}
		requireSound(t, c.Store)
	})
}

func TestPastLacksOnlyWhatIsForgotten(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		c := newChronicle(generator{T: t})
		g := c.live(t, c.forget, c.trim)
		at := c.moment(g)
		// One that had no steps has had nothing erased, so the past may have it or not.
		var hidden []string
		remembered := func(e directory.Entry) bool {
			if c.forgotten[e.Value("entryUUID")] > at {
				hidden = append(hidden, e.DN)
			}
			return !slices.ContainsFunc(hidden, func(top string) bool { return within(e.DN, top) })
		}
		want := exported(t, c.views[at], remembered)
		past := rewound(t, c.Store, at)
		equalList(t, exported(t, past, remembered), want...)
		equal(t, len(collect(t, past.Search(t.Context(), directory.Query{Attributes: modelAttributes}))), len(exported(t, past, nil)))
		for _, step := range collect(t, c.view().History().Oldest(t.Context(), 0, c.Applied().VLSN)) {
			if step.At.VLSN < c.forgotten[step.UUID.String()] {
				t.Fatalf("the history still has %+v", step)
			}
		}
		requireFindable(t, c.view())
		c.trim(g)
		c.attempt(Request{Erasure: &pb.LoggedErasure{Through: uint64(c.Applied().VLSN)}})
		equal(t, c.view().History().Head.History.Bytes, 0)
		c.compareCopies(g)
	})
}
