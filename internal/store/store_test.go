package store

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn"
)

func TestEmptyStore(t *testing.T) {
	s := openOn(t, vfs.NewMem(), "store")
	equal(t, s.Applied(), vlsn.Position{})
	equal(t, s.Membership() == nil, true)
	for _, s := range []*Store{s, newMaster(t).Store} {
		equal(t, len(collect(t, viewOf(t, s).Search(t.Context(), directory.Query{}))), 0)
		equal(t, codeOf(firstError(viewOf(t, s).Search(t.Context(), directory.Query{Base: suffix}))), directory.ErrNoSuchEntry)
		if _, err := s.TermAt(9); err == nil {
			t.Fatal("a record that is not applied has a term")
		}
	}
}

func TestFailedApplyChangesNothing(t *testing.T) {
	m := newSample(t)
	before := digestsOf(t, m.Store)
	m.term++
	m.append(vlsn.Membership, []byte("new"))
	check(t, m.propose(Request{ID: [16]byte{1}, Changes: []directory.Change{directory.Delete(ada)}}))
	good, last := m.unapplied(), m.log[len(m.log)-1]
	forged := last.Next(2, vlsn.TermStart, nil)
	forged.Fingerprint[0]++
	for name, bad := range map[string]vlsn.Record{
		"garbage":        last.Next(2, vlsn.Transaction, []byte("\xff\xff")),
		"newer field":    last.Next(2, vlsn.Transaction, []byte{0xf8, 0x01, 0x01}),
		"second delete":  last.Next(2, vlsn.Transaction, last.Payload),
		"second genesis": last.Next(2, vlsn.Transaction, m.log[1].Payload),
		"unknown kind":   last.Next(2, 9, nil),
		"earlier term":   last.Next(1, vlsn.TermStart, nil),
		"repeat":         last,
		"other history":  forged,
	} {
		if err := m.Apply(append(good[:2:2], bad)); codeOf(err) != directory.ErrOther {
			t.Fatalf("%s: got %v, want an error that is no refusal", name, err)
		}
		_, known := m.Receipt([16]byte{1})
		equal(t, known || m.Membership() != nil || m.Applied().Term != 1, false)
		equalList(t, digestsOf(t, m.Store), before...)
	}
	m.catchUp()
	requireSound(t, m.Store)
}

func TestViewKeepsItsPosition(t *testing.T) {
	m := newSample(t)
	old := m.view()
	m.write(unit("ou=new,"+people), unit("ou=below,ou=new,"+people))
	m.get("ou=below,ou=new," + people)
	equal(t, codeOf(firstError(old.Search(t.Context(), directory.Query{Base: "ou=new," + people}))), directory.ErrNoSuchEntry)
	m.write(directory.Rename(people, "ou=Staff"))
	equalList(t, m.find("(uid=ada)"), "uid=ada,ou=Staff,"+suffix)
	equalList(t, dnsOf(collect(t, old.Search(t.Context(), directory.Query{Filter: "(uid=ada)"}))), ada)
	old.Close()
	old.Close()
	_, err := old.Get(ada)
	equal(t, err, ErrClosed)
}

func TestCloseUnderReaders(t *testing.T) {
	m := newSample(t)
	m.addPeople(100)
	paused := m.view()
	var readers sync.WaitGroup
	defer readers.Wait()
	for range 4 {
		readers.Go(func() {
			for {
				v, err := m.View()
				if err == nil {
					err = firstError(v.Search(t.Context(), directory.Query{}))
					v.Close()
				}
				if err != nil {
					if !errors.Is(err, ErrClosed) {
						t.Error(err)
					}
					return
				}
			}
		})
	}
	for i := range 100 {
		m.write(directory.Delete(personDN(i)))
	}
	var last error
	for _, last = range paused.Export(t.Context()) {
		check(t, m.Close())
	}
	equal(t, last, ErrClosed)
	equal(t, m.Apply(m.log), ErrClosed)
	equal(t, m.Flush(), ErrClosed)
	equal(t, errors.Is(m.propose(Request{Changes: sample()}), ErrClosed), true)
}

// tamper writes behind the store's back.
func (m *master) tamper(write func(*kv.Batch)) {
	m.writing.Lock()
	defer m.writing.Unlock()
	batch := m.db.NewBatch()
	defer batch.Close()
	write(batch)
	check(m.t, batch.Commit())
	check(m.t, m.publish(m.current.Load().state))
}

func TestNewerFormatIsRefused(t *testing.T) {
	m := newSample(t)
	m.tamper(func(b *kv.Batch) { b.Set(layout.HeadKey, "\x03") })
	check(t, errors.Join(m.db.Flush(), m.db.Close()))
	if _, err := Open("store", Options{FS: m.fs}); err == nil || !strings.Contains(err.Error(), "format 3") {
		t.Fatalf("got %v", err)
	}
}

func TestChecksCanFail(t *testing.T) {
	const uid, adaID, groupID = layout.Index(2), layout.ID(3), layout.ID(4)
	for _, test := range []struct {
		problem string
		digests bool
		write   func(*kv.Batch)
	}{
		{ada + ": missing from the index of uid", false, func(b *kv.Batch) { b.Delete(uid.Key("ada", adaID, "")) }},
		{ada + ": wrongly listed in the index of uid", false, func(b *kv.Batch) { b.Set(uid.Key("bob", adaID, ""), "") }},
		{"the index of uid lists entry 99, which does not exist", false, func(b *kv.Batch) { b.Set(uid.Key("bob", 99, ""), "") }},
		{ada + ": missing from the index of names", false, func(b *kv.Batch) { b.Delete(layout.NameKey(2, "uid=ada")) }},
		{"the index of entryUUID lists entry 3", true, func(b *kv.Batch) { b.Delete(layout.EntryKey(adaID)) }},
		{"the values of member are not as many", true, func(b *kv.Batch) { b.DeleteSpan(layout.ValuesOf(groupID, "member")) }},
		{"which has no such tombstone", true, func(b *kv.Batch) { b.DeleteSpan(layout.Tombstones.Span()) }},
		{"missing from the index of deletes", false, func(b *kv.Batch) { b.DeleteSpan(layout.Deletions.Span()) }},
		{"stopped after 100 problems", false, func(b *kv.Batch) { b.DeleteSpan(layout.Indexes.Span()) }},
	} {
		m := newSample(t)
		m.write(group("cn=staff,"+suffix, 200), person(1), directory.Delete(personDN(1)))
		before := strings.Join(digestsOf(t, m.Store), "\n")
		m.tamper(test.write)
		problems, err := m.view().CheckIndexes(t.Context())
		check(t, err)
		if !strings.Contains(strings.Join(problems, "\n"), test.problem) {
			t.Errorf("%q is not among %q", test.problem, problems)
		}
		equal(t, strings.Join(digestsOf(t, m.Store), "\n") != before, test.digests)
	}
}

// FuzzPayload applies any bytes to a directory that they might fit.
func FuzzPayload(f *testing.F) {
	m := crashStory(f)
	for _, record := range m.log {
		f.Add(record.Payload, uint8(record.VLSN-1))
	}
	f.Fuzz(func(t *testing.T, payload []byte, after uint8) {
		_, undecodable := Decode(payload)
		s, log := openOn(t, vfs.NewMem(), "store"), m.log[:1+int(after-1)%len(m.log)]
		check(t, s.Apply(log))
		last := s.Applied()
		if err := s.Apply([]vlsn.Record{last.Next(last.Term, vlsn.Transaction, payload)}); err != nil {
			equal(t, s.Applied(), last)
		} else {
			check(t, undecodable)
		}
	})
}

func TestPlanBesideApply(t *testing.T) {
	const rounds = 2000
	m := newSample(t)
	records := make(chan vlsn.Record, 16)
	var applying sync.WaitGroup
	applying.Go(func() {
		for record := range records {
			if err := m.Apply([]vlsn.Record{record}); err != nil {
				t.Error(err)
			}
		}
	})
	for i := range rounds {
		changes := []directory.Change{person(i), directory.Modify(ada, directory.Increment("uidNumber", 1)).If(fmt.Sprintf("(uidNumber=%d)", 1000+i))}
		if i > 0 {
			changes = append(changes, directory.Delete(personDN(i-1)))
		}
		if err := m.propose(Request{Changes: changes}); err != nil {
			t.Error(err)
			break
		}
		records <- m.log[len(m.log)-1]
	}
	close(records)
	applying.Wait()
	equalList(t, m.find("(objectClass=person)"), ada, personDN(rounds-1))
	requireSound(t, m.Store)
	m.planner.shed()
	equal(t, m.planner.overlay.Len(), 0)
}
