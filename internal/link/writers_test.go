package link_test

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
)

// quiet waits until writers hold the same entries and vouch for all that each has written.
func quiet(t *testing.T, sites ...*site) {
	t.Helper()
	servers := make([]server, len(sites))
	for i, s := range sites {
		servers[i] = s
	}
	await(t, func() string {
		return cmp.Or(unsettled(len(sites[0].context()), sites...), differences("", servers...), unsettled(len(sites[0].context()), sites...))
	})
}

func TestConflictsEndAlikeInEitherOrder(t *testing.T) {
	effort.Long(t)
	for name, c := range map[string]struct {
		earlier, later []directory.Change
		// has lists names with their descriptions, lacks names, and lost what the earlier writer keeps.
		has   map[string]string
		lacks []string
		lost  []string
	}{
		"two modifies": {
			earlier: []directory.Change{set("cn=x", "earlier")}, later: []directory.Change{set("cn=x", "later")},
			has: map[string]string{"cn=x": "later"}, lost: []string{"cn=x earlier"},
		},
		"a delete and then a modify": {
			earlier: []directory.Change{del("cn=x")}, later: []directory.Change{set("cn=x", "later")},
			has: map[string]string{"cn=x": "later"}, lost: []string{"cn=x deleted"},
		},
		"a modify and then a delete": {
			earlier: []directory.Change{set("cn=x", "earlier")}, later: []directory.Change{del("cn=x")},
			lacks: []string{"cn=x"}, lost: []string{"cn=x earlier"},
		},
		"two adds of one name": {
			earlier: []directory.Change{add("ou=new", says("earlier")), add("cn=1,ou=new", says("1"))},
			later:   []directory.Change{add("ou=new", says("later")), add("cn=2,ou=new", says("2"))},
			has:     map[string]string{"ou=new": "later", "cn=1,ou=new": "1", "cn=2,ou=new": "2"}, lost: []string{"ou=new earlier"},
		},
		"a child under a deleted parent": {
			earlier: []directory.Change{add("cn=1,ou=a", says("1"))}, later: []directory.Change{del("ou=a")},
			has: map[string]string{"ou=a": "", "cn=1,ou=a": "1"},
		},
		"a child under a renamed parent": {
			earlier: []directory.Change{rename("ou=a", "ou=c")}, later: []directory.Change{add("cn=1,ou=a", says("1"))},
			has: map[string]string{"cn=1,ou=c": "1"}, lacks: []string{"ou=a"},
		},
		"crossing moves": {
			earlier: []directory.Change{set("ou=a", "a"), move("ou=a", "ou=b")}, later: []directory.Change{set("ou=b", "b"), move("ou=b", "ou=a")},
			has: map[string]string{"ou=a": "a", "ou=b,ou=a": "b"}, lost: []string{"ou=a a"},
		},
	} {
		for _, earlierFirst := range []bool{true, false} {
			t.Run(fmt.Sprint(name, " ", earlierFirst), func(t *testing.T) {
				t.Parallel()
				a, b := pair(t)
				a.write(tree("cn=x", "ou=a", "ou=b")...)
				quiet(t, a, b)
				b.write(set("", "both have written"))
				quiet(t, a, b)
				a.pause("b")
				b.pause("a")
				a.write(c.earlier...)
				b.write(c.later...)
				if earlierFirst {
					b.resume("a")
					b.awaitFollowing("a")
				}
				a.resume("b")
				a.awaitFollowing("b")
				b.resume("a")
				quiet(t, a, b)
				for rdns, value := range c.has {
					if e := a.entry(rdns); e.DN == "" || e.Value("description") != value {
						t.Errorf("%s is %v; there are %v", rdns, e, a.dump("").names())
					}
				}
				if slices.ContainsFunc(c.lacks, a.has) {
					t.Errorf("there are %v", a.dump("").names())
				}
				if lost := slices.Compact(slices.Sorted(slices.Values(append(losers(a), losers(b)...)))); !slices.Equal(lost, c.lost) {
					t.Errorf("the conflicts are %q and %q, and not %q", losers(a), losers(b), c.lost)
				}
			})
		}
	}
}

func TestTakingTurnsIsNoConflict(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.write(tree("cn=x")...)
	for i := range 6 {
		writer, other := []*site{a, b}[i%2], []*site{b, a}[i%2]
		quiet(t, a, b)
		other.pause(map[*site]string{a: "b", b: "a"}[other])
		writer.write(set("cn=x", strconv.Itoa(i)))
		other.resume(map[*site]string{a: "b", b: "a"}[other])
	}
	if quiet(t, a, b); len(a.conflicts())+len(b.conflicts()) > 0 {
		t.Errorf("the conflicts are %q and %q", losers(a), losers(b))
	}
}

// write is one version that a group has made. Its description lists every version that it follows from.
type write struct{ uuid, lineage string }

// mesh is three groups that write and follow each other, and a forwarding one that follows the first.
type mesh struct {
	t       *testing.T
	random  *rand.Rand
	writers []*site
	writes  []write
	// deleted holds the last description of each entry that a group deleted on purpose.
	deleted []write
}

func (m *mesh) act(step int) {
	i := m.random.IntN(len(m.writers))
	s, other := m.writers[i], strconv.Itoa((i+1+m.random.IntN(2))%3)
	switch roll := m.random.IntN(100); {
	case roll < 14:
		s.pause(other)
	case roll < 22:
		s.resume(other)
		s.awaitFollowing(other)
	case roll < 24:
		s.reload(other)
	case roll < 26:
		s.restart()
	default:
		m.change(s, step)
	}
}

func (m *mesh) change(s *site, step int) {
	entries := s.search(directory.Query{Attributes: []string{"*", "+"}})
	slices.SortFunc(entries, func(a, b directory.Entry) int { return strings.Compare(a.DN, b.DN) })
	e, target := entries[m.random.IntN(len(entries))], entries[m.random.IntN(len(entries))]
	rdn, lineage := fmt.Sprintf("ou=%c", 'a'+m.random.IntN(3)), fmt.Sprintf("%s/%d.", e.Value("description"), step)
	// The condition keeps the lineage true when a link changes the entry meanwhile.
	unchanged := fmt.Sprintf("(&(entryUUID=%s)(entryCSN=%s))", e.Value("entryUUID"), e.Value("entryCSN"))
	changes, made := []directory.Change{directory.Modify(e.DN, directory.ReplaceValues("description", lineage)).If(unchanged)}, write{e.Value("entryUUID"), lineage}
	switch roll := m.random.IntN(10); {
	case roll < 3 || e.Value("structuralObjectClass") == "glue":
		made = write{lineage: fmt.Sprintf("/%d.", step)}
		changes = []directory.Change{directory.Add(rdn+","+e.DN, directory.Attr("objectClass", "organizationalUnit"), says(made.lineage))}
	case roll < 5:
		changes = []directory.Change{directory.Delete(e.DN).If(unchanged)}
	case roll < 6:
		changes = append(changes, directory.Rename(e.DN, rdn))
	case roll < 8:
		changes = append(changes, directory.Move(e.DN, target.DN))
	}
	if e.DN == suffix && changes[0].Op == directory.OpDelete {
		return
	}
	switch err := s.try(changes...); {
	case errors.As(err, new(*directory.Error)):
	case err != nil:
		m.t.Fatal(err)
	case changes[0].Op == directory.OpDelete:
		m.t.Logf("%d: SID %d deletes %s", step, s.sid, e.DN)
		m.deleted = append(m.deleted, write{made.uuid, e.Value("description")})
	default:
		m.t.Logf("%d: SID %d: %+v", step, s.sid, changes)
		m.writes = append(m.writes, made)
	}
}

// vanished returns the versions that nothing accounts for: no entry, deliberate delete or conflict follows from them.
func vanished(writes []write, accounted []string) (lost []write) {
	for _, w := range writes {
		if !slices.ContainsFunc(accounted, func(lineage string) bool { return strings.HasPrefix(lineage, w.lineage) }) {
			lost = append(lost, w)
		}
	}
	return lost
}

func TestVanishedNoticesALostVersion(t *testing.T) {
	writes := []write{{lineage: "/1."}, {lineage: "/1./2."}, {lineage: "/1./3."}}
	if lost := vanished(writes, []string{"/1./3."}); !slices.Equal(lost, writes[1:2]) {
		t.Errorf("got %v", lost)
	}
}

var (
	seeds     = flag.Uint64("seeds", 4, "how many seeds the test of three writers runs")
	firstSeed = flag.Uint64("seed", 1, "the first of them")
)

func TestThreeWritersConverge(t *testing.T) { eachSeed(t, *seeds) }

func TestThreeMergingWritersConverge(t *testing.T) { eachSeed(t, max(1, *seeds/2), merging) }

func eachSeed(t *testing.T, count uint64, options ...func(*env.Link)) {
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			variant(t, seed == *firstSeed)
			threeWriters(t, seed, options)
		})
	}
}

func threeWriters(t *testing.T, seed uint64, options []func(*env.Link)) {
	m := &mesh{t: t, random: rand.New(rand.NewPCG(seed, 0)), writers: []*site{newSite(t, 1), newSite(t, 2), newSite(t, 3)}}
	eachLink := func(do func(s, provider *site, name string)) {
		for _, s := range m.writers {
			for j, provider := range m.writers {
				if provider != s {
					do(s, provider, strconv.Itoa(j))
				}
			}
		}
	}
	m.writers[0].write(tree("ou=a", "ou=b", "ou=a,ou=b")...)
	eachLink(func(s, provider *site, name string) { s.follow(name, provider, options...) })
	forwarder := newSite(t, 0)
	forwarder.follow("0", m.writers[0])
	everybody := append(slices.Clone(m.writers), forwarder)
	quiet(t, everybody...)
	for step := range 300 {
		if m.act(step); step%100 == 99 {
			eachLink(func(s, _ *site, name string) { s.resume(name) })
			quiet(t, everybody...)
		}
	}
	var accounted []string
	for _, e := range forwarder.search(directory.Query{}) {
		accounted = append(accounted, e.Value("description"))
	}
	for _, d := range m.deleted {
		accounted = append(accounted, d.lineage)
	}
	conflicts := 0
	for _, s := range m.writers {
		for _, c := range s.conflicts() {
			accounted, conflicts = append(accounted, directory.Entry{Attributes: c.Change.Attributes}.Value("description")), conflicts+1
			for _, mod := range c.Change.Mods {
				accounted = append(accounted, mod.Values...)
			}
		}
	}
	if lost := vanished(m.writes, accounted); len(lost) > 0 {
		t.Errorf("of %d versions these are neither stored nor among the %d conflicts: %v", len(m.writes), conflicts, lost)
	}
	t.Logf("%d versions, %d conflicts, %d entries", len(m.writes), conflicts, len(forwarder.dump("")))
	for _, s := range everybody {
		s.Verify()
	}
}
