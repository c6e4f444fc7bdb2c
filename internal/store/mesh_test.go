package store

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/linked/merge"
	pb "github.com/repnode/repnode/proto"
)

// site is the store of a group that follows others, with no network in between.
// That makes conflicts a hundred times cheaper than between nodes, and lets them be shrunk.
type site struct {
	*master
	sid directory.SID
	// providers is in the order of the links.
	providers []*site
	// has is how far it has taken each provider's changes.
	has map[*site]feed.Position
	// earlier holds views that its history must lead back to.
	earlier []*View
	// compares counts the times that a link has asked to compare every entry.
	compares int
}

// mesh is writers that all follow each other, and last a group that only copies the first.
type mesh struct {
	sites []*site
	// A version's description lists all versions that it follows from.
	written, deleted []string
	now              time.Time
}

// linking says whether one site follows another, and whether that link merges.
type linking func(consumer, provider directory.SID) (follows, merges bool)

func wholeEntries(_, _ directory.SID) (follows, merges bool) { return true, false }

func newMesh(t tester, writers int, links linking) *mesh {
	m := &mesh{now: epoch}
	for i := range writers + 1 {
		s := &site{master: newMaster(t), sid: directory.SID((i + 1) % (writers + 1)), has: map[*site]feed.Position{}}
		s.planner = s.NewPlanner(m.tick)
		s.configure(&pb.ConfigChange{Sid: new(uint32(s.sid))})
		s.upgrade()
		s.keepHistory()
		m.sites = append(m.sites, s)
	}
	for _, s := range m.sites {
		for _, provider := range m.sites[:writers] {
			if follows, merges := links(s.sid, provider.sid); provider != s && (s.sid != 0 && follows || s.sid == 0 && provider.sid == 1) {
				s.providers = append(s.providers, provider)
				s.configure(&pb.ConfigChange{AddLink: &pb.LinkDefinition{Name: fmt.Sprint(provider.sid), Urls: []string{"ldap://127.0.0.1"}, Merge: merges}})
			}
		}
	}
	return m
}

func (m *mesh) tick() time.Time {
	m.now = m.now.Add(time.Millisecond)
	return m.now
}

// follow takes what a link's provider has to tell, and reports whether that was anything.
func (s *site) follow(link int) bool { return s.refresh(link, false) }

// refresh is follow that may ask for every entry.
func (s *site) refresh(link int, compare bool) bool {
	provider := s.providers[link]
	theirs, ours := provider.view(), s.view()
	defer theirs.Close()
	defer ours.Close()
	stored, seen := ours.Ledger().Links()[link], theirs.Ledger().Suffix(theirs.Newest())
	query := feed.Query{Selection: Selection{Base: suffix, Attributes: []string{"*", "+"}}, Consumer: s.sid, Peer: true, Merges: stored.Definition.Merge}
	if compare = compare || stored.State.Compare; compare {
		query.Consumer = 0
	}
	offer, err := theirs.Feed(query)
	check(s.t, err)
	var changes []feed.Change
	take := func(c feed.Change) error {
		changes = append(changes, c)
		return nil
	}
	if !compare {
		err = offer.Changes(s.t.Context(), feed.Since{At: new(s.has[provider])}, take)
	}
	if compare || errors.Is(err, feed.ErrExpired) {
		err = errors.Join(offer.Tombstones(s.t.Context(), take), offer.All(s.t.Context(), nil, take))
	}
	check(s.t, err)
	batch := merge.Batch{
		Source:  merge.Source{Link: stored.Link, SID: s.sid, Peer: true, Seen: seen, Compare: compare},
		Changes: changes, Backlog: new(merge.Backlog), State: proto.CloneOf(stored.State), Closing: proto.CloneOf(stored.State),
	}
	batch.Closing.Compare = false
	batch.Closing.Position, batch.Closing.Determined, batch.Closing.ProviderSid = seen.String(), true, new(uint32(provider.sid))
	for closed := false; !closed; batch.Changes, batch.Settle = nil, true {
		plan, outcome, err := s.planner.PlanMerge(batch)
		if check(s.t, err); plan != nil {
			s.accept(plan)
			s.catchUp()
		}
		for _, unfit := range outcome.Unfit {
			s.t.Fatalf("SID %d: %v", s.sid, unfit)
		}
		closed = outcome.Closed
	}
	if batch.Closing.Compare {
		s.compares++
	}
	s.has[provider] = offer.Position()
	return len(changes) > 0 || batch.Closing.Compare
}

func (s *site) entries() []directory.Entry {
	view := s.view()
	defer view.Close()
	entries := collect(s.t, view.Search(s.t.Context(), directory.Query{Attributes: []string{"*", "entryUUID", "entryCSN"}}))
	slices.SortFunc(entries, func(a, b directory.Entry) int { return strings.Compare(a.DN, b.DN) })
	return entries
}

func (s *site) dump() (lines []string) {
	for _, e := range s.entries() {
		lines = append(lines, fmt.Sprintf("%s %s %s %q", strings.TrimSuffix(e.DN, suffix), e.Value("entryUUID"), e.Value("entryCSN"), content(e)))
	}
	return lines
}

// content words the user attributes of an entry, whatever their order.
func content(e directory.Entry) (values []string) {
	for _, a := range e.Attributes {
		for _, value := range a.Values {
			if !strings.HasPrefix(a.Name, "entry") {
				values = append(values, a.Name+"="+strings.TrimSuffix(value, ","+suffix))
			}
		}
	}
	slices.Sort(values)
	return values
}

// descriptions lists those of the entries and of the conflicts.
func (s *site) descriptions() (all []string) {
	for _, e := range s.entries() {
		all = append(all, e.Value("description"))
	}
	view := s.view()
	defer view.Close()
	for _, conflict := range collect(s.t, view.Conflicts()) {
		for _, a := range conflict.Attributes {
			if a.Name == "description" {
				all = append(all, string(a.Values[0]))
			}
		}
	}
	return all
}

// change tries a change among few names, so that most of them clash.
func (m *mesh) change(t *rapid.T) {
	s := m.sites[rapid.IntRange(0, len(m.sites)-2).Draw(t, "writer")]
	entries := s.entries()
	anyEntry := func() directory.Entry { return entries[rapid.IntRange(0, len(entries)-1).Draw(t, "entry")] }
	e, rdn, step := anyEntry(), rapid.SampledFrom([]string{"ou=a", "ou=b"}).Draw(t, "name"), fmt.Sprintf("/%d.", len(m.written))
	record, lineage := &m.written, e.Value("description")+step
	changes := []directory.Change{directory.Modify(e.DN, directory.ReplaceValues("description", lineage))}
	switch kind := rapid.IntRange(0, 9).Draw(t, "kind"); {
	case kind < 3 || e.DN == suffix:
		changes[0], lineage = unit(rdn+","+e.DN), step
		// An add may replace glue.
		if i := slices.IndexFunc(entries, func(e directory.Entry) bool { return e.DN == changes[0].DN }); i >= 0 {
			lineage = entries[i].Value("description") + step
		}
		changes[0].Attributes = append(changes[0].Attributes, attr("description", lineage))
	case kind == 3:
	case kind == 4:
		changes[0], record, lineage = directory.Delete(e.DN), &m.deleted, e.Value("description")
	case kind == 5:
		changes = append(changes, directory.Rename(e.DN, rdn))
	default:
		changes = append(changes, directory.Move(e.DN, anyEntry().DN))
		changes[1].NewRDN, changes[1].DeleteOldRDN = rdn, true
	}
	if err := s.propose(Request{Changes: changes}); err == nil {
		c := changes[len(changes)-1]
		t.Logf("SID %d, %s: %v %s %s %s", s.sid, lineage, c.Op, c.DN, c.NewRDN, c.NewParent)
		*record = append(*record, lineage)
		s.catchUp()
	} else if refusalOf(err) == nil {
		t.Fatal(err)
	}
}

func (m *mesh) follow(t *rapid.T) {
	s := m.sites[rapid.IntRange(0, len(m.sites)-1).Draw(t, "consumer")]
	link := rapid.IntRange(0, len(s.providers)-1).Draw(t, "link")
	t.Logf("SID %d follows SID %d", s.sid, s.providers[link].sid)
	s.follow(link)
}

func (m *mesh) keepViews() {
	for _, s := range m.sites {
		s.earlier = append(s.earlier, s.view())
	}
}

// settle lets all follow until they are quiet, and requires them to be equal then.
func (m *mesh) settle(t tester) {
	for round, busy := 0, true; busy; round++ {
		if busy = false; round == 20 {
			t.Fatalf("the groups keep repairing each other's repairs")
		}
		for _, s := range m.sites {
			for link := range s.providers {
				busy = s.follow(link) || busy
			}
		}
	}
	for _, s := range m.sites {
		if first, own := m.sites[0].dump(), s.dump(); !slices.Equal(first, own) {
			t.Fatalf("SID 1 holds\n%s\nand SID %d\n%s", strings.Join(first, "\n"), s.sid, strings.Join(own, "\n"))
		}
	}
}

func TestWritersThatClashConverge(t *testing.T) {
	clash(t, func(*rapid.T) bool { return false })
}

func TestWritersThatClashConvergeIfSomeMerge(t *testing.T) {
	clash(t, func(t *rapid.T) bool { return rapid.IntRange(0, 4).Draw(t, "whole") < 4 })
}

func clash(t *testing.T, merges func(*rapid.T) bool) {
	seeded.Check(t, func(t *rapid.T) {
		m := newMesh(t, rapid.IntRange(2, 3).Draw(t, "writers"), func(_, _ directory.SID) (bool, bool) { return true, merges(t) })
		m.sites[0].write(directory.Add(suffix, attr("objectClass", "domain")))
		for _, rdns := range []string{"ou=a", "ou=b", "ou=a,ou=a", "ou=b,ou=a", "ou=a,ou=b", "ou=a,ou=a,ou=a"} {
			m.sites[0].write(unit(rdns + "," + suffix))
		}
		m.settle(t)
		m.keepViews()
		t.Repeat(map[string]func(*rapid.T){"change": m.change, "change too": m.change, "follow": m.follow})
		m.keepViews()
		m.settle(t)
		accounted := m.deleted
		for _, s := range m.sites {
			requireFindable(t, s.view())
			for _, then := range s.earlier {
				equalList(t, exported(t, rewound(t, s.Store, then.Position().VLSN), nil), exported(t, then, nil)...)
			}
			requireSound(t, s.Store)
			accounted = append(accounted, s.descriptions()...)
		}
		for _, version := range m.written {
			if !slices.ContainsFunc(accounted, func(lineage string) bool { return strings.HasPrefix(lineage, version) }) {
				t.Fatalf("version %s is neither stored, nor deleted on purpose, nor among the conflicts", version)
			}
		}
	})
}
