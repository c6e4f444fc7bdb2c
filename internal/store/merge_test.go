package store

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/linked/merge"
	pb "github.com/repnode/repnode/proto"
)

// anyChange draws what a provider says of a few entries, with no regard for what it has said before.
func anyChange(t *rapid.T, peer bool) feed.Change {
	anyUUID := func() layout.UUID { return layout.UUID{byte(rapid.IntRange(1, 8).Draw(t, "uuid"))} }
	rdns := rapid.SliceOfN(rapid.SampledFrom([]string{"ou=a,", "ou=b,"}), 0, 3).Draw(t, "name")
	c := feed.Change{
		Kind: rapid.SampledFrom([]feed.Kind{feed.Put, feed.Put, feed.Put, feed.Put, feed.Gone, feed.Deleted}).Draw(t, "kind"),
		UUID: anyUUID(), CSN: directory.CSN{}.Next(epoch.Add(time.Duration(rapid.IntRange(1, 50).Draw(t, "time"))*time.Second), 2),
		Entry: directory.Entry{DN: strings.Join(rdns, "") + suffix},
	}
	if len(rdns) == 0 {
		// No server can make a suffix of another entry, but it can be loaded with a new one.
		c.UUID[0] = 9 + c.UUID[0]%2
	}
	switch {
	case c.Kind == feed.Deleted && !peer:
		c.Kind = feed.Gone
	case c.Kind != feed.Put:
	case len(rdns) == 0:
		c.Entry.Attributes = []directory.Attribute{attr("objectClass", "domain")}
	default:
		if c.Entry.Attributes = unit("").Attributes; peer && rapid.Bool().Draw(t, "names its parent") {
			c.Parent = anyUUID()
		}
		named := rapid.SliceOfN(rapid.SampledFrom([]string{"ou=a,", "ou=b,"}), 0, 3).Draw(t, "reference")
		c.Entry.Attributes = append(c.Entry.Attributes, attr("seeAlso", strings.Join(named, "")+suffix))
	}
	return c
}

// anyMarks draws marks that are well formed, and need not fit their entry.
func anyMarks(t *rapid.T, c feed.Change) *pb.EntryMarks {
	earlier := func() string {
		return directory.CSN{}.Next(c.CSN.Time().Add(-time.Duration(rapid.IntRange(1, 30).Draw(t, "age"))*time.Second), 2).String()
	}
	maybe := func() string { return map[bool]string{true: earlier()}[rapid.Bool().Draw(t, "is set")] }
	marks, value := &pb.EntryMarks{Floor: earlier(), Placed: maybe(), Written: maybe()}, rapid.SampledFrom([][]byte{[]byte("a"), []byte("B"), []byte("top"), nil})
	for _, name := range rapid.SliceOfN(rapid.SampledFrom([]string{"ou", "OU", "l", "c", "objectClass", "entryUUID", "unheardOf"}), 0, 2).Draw(t, "attributes") {
		a := &pb.AttributeMarks{Name: name, Cleared: maybe(), Forgotten: maybe(), Partial: rapid.IntRange(0, 5).Draw(t, "partial") == 5}
		a.Hidden, a.Kept = rapid.SliceOfN(value, 0, 1).Draw(t, "hidden"), rapid.SliceOfN(value, 0, 1).Draw(t, "kept")
		for _, text := range rapid.SliceOfN(value, 0, 2).Draw(t, "values") {
			a.Values = append(a.Values, &pb.ValueMark{Value: text, Csn: earlier(), Removed: rapid.Bool().Draw(t, "removed")})
		}
		marks.Attributes = append(marks.Attributes, a)
	}
	return marks
}

// An error here would stall the link for good.
func TestNothingThatAProviderSaysHarmsTheStore(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		m := found(t, openOn(t, vfs.NewMem(), "store"))
		source := merge.Source{SID: directory.SID(rapid.IntRange(0, 1).Draw(t, "SID"))}
		merges := false
		switch rapid.SampledFrom([]string{"repnode", "merging repnode", "OpenLDAP", "live OpenLDAP", "polled"}).Draw(t, "provider") {
		case "repnode":
			source.Peer = true
		case "merging repnode":
			source.Peer, merges = true, true
		case "live OpenLDAP":
			source.Ordered = true
		case "polled":
			source.Polled, source.Compare = true, true
		}
		m.configure(&pb.ConfigChange{Sid: new(uint32(source.SID)), AddLink: &pb.LinkDefinition{Name: "p", Urls: []string{"ldap://127.0.0.1"}, Merge: merges}})
		if rapid.Bool().Draw(t, "safeguards") {
			m.guard(references("seeAlso"))
			m.guard(&pb.ConfigChange{
				Access:    new("none dn=ou=a,ou=b," + suffix + "\nread users subtree=ou=a," + suffix),
				AddUnique: []*pb.UniqueRule{{Attribute: "seeAlso"}, {Attribute: "ou", Base: "ou=a," + suffix}, {Attribute: "ou", Base: "ou=b," + suffix}},
			})
		}
		link := m.view().Ledger().Links()[0]
		source.Link = link.Link
		batch := merge.Batch{Source: source, Backlog: new(merge.Backlog), State: link.State}
		offer := func(changes []feed.Change, settle bool) {
			batch.Changes, batch.Settle, batch.SkipUnfit = changes, settle, merges
			plan, _, err := m.planner.PlanMerge(batch)
			if check(t, err); plan != nil {
				m.accept(plan)
				planned := m.planner.tip.Catalog
				m.catchUp()
				stored := m.view().Catalog()
				settings := fmt.Sprint(stored.Access(), stored.Safeguards())
				equal(t, settings, fmt.Sprint(planned.Access(), planned.Safeguards()))
				if referrers := collect(t, m.view().Search(t.Context(), directory.Query{Attributes: []string{"seeAlso"}})); strings.Contains(fmt.Sprint(settings, referrers), "cn=") {
					t.Fatalf("a parking place is named: %s, %v", settings, referrers)
				}
			}
			// Only a parking place is named by cn, and none may outlast its record.
			for _, dn := range m.find("") {
				if strings.HasPrefix(dn, "cn=") || !strings.HasSuffix(dn, suffix) {
					t.Fatalf("there is an entry %s", dn)
				}
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"change": func(t *rapid.T) {
				c := anyChange(t, source.Peer)
				if merges && c.Kind == feed.Put && rapid.Bool().Draw(t, "has marks") {
					c.Marks = anyMarks(t, c)
				}
				t.Logf("%v %d at %v: %s below %d", c.Kind, c.UUID[0], c.CSN.Time().Sub(epoch), c.Entry.DN, c.Parent[0])
				if offer([]feed.Change{c}, false); source.Ordered || rapid.IntRange(0, 3).Draw(t, "settle") == 0 {
					t.Logf("settle")
					offer(nil, true)
				}
			},
		})
		offer(nil, true)
		requireSound(t, m.Store)
	})
}
