package store

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
)

// edit is one write to one of the shared entries. Writes are numbered in the order of their CSNs.
type edit struct {
	entry int
	mods  []directory.Mod
	// name is set if the write gives the entry its cn.
	name string
}

// plainEntry is the model: what is left if all writes that a site has heard of are made in turn, with no checks.
type plainEntry struct {
	name string
	// added and removed hold the number of each value's last write, by attribute.
	added, removed map[string]map[string]int
}

func replayEdits(edits []edit, heard map[int]bool, entry int) plainEntry {
	p := plainEntry{added: map[string]map[string]int{}, removed: map[string]map[string]int{}}
	for n, e := range edits {
		if !heard[n] || e.entry != entry {
			continue
		}
		p.name = cmp.Or(e.name, p.name)
		for _, mod := range e.mods {
			if p.added[mod.Name] == nil || mod.Op == directory.ModReplace {
				p.added[mod.Name], p.removed[mod.Name] = map[string]int{}, map[string]int{}
			}
			to, from := p.added[mod.Name], p.removed[mod.Name]
			if mod.Op == directory.ModDelete {
				to, from = from, to
			}
			for _, value := range mod.Values {
				to[value] = n
				delete(from, value)
			}
		}
	}
	return p
}

func lastWritten(values map[string]int) []string {
	all := slices.SortedFunc(maps.Keys(values), func(a, b string) int { return cmp.Or(values[a]-values[b], strings.Compare(a, b)) })
	return all[max(0, len(all)-1):]
}

// valid applies the rules of docs/links.md, for the few classes and attributes that the test uses.
func (p plainEntry) valid() map[string][]string {
	shown := map[string][]string{}
	for name, values := range p.added {
		if shown[name] = slices.Collect(maps.Keys(values)); name == "displayName" || name == "shadowMax" {
			shown[name] = lastWritten(values)
		}
	}
	if !slices.Contains(shown["cn"], p.name) {
		shown["cn"] = append(shown["cn"], p.name)
	}
	if len(p.added["uid"])+len(p.removed["uid"]) == 0 {
		shown["objectClass"] = slices.DeleteFunc(shown["objectClass"], func(class string) bool { return class == "shadowAccount" })
	}
	for class, required := range map[string]string{"inetOrgPerson": "sn", "shadowAccount": "uid"} {
		if slices.Contains(shown["objectClass"], class) && len(shown[required]) == 0 {
			shown[required] = lastWritten(p.removed[required])
		}
	}
	if !slices.Contains(shown["objectClass"], "shadowAccount") {
		delete(shown, "shadowMax")
	}
	return shown
}

// understood returns a write to p as the other sites take it. Its writer means the entry that it saw.
func (p plainEntry) understood(e edit, after directory.Entry) edit {
	touches := func(name string) bool {
		return slices.ContainsFunc(e.mods, func(m directory.Mod) bool { return m.Name == name })
	}
	mods, shown := slices.Clone(e.mods), p.valid()
	for _, name := range slices.Sorted(maps.Keys(p.added)) {
		if e.name == "" && !touches("objectClass") && !touches(name) && name != "objectClass" {
			continue
		}
		for _, value := range slices.Concat(shown[name], slices.Collect(maps.Keys(p.added[name]))) {
			if _, added := p.added[name][value]; added == slices.Contains(shown[name], value) {
				continue
			} else if slices.Contains(after.Values(name), value) {
				mods = append(mods, directory.AddValues(name, value))
			} else if !slices.ContainsFunc(e.mods, func(m directory.Mod) bool { return m.Name == name && m.Op == directory.ModReplace }) {
				mods = append(mods, directory.DeleteValues(name, value))
			}
		}
	}
	if touches("userPassword") {
		mods = append(mods, directory.ReplaceValues("userPassword", after.Values("userPassword")...))
	}
	e.mods = mods
	return e
}

// editors is three sites that merge, and one that copies the first, with the model beside them.
type editors struct {
	*mesh
	t      *testing.T
	random *rand.Rand
	edits  []edit
	heard  map[*site]map[int]bool
	uuids  []string
	// unmodelled is set if things happen of which the model knows nothing.
	unmodelled bool
}

func member(i int) string { return fmt.Sprintf("uid=m%d,%s", i, suffix) }

func (x *editors) seed() {
	first := x.sites[0]
	first.write(directory.Add(suffix, attr("objectClass", "domain")))
	var many []string
	for i := range 40 {
		many = append(many, member(i))
	}
	for i, attributes := range [][]directory.Attribute{
		{attr("objectClass", "inetOrgPerson"), attr("cn", "p0"), attr("sn", "0", "1"), attr("userPassword", "0")},
		{attr("objectClass", "groupOfNames"), attr("cn", "q0"), attr("member", many[:2]...)},
		{attr("objectClass", "groupOfNames"), attr("cn", "r0"), attr("member", many...)},
	} {
		e := edit{entry: i, name: attributes[1].Values[0]}
		for _, a := range attributes {
			e.mods = append(e.mods, directory.ReplaceValues(a.Name, a.Values...))
		}
		dn := "cn=" + e.name + "," + suffix
		first.write(directory.Add(dn, attributes...))
		x.heard[first][i], x.edits, x.uuids = true, append(x.edits, e), append(x.uuids, first.get(dn, "entryUUID").Value("entryUUID"))
	}
}

func (x *editors) find(s *site, entry int) directory.Entry {
	view := s.view()
	defer view.Close()
	for _, e := range collect(x.t, view.Search(x.t.Context(), directory.Query{Filter: "(entryUUID=" + x.uuids[entry] + ")"})) {
		return e
	}
	return directory.Entry{}
}

func (x *editors) anyMod(entry int) directory.Mod {
	name := []string{"cn", "sn", "sn", "title", "displayName", "displayName", "userPassword", "uid", "shadowMax"}[x.random.IntN(9)]
	value := func() string { return fmt.Sprint(x.random.IntN(3)) }
	if entry > 0 {
		name, value = "member", func() string { return member(x.random.IntN(3) + 38*x.random.IntN(entry)) }
	} else if name == "cn" {
		value = func() string { return fmt.Sprint("p", x.random.IntN(3)) }
	}
	switch roll := x.random.IntN(20); {
	case roll < 8:
		return directory.AddValues(name, value())
	case roll < 17:
		return directory.DeleteValues(name, value())
	case roll < 18:
		return directory.ReplaceValues(name)
	case entry == 2:
		var many []string
		for i := range 36 {
			many = append(many, member(i+roll%2))
		}
		return directory.ReplaceValues(name, many...)
	}
	return directory.ReplaceValues(name, value())
}

func (x *editors) write() {
	s, e := x.sites[x.random.IntN(3)], edit{entry: max(0, x.random.IntN(5)-2)}
	was := x.find(s, e.entry)
	if was.DN == "" {
		return
	}
	name, _, _ := strings.Cut(was.DN[len("cn="):], ",")
	model, roll := replayEdits(x.edits, x.heard[s], e.entry), x.random.IntN(16)
	switch e.mods = []directory.Mod{x.anyMod(e.entry)}; {
	case roll == 0:
		if e.name = fmt.Sprint(name[:1], x.random.IntN(3)); e.name == name {
			return
		}
		e.mods = []directory.Mod{directory.DeleteValues("cn", name), directory.AddValues("cn", e.name)}
	case roll < 3 && e.entry == 0:
		e.mods = []directory.Mod{directory.AddValues("objectClass", "shadowAccount"), directory.ReplaceValues("uid", "1")}[:roll]
	case roll < 5 && e.entry == 0:
		e.mods = []directory.Mod{directory.DeleteValues("objectClass", "shadowAccount"), directory.ReplaceValues("shadowMax"), directory.ReplaceValues("uid")}[:roll-1]
	case roll < 8:
		if more := x.anyMod(e.entry); more.Name != e.mods[0].Name {
			e.mods = append(e.mods, more)
		}
	}
	change := directory.Modify(was.DN, e.mods...)
	if e.name != "" {
		change = directory.Rename(was.DN, "cn="+e.name)
	}
	if err := s.propose(Request{Changes: []directory.Change{change}}); refusalOf(err) != nil {
		return
	} else if check(x.t, err); testing.Verbose() {
		x.t.Logf("%d: SID %d, entry %d: %q %v", len(x.edits), s.sid, e.entry, e.name, e.mods)
	}
	s.catchUp()
	x.heard[s][len(x.edits)], x.edits = true, append(x.edits, model.understood(e, x.find(s, e.entry)))
	x.compare(s)
}

func (x *editors) deliver(s *site, link int, reload bool) {
	if testing.Verbose() {
		x.t.Logf("SID %d follows SID %d", s.sid, s.providers[link].sid)
	}
	s.refresh(link, reload)
	maps.Copy(x.heard[s], x.heard[s.providers[link]])
	x.compare(s)
}

func (x *editors) compare(s *site) {
	for entry := range x.uuids {
		model := replayEdits(x.edits, x.heard[s], entry)
		if model.name == "" || x.unmodelled {
			continue
		}
		var want directory.Entry
		for name, values := range model.valid() {
			want.Attributes = append(want.Attributes, attr(name, values...))
		}
		if got := x.find(s, entry); got.DN != "cn="+model.name+","+suffix || !slices.Equal(content(got), content(want)) {
			x.t.Fatalf("SID %d has %s with\n%q\nand the model cn=%s with\n%q", s.sid, got.DN, content(got), model.name, content(want))
		}
	}
}

// crash cuts a site's power, and lets it apply its log again from where its files had come to.
func (x *editors) crash(s *site) {
	if x.random.IntN(2) == 0 {
		check(x.t, s.Flush())
	}
	before, left := s.Store, s.fs.CrashClone(vfs.CrashCloneCfg{})
	s.Store, s.fs = openOn(x.t, left, "store"), left
	s.catchUp()
	equalList(x.t, digestsOf(x.t, s.Store), digestsOf(x.t, before)...)
	s.planner = s.NewPlanner(x.tick)
}

var (
	mergeSeeds     = flag.Uint64("seeds", 16, "how many seeds the test of three merging writers runs")
	firstMergeSeed = flag.Uint64("seed", 1, "the first of them")
)

// eachSeed runs 200 random steps of editors, who must then come to be equal. With odd seeds they form a ring.
func eachSeed(t *testing.T, merges func(*rand.Rand) bool, step func(x *editors, s *site, roll int), end func(x *editors, s *site)) {
	for seed := *firstMergeSeed; seed < *firstMergeSeed+*mergeSeeds && (!effort.Reduced() || seed < *firstMergeSeed+2); seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			x := &editors{t: t, random: rand.New(rand.NewPCG(seed, 0)), heard: map[*site]map[int]bool{}}
			x.mesh = newMesh(t, 3, func(consumer, provider directory.SID) (bool, bool) {
				return seed%2 == 0 || consumer == provider%3+1, merges(x.random)
			})
			for _, s := range x.sites {
				x.heard[s] = map[int]bool{}
			}
			x.seed()
			x.quiet()
			for range 200 {
				step(x, x.sites[x.random.IntN(len(x.sites))], x.random.IntN(100))
			}
			x.quiet()
			for _, s := range x.sites {
				end(x, s)
			}
		})
	}
}

// step leaves a link alone for a while, which is a partition.
func (x *editors) step(s *site, roll int) {
	switch {
	case roll < 1:
		x.crash(s)
	case roll < 25:
		x.deliver(s, x.random.IntN(len(s.providers)), roll < 3)
	default:
		x.write()
	}
}

func TestThreeMergingWritersAgreeWithTheModel(t *testing.T) {
	eachSeed(t, func(*rand.Rand) bool { return true }, (*editors).step, func(x *editors, s *site) {
		equal(x.t, s.compares, 0)
		requireSound(x.t, s.Store)
	})
}

// forgetRemovals expires the marks of all values that have been removed so far.
func (s *site) forgetRemovals() {
	view := s.view()
	defer view.Close()
	keys, err := feed.Expired(view.source().KV, view.Newest().Newest(), 1<<20)
	check(s.t, err)
	if keys = slices.DeleteFunc(keys, func(key []byte) bool { return layout.Space(key[0]) != layout.Removals }); len(keys) > 0 {
		plan, err := s.planner.PlanExpiry(keys)
		check(s.t, err)
		s.accept(plan)
		s.catchUp()
	}
}

func TestMergingWritersConvergeDespiteDeletesExpiryAndWholeEntries(t *testing.T) {
	eachSeed(t, func(r *rand.Rand) bool { return r.IntN(8) > 0 }, func(x *editors, s *site, roll int) {
		switch x.unmodelled = true; {
		case roll < 96:
			x.step(s, roll)
		case roll < 98:
			if testing.Verbose() {
				x.t.Logf("SID %d forgets", s.sid)
			}
			s.forgetRemovals()
		case s.sid != 0:
			if dn := x.find(s, x.random.IntN(3)).DN; dn != "" {
				x.t.Logf("SID %d deletes %s", s.sid, dn)
				s.write(directory.Delete(dn))
			}
		}
	}, func(x *editors, s *site) { requireSound(x.t, s.Store) })
}

func (x *editors) quiet() {
	for range 3 {
		for _, s := range x.sites {
			for link := range s.providers {
				x.deliver(s, link, false)
			}
		}
	}
	x.settle(x.t)
}
