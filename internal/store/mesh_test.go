package store

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/seeded"
	"github.com/repnode/repnode/internal/store/feed"
	"github.com/repnode/repnode/internal/store/merge"
	pb "github.com/repnode/repnode/proto"
)

// writer is the store of a group that follows all the others, with no network in between.
// That makes conflicts a thousand times cheaper than between nodes, and lets them be shrunk.
type writer struct {
	*master
	sid directory.SID
	// has is how far it has taken each provider's changes.
	has map[*writer]feed.Position
}

func newMesh(t *rapid.T, size int) (mesh []*writer) {
	now := epoch
	for i := range size {
		w := &writer{found(t, openOn(t, vfs.NewMem(), "store")), directory.SID(i + 1), map[*writer]feed.Position{}}
		w.planner = w.NewPlanner(func() time.Time {
			now = now.Add(time.Millisecond)
			return now
		})
		w.configure(&pb.ConfigChange{Sid: new(uint32(w.sid))})
		mesh = append(mesh, w)
	}
	for _, w := range mesh {
		for i := range size {
			w.configure(&pb.ConfigChange{AddLink: &pb.LinkDefinition{Name: fmt.Sprint(i + 1), Urls: []string{"ldap://127.0.0.1"}}})
		}
	}
	return mesh
}

// follow takes what a provider has to tell, and reports whether that was anything.
func (w *writer) follow(provider *writer) bool {
	theirs, ours := provider.view(), w.view()
	defer theirs.Close()
	defer ours.Close()
	offer, err := theirs.Feed(feed.Query{Selection: Selection{Base: suffix, Attributes: []string{"*", "+"}}, Consumer: w.sid, Peer: true})
	check(w.t, err)
	var changes []feed.Change
	check(w.t, offer.Changes(w.t.Context(), feed.Since{At: new(w.has[provider])}, func(c feed.Change) error {
		changes = append(changes, c)
		return nil
	}))
	link := ours.Ledger().Links()[provider.sid-1]
	batch := merge.Batch{
		Source:  merge.Source{Link: link.Link, SID: w.sid, Peer: true, Seen: theirs.Newest()},
		Changes: changes, Backlog: new(merge.Backlog), State: link.State,
	}
	for range 2 {
		plan, _, err := w.planner.PlanMerge(batch)
		if check(w.t, err); plan != nil {
			w.accept(plan)
			w.catchUp()
		}
		batch.Changes, batch.Settle = nil, true
	}
	w.has[provider] = offer.Position()
	return len(changes) > 0
}

func (w *writer) entries() []directory.Entry {
	view := w.view()
	defer view.Close()
	entries := collect(w.t, view.Search(w.t.Context(), directory.Query{Attributes: []string{"*", "entryUUID", "entryCSN"}}))
	slices.SortFunc(entries, func(a, b directory.Entry) int { return strings.Compare(a.DN, b.DN) })
	return entries
}

func (w *writer) dump() (lines []string) {
	for _, e := range w.entries() {
		lines = append(lines, fmt.Sprintf("%s %s %s %q", strings.TrimSuffix(e.DN, suffix), e.Value("entryUUID"), e.Value("entryCSN"), e.Value("description")))
	}
	return lines
}

// change tries a change among few names, so that most of them clash.
func (w *writer) change(t *rapid.T, step int) {
	entries := w.entries()
	anyDN := func() string { return entries[rapid.IntRange(0, len(entries)-1).Draw(t, "entry")].DN }
	anyRDN := func() string { return rapid.SampledFrom([]string{"ou=a", "ou=b"}).Draw(t, "name") }
	var c directory.Change
	switch rapid.IntRange(0, 9).Draw(t, "kind") {
	case 0, 1, 2:
		c = unit(anyRDN() + "," + anyDN())
	case 3:
		c = directory.Modify(anyDN(), directory.ReplaceValues("description", fmt.Sprint(step)))
	case 4:
		c = directory.Delete(anyDN())
	case 5:
		c = directory.Rename(anyDN(), anyRDN())
	default:
		c = directory.Move(anyDN(), anyDN())
		c.NewRDN, c.DeleteOldRDN = anyRDN(), true
	}
	if c.DN == suffix {
		return
	}
	if err := w.propose(Request{Changes: []directory.Change{c}}); err == nil {
		t.Logf("SID %d: %v %s %s %s", w.sid, c.Op, c.DN, c.NewRDN, c.NewParent)
		w.catchUp()
	} else if refusalOf(err) == nil {
		t.Fatal(err)
	}
}

// settle lets all follow each other until they are quiet, and requires them to be equal then.
func settle(t *rapid.T, mesh []*writer) {
	for round, busy := 0, true; busy; round++ {
		if busy = false; round == 20 {
			t.Fatalf("the groups keep repairing each other's repairs")
		}
		for _, w := range mesh {
			for _, provider := range mesh {
				busy = provider != w && w.follow(provider) || busy
			}
		}
	}
	for _, w := range mesh {
		if first, own := mesh[0].dump(), w.dump(); !slices.Equal(first, own) {
			t.Fatalf("SID 1 holds\n%s\nand SID %d\n%s", strings.Join(first, "\n"), w.sid, strings.Join(own, "\n"))
		}
	}
}

func TestWritersThatClashConverge(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		mesh := newMesh(t, rapid.IntRange(2, 3).Draw(t, "writers"))
		mesh[0].write(directory.Add(suffix, attr("objectClass", "domain")))
		for _, rdns := range []string{"ou=a", "ou=b", "ou=a,ou=a", "ou=b,ou=a", "ou=a,ou=b", "ou=a,ou=a,ou=a"} {
			mesh[0].write(unit(rdns + "," + suffix))
		}
		settle(t, mesh)
		step := 0
		anyWriter := func(t *rapid.T) *writer { return mesh[rapid.IntRange(0, len(mesh)-1).Draw(t, "writer")] }
		change := func(t *rapid.T) {
			step++
			anyWriter(t).change(t, step)
		}
		t.Repeat(map[string]func(*rapid.T){
			"change": change, "change too": change, "change as well": change,
			"follow": func(t *rapid.T) {
				if w, provider := anyWriter(t), anyWriter(t); w != provider {
					t.Logf("SID %d follows SID %d", w.sid, provider.sid)
					w.follow(provider)
				}
			},
		})
		settle(t, mesh)
		for _, w := range mesh {
			requireSound(t, w.Store)
		}
	})
}
