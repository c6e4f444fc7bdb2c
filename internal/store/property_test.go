package store

import (
	"errors"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/check/seeded"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// world is a master, and the model after each record of its log.
type world struct {
	*master
	models []model
	level  stream.Level
	// earlier is a view that is kept open, and asked holds the latest queries, which it has shared the cache for.
	earlier *View
	asked   []directory.Query
}

// rapid prints the seed of a failure, which -rapid.seed replays.
func TestAgainstModel(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		w := &world{master: newMaster(t), level: 1}
		w.write(directory.Add(suffix, attr("objectClass", "domain")))
		top := model{suffix: {suffix, map[string][]string{"objectClass": {"domain"}, "dc": {"example"}}}}
		w.models = []model{nil, nil, top}
		actions := []func(generator){
			w.transact, w.transact, w.applySome, w.query, w.transact, w.transact, w.transact, w.transact, w.reindex, w.query, w.failOver, w.lookBack,
		}
		for range 60 {
			g := generator{t, w.tip()}
			pick(g, actions...)(g)
		}
		w.catchUp()
		finishBuilds(t, w.Store)
		g := generator{t, w.tip()}
		w.compare(directory.Query{Base: suffix, Attributes: modelAttributes}, 3)
		for range 20 {
			w.query(g)
		}
		w.compareCopies(g)
	})
}

func (w *world) tip() model { return w.models[len(w.models)-1] }

func (w *world) transact(g generator) {
	var changes []directory.Change
	for range pick(g, 1, 1, 2, 4) {
		changes = append(changes, g.change())
		g.model, _, _ = g.model.after(changes[len(changes)-1:])
	}
	next, index, code := w.tip().after(changes)
	request := Request{Author: pick(g, admin, ""), Changes: changes}
	if g.below(2) == 0 {
		request = w.Prepare(request)
	}
	err := w.propose(request)
	if refusal, refused := errors.AsType[*ChangeError](err); codeOf(err) != code || refused && refusal.Index != index {
		g.Fatalf("%+v\ngot %v, want code %d at change %d", changes, err, code, index)
	}
	if err == nil {
		w.models = append(w.models, next)
	}
}

func (w *world) applySome(g generator) {
	records := w.unapplied()
	check(g, w.Apply(records[:len(records)-g.below(len(records)+1)]))
	if g.rarely() {
		check(g, w.Flush())
	}
}

func (w *world) reindex(g generator) {
	name := pick(g, "cn", "description", "mail", "sn", "uidNumber", "userPassword", "objectClass")
	change := &pb.ConfigChange{RemoveIndexes: []string{name}}
	if g.below(3) != 1 {
		text := name == "cn" || name == "description" || name == "mail"
		change = &pb.ConfigChange{AddIndexes: []*pb.IndexDefinition{{Attribute: name, Substrings: text && !g.rarely()}}}
	}
	if err := w.propose(Request{Config: change}); !errors.Is(err, directory.ErrNoSuchAttribute) {
		check(g, err)
		w.models = append(w.models, w.tip())
	}
}

// failOver rolls back some of what is not applied, and starts a new term.
func (w *world) failOver(g generator) {
	kept := len(w.log) - g.below(len(w.unapplied())+1)
	w.log, w.models = w.log[:kept], w.models[:kept]
	w.term++
	w.append(vlsn.TermStart, nil)
	w.level = max(w.level, pick[stream.Level](g, 2, 1))
	w.append(vlsn.Membership, membershipAt(w.level))
	w.models = append(w.models, w.tip(), w.tip())
	w.HoldGrowth(g.below(2) == 0)
	w.catchUp()
	w.elect()
}

func (w *world) query(g generator) {
	w.asked = append(w.asked[max(0, len(w.asked)-3):], g.query())
	w.compare(w.asked[len(w.asked)-1], 1+g.below(3))
}

// lookBack repeats queries in an old view and in the newest, by turns: neither may get the other's answers from the cache.
func (w *world) lookBack(g generator) {
	if w.earlier == nil || g.rarely() {
		w.earlier = w.view()
	}
	for _, q := range append(slices.Clip(w.asked), directory.Query{Base: suffix, Filter: "(cn=*)", Attributes: modelAttributes}) {
		w.compareIn(w.earlier, q)
		w.compareIn(w.view(), q)
	}
}

// compareIn returns the right answer to q, or false if its base is absent.
func (w *world) compareIn(v *View, q directory.Query) (want []string, found bool) {
	t, applied := w.t, w.models[v.Position().VLSN-1]
	if _, found := applied[fold(q.Base)]; !found {
		equal(t, codeOf(firstError(v.Search(t.Context(), q))), directory.ErrNoSuchEntry)
		return nil, false
	}
	want = comparableForm(applied.search(q))
	equalList(t, comparableForm(collect(t, v.Search(t.Context(), q))), want...)
	return want, true
}

// compare runs q at once and in pages.
func (w *world) compare(q directory.Query, pageSize int) {
	if want, found := w.compareIn(w.view(), q); found {
		equalList(w.t, comparableForm(w.paged(q, pageSize, func() {})), want...)
	}
}

// paged reads each page from a new view, and calls between after it.
func (m *master) paged(q directory.Query, size int, between func()) (entries []directory.Entry) {
	parsed, err := filter.Parse(q.Filter)
	check(m.t, err)
	selection := Selection{Base: q.Base, Scope: q.Scope, Filter: parsed, Attributes: q.Attributes}
	for n := size; n == size; between() {
		n = 0
		for match, err := range m.view().Select(m.t.Context(), selection) {
			check(m.t, err)
			entries, selection.After = append(entries, match.Entry), match.Cursor()
			if n++; n == size {
				break
			}
		}
	}
	return entries
}

// compareCopies feeds the log in other batches to a store that is restarted and replaced by its checkpoint on the way.
func (w *world) compareCopies(g generator) {
	fs, dir := vfs.NewMem(), "replica"
	replica := openOn(g, fs, dir)
	for rest := w.log; len(rest) > 0; {
		n := 1 + g.below(len(rest))
		check(g, replica.Apply(rest[:n]))
		if rest = rest[n:]; g.below(2) == 1 {
			dir += "+"
			at, _, err := replica.Checkpoint(dir)
			check(g, err)
			equal(g, at, replica.Applied())
		}
		if g.below(2) == 1 || len(rest) == 0 {
			check(g, replica.Close())
			replica = openOn(g, fs, dir)
			rest = w.log[replica.Applied().VLSN:]
		}
	}
	requireSame(g, replica, w.Store)
	requireSound(g, w.Store)
	for _, record := range w.log {
		term, err := replica.TermAt(record.VLSN)
		check(g, err)
		equal(g, term, record.Term)
	}
}
