package poll

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/internal/store/layout"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// listingOf gives each name the ID of its place in the list. An empty name is left out.
func listingOf(names ...string) Listing {
	l := Listing{}
	for i, name := range names {
		if id := (layout.UUID{byte(i + 1)}); name != "" {
			l[id] = Item{ID: id, Name: name}
		}
	}
	return l
}

func never(Item) bool { return false }

func TestCompare(t *testing.T) {
	ours := listingOf("o", "a,o", "b,o", "x,a,o")
	for name, test := range map[string]struct {
		theirs         Listing
		fetch, missing string
	}{
		"idle":                       {ours, "", ""},
		"parents first":              {listingOf("o", "a,o", "b,o", "x,a,o", "z,y,o", "y,o"), "y,o z,y,o", ""},
		"children first":             {listingOf("o", "", "b,o"), "", "x,a,o a,o"},
		"a subtree moves by its top": {listingOf("o", "a,b,o", "b,o", "x,a,b,o"), "a,b,o", ""},
		"same name, other parent":    {listingOf("o", "b,o", "a,o", "x,a,o"), "a,o b,o x,a,o", ""},
		"parent is filtered out":     {listingOf("o", "", "b,o", "x,c,o"), "x,c,o", "a,o"},
	} {
		names := func(items []Item) string {
			var all []string
			for _, item := range items {
				all = append(all, item.Name)
			}
			return strings.Join(all, " ")
		}
		if plan := Compare(test.theirs, ours, never); names(plan.Fetch) != test.fetch || names(plan.Missing) != test.missing {
			t.Errorf("%s: fetches %q, and misses %q", name, names(plan.Fetch), names(plan.Missing))
		}
	}
}

var errCut = errors.New("the connection was cut")

// world is a provider that changes and fails between any two reads, with a copy of it.
type world struct {
	t *rapid.T
	// now is the copy's clock, and the provider's is skew ahead of it.
	now           time.Time
	skew          time.Duration
	csns, busy    bool
	last          directory.CSN
	added, writes int
	fetches       int
	theirs, ours  map[layout.UUID]Fetched
}

func (w *world) ids() []layout.UUID {
	return slices.SortedFunc(maps.Keys(w.theirs), func(a, b layout.UUID) int { return strings.Compare(w.theirs[a].Name, w.theirs[b].Name) })
}

func (w *world) write(id layout.UUID, name string) {
	w.writes++
	e := Fetched{Item{ID: id, Name: name}, directory.Entry{Attributes: []directory.Attribute{directory.Attr("n", fmt.Sprint(w.writes))}}}
	if w.last = w.last.Next(w.now.Add(w.skew), 1); w.csns {
		e.CSN = w.last
	} else {
		e.Modified = w.now.Add(w.skew).Truncate(time.Second)
	}
	w.theirs[id] = e
}

func (w *world) meanwhile() error {
	if w.now = w.now.Add(30 * time.Millisecond); !w.busy {
		return nil
	}
	event, name := rapid.IntRange(0, 29).Draw(w.t, "event"), func() string { return fmt.Sprintf("%c%d,o", 'a'+w.writes*7%26, w.writes) }
	switch {
	case event == 29:
		return errCut
	case event == 28 || len(w.theirs) == 0:
		w.added++
		w.write(layout.UUID{byte(w.added), byte(w.added >> 8)}, name())
	case event == 27:
		delete(w.theirs, rapid.SampledFrom(w.ids()).Draw(w.t, "deleted"))
	case event == 26:
		w.write(rapid.SampledFrom(w.ids()).Draw(w.t, "renamed"), name())
	case event < 2:
		id := rapid.SampledFrom(w.ids()).Draw(w.t, "modified")
		w.write(id, w.theirs[id].Name)
	}
	return nil
}

type provider struct{ *world }

// List reads one entry at a time, in the order of names, so a rename can carry one past it.
func (p provider) List() (Listing, error) {
	listing := Listing{}
	for after := ""; ; {
		if err := p.meanwhile(); err != nil {
			return nil, err
		}
		ids := p.ids()
		i := slices.IndexFunc(ids, func(id layout.UUID) bool { return p.theirs[id].Name > after })
		if i < 0 {
			return listing, nil
		}
		listing[ids[i]], after = p.theirs[ids[i]].Item, p.theirs[ids[i]].Name
	}
}

func (p provider) LookUp(items []Item) (Listing, error) {
	found := Listing{}
	for _, item := range items {
		if e, there := p.theirs[item.ID]; there {
			found[e.ID] = e.Item
		}
	}
	return found, p.meanwhile()
}

func (p provider) Fetch(items []Item) (entries []Fetched, err error) {
	for _, item := range items {
		if err := p.meanwhile(); err != nil {
			return nil, err
		}
		if e, there := p.theirs[item.ID]; there {
			entries, p.fetches = append(entries, e), p.fetches+1
		}
	}
	return entries, nil
}

func (w *world) List() (Listing, error) {
	listing := Listing{}
	for id, e := range w.ours {
		listing[id] = e.Item
	}
	return listing, nil
}

func (w *world) Put(e Fetched) error {
	w.ours[e.ID] = e
	return nil
}

func (w *world) Remove(item Item) error {
	if _, there := w.theirs[item.ID]; there {
		w.t.Fatalf("%s is deleted, and the provider has it", item.Name)
	}
	delete(w.ours, item.ID)
	return nil
}

func TestRoundsConvergeAndKeepTheirPromise(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		w := &world{
			t: t, now: time.Unix(1e9, 0).UTC(), skew: rapid.SampledFrom([]time.Duration{0, -time.Minute, time.Minute}).Draw(t, "skew"),
			csns: rapid.Bool().Draw(t, "csns"), theirs: map[layout.UUID]Fetched{}, ours: map[layout.UUID]Fetched{},
		}
		for ; w.added < 6; w.added++ {
			w.write(layout.UUID{byte(w.added), 0, 1}, fmt.Sprintf("m%d,o", w.added))
		}
		var progress Progress
		round := func() {
			r := Round{Provider: provider{w}, Copy: w, Now: func() time.Time { return w.now }, Doubted: progress.Doubts, Spared: never, MassDelete: true}
			if result, _, err := r.Run(); err == nil {
				progress = progress.After(result)
			}
			for id, e := range w.theirs {
				if w.csns && progress.Position.Covers(e.CSN) && w.ours[id].CSN != e.CSN {
					t.Fatalf("%s is advertised without %s of %s", progress.Position, e.CSN, e.Name)
				}
			}
		}
		w.busy = true
		for range rapid.IntRange(1, 12).Draw(t, "rounds") {
			round()
		}
		w.busy = false
		if round(); fmt.Sprint(w.ours) != fmt.Sprint(w.theirs) {
			t.Fatalf("after a quiet round the copy has\n%v, and the provider\n%v", w.ours, w.theirs)
		}
		w.now = w.now.Add(time.Minute + grace)
		round()
		w.fetches = 0
		if round(); w.fetches > 0 {
			t.Fatalf("an idle round fetched %d entries", w.fetches)
		}
		for _, e := range w.theirs {
			if w.csns && !progress.Position.Covers(e.CSN) {
				t.Fatalf("the position %s stays below %s", progress.Position, e.CSN)
			}
		}
	})
}

func TestKeys(t *testing.T) {
	const uuid, unique = "00010203-0405-0607-0809-0a0b0c0d0e0f", "00010203-04050607-08090a0b-0c0d0e0f"
	stamp := directory.Attr("modifytimestamp", "20200102030405Z")
	for want, attributes := range map[Keys][]directory.Attribute{
		{entryUUID, entryCSN}:         {directory.Attr(entryUUID, uuid), directory.Attr(entryCSN, "20200102030405.000000Z#000000#000#000000"), stamp},
		{nsUniqueID, modifyTimestamp}: {directory.Attr(entryUUID, uuid), directory.Attr("nsuniqueid", unique), stamp},
		{entryUUID, modifyTimestamp}:  {directory.Attr(entryUUID, uuid), stamp},
	} {
		e := directory.Entry{Attributes: attributes}
		keys, errKeys := chooseKeys(e)
		item, err := keys.Read(e)
		if keys != want || errors.Join(errKeys, err) != nil || keys.spell(item.ID) != e.Value(want.ID) || item.Version == (Version{}) {
			t.Errorf("%v: got %v and %+v: %v, %v", want, keys, item, errKeys, err)
		}
	}
	if keys, err := chooseKeys(directory.Entry{Attributes: []directory.Attribute{stamp}}); err == nil {
		t.Errorf("chose %v with no ID", keys)
	}
}

func TestNamesFollowTheNumbersOf389(t *testing.T) {
	entry := func(dn, number, parent string) directory.Entry {
		return directory.Entry{DN: dn, Attributes: []directory.Attribute{directory.Attr(nsUniqueID, dn), directory.Attr(entryID, number), directory.Attr(parentID, parent)}}
	}
	keys := Keys{nsUniqueID, modifyTimestamp}
	entries := []directory.Entry{entry("ou=new,o=x", "2", "1"), entry("cn=a,ou=old,o=x", "3", "2"), entry("cn=b,cn=c,o=x", "4", "5"), entry("cn=c,cn=b,o=x", "5", "4")}
	for i, want := range []string{"ou=new,o=x", "cn=a,ou=new,o=x", "cn=b,cn=c,o=x"} {
		if got := lineageOf(entries, keys).name(entries[i]); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	if l := lineageOf(append(entries, entry("o=y,o=x", "2", "0")), keys); l != nil {
		t.Errorf("the numbers of two databases were trusted: %v", l)
	}
}
