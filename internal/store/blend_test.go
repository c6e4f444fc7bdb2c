package store

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	pb "github.com/repnode/repnode/proto"
)

// twoMerging returns two writers that merge, and have the sample and a group of 40.
func twoMerging(t *testing.T) (m *mesh, a, b *site) {
	m = newMesh(t, 2, func(_, _ directory.SID) (follows, merges bool) { return true, true })
	m.sites[0].write(append(sample(), group(staff, 40))...)
	m.settle(t)
	return m, m.sites[0], m.sites[1]
}

func (m *mesh) configureAll(change *pb.ConfigChange) {
	for _, s := range m.sites {
		s.configure(change)
	}
}

func changeAda(mods ...directory.Mod) directory.Change { return directory.Modify(ada, mods...) }

// sized defines the attribute size, by the last number of its syntax, and a class that allows it.
func sized(rule, syntax string) *pb.SchemaDefinitions {
	return &pb.SchemaDefinitions{
		AttributeTypes: []string{"( 1.3.6.1.4.1.32473.2 NAME 'size' EQUALITY " + rule + " SYNTAX 1.3.6.1.4.1.1466.115.121.1." + syntax + " )"},
		ObjectClasses:  []string{"( 1.3.6.1.4.1.32473.3 NAME 'sized' AUXILIARY MAY size )"},
	}
}

func TestMarksOutliveTheirSchema(t *testing.T) {
	m, a, b := twoMerging(t)
	m.configureAll(&pb.ConfigChange{AddSchema: sized("caseIgnoreMatch", "15")})
	names := &pb.SchemaDefinitions{AttributeTypes: []string{"size"}, ObjectClasses: []string{"sized"}}
	sizes := strings.Fields("Aa Bb Cc Dd Ee Ff")
	a.write(changeAda(directory.AddValues("objectClass", "sized"), directory.AddValues("size", sizes...)), changeAda(directory.DeleteValues("size", sizes...)))
	m.settle(t)
	m.configureAll(&pb.ConfigChange{RemoveSchema: names, AddSchema: sized("caseExactMatch", "15")})
	a.write(changeAda(directory.AddValues("size", sizes...)))
	m.settle(t)
	equalList(t, b.get(ada).Values("size"), sizes...)

	a.write(changeAda(directory.DeleteValues("objectClass", "sized"), directory.ReplaceValues("size")))
	b.write(changeAda(directory.AddValues("size", "hidden")))
	m.settle(t)
	m.configureAll(&pb.ConfigChange{RemoveSchema: names})
	a.write(changeAda(directory.AddValues("title", "Countess")))
	b.write(directory.Rename(ada, "uid=lovelace"))
	m.settle(t)
	equal(t, a.get("uid=lovelace,"+people).Value("title"), "Countess")
}

func TestWhatAddsUpToNoEntryIsWonWhole(t *testing.T) {
	many := func(first int) (mods []directory.Mod) {
		for i := range 600 {
			mods = append(mods, directory.AddValues(fmt.Sprint("title;lang-x", first+i), "t"))
		}
		return mods
	}
	for name, edits := range map[string][2][]directory.Mod{
		"too many attributes": {many(0), many(600)}, "no sn": {{directory.ReplaceValues("sn")}, {directory.ReplaceValues("sn;lang-de")}},
	} {
		m, a, b := twoMerging(t)
		a.write(changeAda(directory.AddValues("sn;lang-de", "Liebelitze")))
		m.settle(t)
		a.write(changeAda(edits[0]...))
		b.write(changeAda(edits[1]...))
		later := content(b.get(ada))
		if m.settle(t); !slices.Equal(content(a.get(ada)), later) || len(collect(t, a.view().Conflicts())) != 1 {
			t.Errorf("%s: the later version has not won, or the earlier is not kept", name)
		}
	}
}

// offered returns what a site has yet to be told by its first link.
func (s *site) offered() (changes []feed.Change) {
	offer, err := s.providers[0].view().Feed(feed.Query{Selection: Selection{Base: suffix}, Peer: true, Merges: true})
	check(s.t, err)
	check(s.t, offer.Changes(s.t.Context(), feed.Since{At: new(s.has[s.providers[0]])}, func(c feed.Change) error {
		changes = append(changes, c)
		return nil
	}))
	return changes
}

func TestMarksThatFitNoMessageAreLeftOut(t *testing.T) {
	effort.Long(t)
	if effort.Reduced() {
		t.Skip("it is all volume")
	}
	m, a, b := twoMerging(t)
	m.configureAll(&pb.ConfigChange{AddSchema: sized("octetStringMatch", "40"), KeepHistoryMicros: new(uint64(0))})
	a.write(changeAda(directory.AddValues("objectClass", "sized")))
	for i := range 4 {
		key := fmt.Sprint(i, strings.Repeat("x", 15<<20))
		a.write(changeAda(directory.AddValues("size", key)))
		a.write(changeAda(directory.DeleteValues("size", key)))
	}
	if b.offered()[0].Marks != nil {
		t.Error("60 MiB of removed values are sent")
	}
	m.settle(t)
	b.write(changeAda(directory.AddValues("title", "Countess")))
	m.settle(t)
	equal(t, len(collect(t, kv.Walk(a.view().source().KV, layout.Removals.Span()))), 1) // The last shares its CSN with the whole entry.
}

func TestAGroupCrossesWholeOnlyOnceAfterAnExpiry(t *testing.T) {
	m, a, b := twoMerging(t)
	a.write(directory.Modify(staff, directory.DeleteValues("member", personDN(0))))
	m.settle(t)
	a.forgetRemovals()
	for round := range 4 {
		for i, s := range []*site{a, b} {
			s.write(directory.Modify(staff, directory.AddValues("member", personDN(100+2*round+i))))
		}
		if b.refresh(0, round == 0); round == 3 && !a.offered()[0].Partial() {
			t.Error("all members are still sent")
		}
		a.follow(0)
	}
}

func TestNewsOfADeletedGroupIsKeptAsNews(t *testing.T) {
	_, a, b := twoMerging(t)
	a.write(directory.Modify(staff, directory.AddValues("member", ada)))
	b.write(directory.Delete(staff))
	b.follow(0)
	lost := collect(t, b.view().Conflicts())
	if len(lost) != 1 || lost[0].Part != pb.StoredConflict_PART_ADD || string(lost[0].Attributes[0].Values[0]) != ada {
		t.Errorf("the conflicts are %v", lost)
	}
}

func TestOnlyAMergingLinkCostsKeys(t *testing.T) {
	marked := func(s *site) (keys int) {
		s.write(directory.Modify(ada, directory.AddValues("title", "a", "b")), directory.Modify(ada, directory.DeleteValues("title", "a", "b")))
		for _, space := range layout.MarkSpaces {
			keys += len(collect(t, kv.Walk(s.view().source().KV, space.Span())))
		}
		return keys
	}
	s := newMesh(t, 2, wholeEntries).sites[0]
	s.write(sample()...)
	equal(t, marked(s), 0)
	s.configure(&pb.ConfigChange{AddLink: &pb.LinkDefinition{Name: "merging", Urls: []string{"ldap://127.0.0.1"}, Merge: true}})
	equal(t, marked(s), 7)
	s.forgetRemovals()
	equal(t, len(collect(t, kv.Walk(s.view().source().KV, layout.Marks.Span()))), 1)
	// The record before the removal is still in the batch that applies both.
	check(t, s.propose(Request{Changes: []directory.Change{directory.Modify(ada, directory.AddValues("title", "c"))}}))
	s.configure(&pb.ConfigChange{RemoveLink: "merging"})
	equal(t, marked(s), 0)
}
