package store

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// growth returns how many bytes the history gains by some work.
func (m *master) growth(work func()) int64 {
	before := m.view().History().Head.History.Bytes
	work()
	return m.view().History().Head.History.Bytes - before
}

func TestHistoryOfALargeGroupHoldsTheChangeOnly(t *testing.T) {
	m, big := newCompany(t), "cn=big,"+suffix
	whole := group(big, 5000)
	members := whole.Attributes[1].Values
	for _, change := range []directory.Change{
		whole,
		directory.Modify(big, directory.AddValues("member", ada)),
		directory.Modify(big, directory.DeleteValues("member", members[17])),
		// As a client that sends the whole list does it: with one member more, and two less.
		set(big, "member", slices.Concat(members[:17], members[18:900], []string{bob}, members[901:])...),
	} {
		if grown := m.growth(func() { m.write(change) }); grown > 500 {
			t.Errorf("%.200v takes %d bytes", change.Mods, grown)
		}
	}
}

func TestLoginsStayOutOfTheHistory(t *testing.T) {
	m := newCompany(t)
	m.configure(&pb.ConfigChange{LastLogin: new(true)})
	a, err := m.view().Account(fold(ada))
	check(t, err)
	report := &pb.LoginReport{Uuid: a.UUID[:], Logins: []byte(layout.EncodeLogins(account.Logins{LastSuccess: account.At(epoch)}))}
	equal(t, m.growth(func() {
		check(t, m.propose(Request{Logins: []*pb.LoginReport{report}}))
		m.catchUp()
	}), 0)
	equal(t, len(m.values(ada, "pwdLastSuccess")), 1)
}

func TestFindingAnEntrysHistoryReadsNoOthers(t *testing.T) {
	m := newCompany(t)
	m.write(directory.Delete(ada))
	cost := func() int {
		h := m.view().History()
		reader := &countingReader{Reader: h.KV}
		h.KV = reader
		holders, err := h.Holders(t.Context(), ada)
		check(t, err)
		equal(t, len(collect(t, h.ChosenOf(t.Context(), history.Filter{Through: m.Applied().VLSN}, holders))), 1)
		return reader.keys
	}
	small := cost()
	for i := 2; i < 200; i++ {
		m.write(person(i), directory.Delete(personDN(i-1)))
	}
	equal(t, cost(), small)
}

func TestPastHasTheSchemaOfItsTime(t *testing.T) {
	m := newCompany(t)
	tea := &pb.SchemaDefinitions{AttributeTypes: []string{"( 1.3.6.1.4.1.32473.1.1 NAME 'teaGrade' SUP name )"}}
	start, first := m.Applied().VLSN, exported(t, m.view(), nil)
	m.configure(&pb.ConfigChange{AddSchema: tea, AddIndexes: []*pb.IndexDefinition{{Attribute: "teaGrade"}}})
	m.write(directory.Modify(ada, directory.AddValues("objectClass", "extensibleObject"), directory.AddValues("teaGrade", "FOP")))
	equalList(t, exported(t, rewound(t, m.Store, start), nil), first...)

	graded := m.Applied().VLSN
	mistake := m.wrote(set(ada, "teaGrade"))
	m.configure(&pb.ConfigChange{RemoveIndexes: []string{"teaGrade"}, RemoveSchema: &pb.SchemaDefinitions{AttributeTypes: []string{"teaGrade"}}})
	equalList(t, dnsOf(collect(t, rewound(t, m.Store, graded).Search(t.Context(), directory.Query{Filter: "(teaGrade=fop)"}))), ada)
	equalList(t, clashesOf(m.planUndo(mistake)), `uid=ada: unknown attribute "teaGrade"`)
}

func TestTimesSurviveAClockThatWasWrong(t *testing.T) {
	m, now := newCompany(t), epoch
	m.planner = m.NewPlanner(func() time.Time { return now })
	var records []vlsn.VLSN
	for _, offset := range []time.Duration{10 * time.Minute, 24 * 365 * time.Hour, 20 * time.Minute, 30 * time.Minute} {
		now = epoch.Add(offset)
		m.write(set(ada, "title", offset.String()))
		records = append(records, m.Applied().VLSN)
	}
	h, at := m.view().History(), func(d time.Duration) layout.Micros { return layout.Micros(epoch.Add(d).UnixMicro()) }
	for offset, want := range map[time.Duration]vlsn.VLSN{-1 * time.Minute: 0, 15 * time.Minute: records[0], 20 * time.Minute: records[2], time.Hour: records[3]} {
		last, err := h.LastAt(t.Context(), at(offset))
		check(t, err)
		equal(t, last, want)
	}
	// The history is kept for an hour.
	for offset, want := range map[time.Duration]vlsn.VLSN{time.Hour: 0, 75 * time.Minute: records[0], 85 * time.Minute: records[2]} {
		through, _, err := h.Surplus(t.Context(), at(offset), 1<<30)
		check(t, err)
		equal(t, through, want)
	}
}

func TestForgottenValuesLeaveTheFiles(t *testing.T) {
	m := newCompany(t)
	const private = "Zq8vK3xW9pLm" // Compression leaves it as it is.
	inFiles := func() bool {
		check(t, m.Flush())
		files, err := m.fs.List("store")
		check(t, err)
		return slices.ContainsFunc(files, func(name string) bool {
			file, err := m.fs.Open("store/" + name)
			if err != nil {
				return false // A compaction has removed it.
			}
			defer func() { check(t, file.Close()) }()
			content, err := io.ReadAll(file)
			return err == nil && bytes.Contains(content, []byte(private))
		})
	}
	check(t, m.propose(Request{Changes: []directory.Change{set(ada, "title", private)}}))
	m.write(directory.Delete(ada))
	view := m.view()
	holders, _, err := view.History().Forgettable(t.Context(), ada)
	check(t, err)
	view.Close()
	equal(t, inFiles(), true)
	check(t, m.propose(Request{Erasure: &pb.LoggedErasure{Uuids: [][]byte{holders[0].UUID[:]}}}))
	m.catchUp()
	for giveUp := time.Now().Add(time.Minute); inFiles(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(giveUp) {
			t.Fatal("the value is still in the files")
		}
	}
}

func TestVerifyNoticesADifferentHistory(t *testing.T) {
	m := newCompany(t)
	before := digestsOf(t, m.Store)
	batch := m.db.NewBatch()
	defer batch.Close()
	batch.Delete(layout.StepKey(layout.StepID{VLSN: m.Applied().VLSN, Number: 2}))
	check(t, batch.Commit())
	check(t, m.publish(m.current.Load().state))
	differing := slices.DeleteFunc(digestsOf(t, m.Store), func(line string) bool { return slices.Contains(before, line) })
	if len(differing) != 1 || differing[0][:8] != "history " {
		t.Errorf("these differ: %q", differing)
	}
}

func TestHistoryStartsAfreshAfterItWasOff(t *testing.T) {
	m := newCompany(t)
	for _, r := range []Request{
		{Changes: []directory.Change{set(ada, "title", "kept")}}, {Config: &pb.ConfigChange{KeepHistoryMicros: new(uint64(0))}},
		{Changes: []directory.Change{set(ada, "title", "not kept")}}, {Config: &pb.ConfigChange{KeepHistoryMicros: new(uint64(1e9))}},
		{Changes: []directory.Change{set(ada, "title", "kept again")}},
	} {
		check(t, m.propose(r))
	}
	m.catchUp() // All in one batch.
	equal(t, len(collect(t, m.view().History().Oldest(t.Context(), 0, m.Applied().VLSN))), 2)
	requireFindable(t, m.view())
	m.undo(m.since(0))
	equalList(t, m.values(ada, "title"), "not kept")
}

func TestHistoryFollowsAnEntryThatALinkGivesAnotherUUID(t *testing.T) {
	s := newMesh(t, 2, wholeEntries).sites[0]
	s.write(sample()...)
	s.write(set(ada, "title", "before"))
	then := s.view()
	holders, err := then.History().Holders(t.Context(), ada)
	check(t, err)
	was, is := holders[0].UUID, layout.UUID{7}
	swap := &pb.LoggedChange{Dn: ada, EntryId: uint64(holders[0].ID), Uuid: is[:], Csn: "20300101000000.000000Z#000000#002#000000",
		Op: &pb.LoggedChange_Modify{Modify: &pb.LoggedModify{OldUuid: was[:]}}}
	payload, err := proto.Marshal(&pb.LoggedTransaction{Changes: []*pb.LoggedChange{swap}, Link: &pb.LoggedLink{State: then.Ledger().Links()[0].State}})
	check(t, err)
	s.append(vlsn.Transaction, payload)
	s.catchUp()
	s.elect()
	s.write(set(ada, "title", "after"))
	requireFindable(t, s.view())
	equalList(t, exported(t, rewound(t, s.Store, then.Position().VLSN), nil), exported(t, then, nil)...)

	check(t, s.propose(Request{Erasure: &pb.LoggedErasure{Uuids: [][]byte{was[:]}}}))
	s.catchUp()
	requireFindable(t, s.view())
	for _, step := range collect(t, s.view().History().Oldest(t.Context(), 0, s.Applied().VLSN)) {
		equal(t, step.DN == ada, false)
	}
}
