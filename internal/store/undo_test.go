package store

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/undo"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

func (m *master) keepHistory() {
	m.configure(&pb.ConfigChange{KeepHistoryMicros: new(uint64(time.Hour.Microseconds()))})
}

func (m *master) planUndo(r undo.Request) *undo.Plan {
	m.t.Helper()
	plan, err := undo.New(m.t.Context(), m.view().History(), r)
	check(m.t, err)
	return plan
}

func (m *master) undo(r undo.Request) *undo.Plan {
	m.t.Helper()
	plan := m.planUndo(r)
	m.carryOut(plan)
	return plan
}

func (m *master) carryOut(plan *undo.Plan) {
	m.t.Helper()
	for plan.Made < len(plan.Actions) {
		check(m.t, m.commitPart(plan))
	}
}

func (m *master) commitPart(plan *undo.Plan) error {
	part := plan.Next()
	if err := m.propose(Request{Author: admin, Changes: part.Changes, Reversal: part.Reversal}); err != nil {
		return err
	}
	m.catchUp()
	return plan.Committed(m.t.Context(), m.view().History(), part, m.Applied().VLSN)
}

func (m *master) since(at vlsn.VLSN) undo.Request {
	return undo.Request{Filter: &history.Filter{After: at, Through: m.Applied().VLSN}}
}

// wrote is write, and returns the request that undoes it.
func (m *master) wrote(changes ...directory.Change) undo.Request {
	m.t.Helper()
	m.write(changes...)
	return undo.Request{Transactions: []vlsn.VLSN{m.Applied().VLSN}}
}

func clashesOf(plan *undo.Plan) (lines []string) {
	for _, c := range plan.Clashes {
		rdn, _ := split(c.Step.DN)
		lines = append(lines, strings.TrimSpace(rdn+" "+c.Attribute)+": "+c.Reason)
	}
	return lines
}

// newCompany returns a master with references, a history, two people, and two groups of them.
func newCompany(t tester) *master {
	m := newSample(t)
	m.upgrade()
	m.configure(&pb.ConfigChange{References: &pb.AttributeNames{Names: catalog.DefaultReferences}})
	finishBuilds(t, m.Store)
	m.keepHistory()
	m.write(person(1), directory.Add(staff, attr("objectClass", "groupOfNames"), attr("member", ada, personDN(1))),
		directory.Add(unix, attr("objectClass", "posixGroup"), attr("gidNumber", "100"), attr("memberUid", "ada", "user0000001")))
	return m
}

func (m *master) values(dn, name string) []string { return m.get(dn, name).Values(name) }

func set(dn, name string, values ...string) directory.Change {
	return directory.Modify(dn, directory.ReplaceValues(name, values...))
}

func TestUndoLeavesLaterChangesAndListsClashes(t *testing.T) {
	m := newCompany(t)
	mistake := m.wrote(directory.Modify(ada, directory.ReplaceValues("sn", "Wrong"), directory.AddValues("mail", "a@x", "b@x"), directory.ReplaceValues("userPassword")))
	m.write(set(ada, "title", "Countess"), directory.Modify(ada, directory.AddValues("mail", "c@x")))
	equalList(t, clashesOf(m.planUndo(mistake)))

	// A value that was taken away and given again is wanted, and an old password must not join a new one.
	m.write(directory.Modify(ada, directory.DeleteValues("mail", "b@x")), set(ada, "userPassword", "new"))
	m.write(directory.Modify(ada, directory.AddValues("mail", "B@x")))
	equalList(t, clashesOf(m.undo(mistake)), "uid=ada userPassword: the same values have been changed since", "uid=ada mail: the same values have been changed since")
	equal(t, show(m.get(ada, "sn", "mail", "title", "userPassword")), ada+" | sn: Lovelace | mail: c@x; B@x | title: Countess | userPassword: new")
	equal(t, len(m.undo(mistake).Actions), 0)
}

func TestUndoCanBeUndoneAndRepeated(t *testing.T) {
	m := newCompany(t)
	start, before := m.Applied().VLSN, unorderedExport(t, m.view())
	mistake := m.wrote(directory.Delete(ada))
	after := unorderedExport(t, m.view())
	m.undo(mistake)
	equalList(t, unorderedExport(t, m.view()), before...)
	for _, again := range []undo.Request{mistake, m.since(start)} {
		plan := m.planUndo(again)
		equalList(t, append(clashesOf(plan), plan.Notes...), "3 changes have been undone already")
		equal(t, len(plan.Actions), 0)
	}
	m.undo(undo.Request{Transactions: []vlsn.VLSN{m.Applied().VLSN}})
	equalList(t, unorderedExport(t, m.view()), after...)
	m.undo(mistake)
	equalList(t, unorderedExport(t, m.view()), before...)
}

func TestUndoGivesNothingToANamesake(t *testing.T) {
	m := newCompany(t)
	m.configure(&pb.ConfigChange{Access: new(fmt.Sprintf("write dn=%q\n", ada))})
	mistake, revoked := m.wrote(directory.Delete(ada), directory.Delete(personDN(1))), m.view().Access()
	m.write(directory.Add(ada, attr("objectClass", "account")))
	equalList(t, clashesOf(m.undo(mistake)), "uid=ada: another entry has that name now", ": the access rules may name an entry that does not come back")
	equalList(t, append(m.values(staff, "member"), m.values(unix, "memberUid")...), personDN(1), "user0000001")
	equal(t, m.view().Access(), revoked)
	_, err := undo.New(t.Context(), m.view().History(), undo.Request{Undelete: "ada"})
	equal(t, err.Error(), ada+": it cannot come back: another entry has that name now")

	m.write(directory.Delete(ada))
	equalList(t, clashesOf(m.undo(mistake)))
	equalList(t, m.values(ada, "memberOf"), staff)
	equal(t, m.view().Access(), fmt.Sprintf("write dn=%q\n", ada))
}

func TestUndoKeepsReferencesTrue(t *testing.T) {
	m := newCompany(t)
	m.write(directory.Delete(ada))
	left := m.wrote(directory.Modify(staff, directory.DeleteValues("member", personDN(1))), set(unix, "memberUid"))
	m.write(directory.Rename(personDN(1), "uid=bob"))
	renamed := m.wrote(directory.Rename(people, "ou=crew"))
	m.undo(undo.Request{Undelete: ada})
	m.undo(left)
	equalList(t, m.values(staff, "member"), "uid=ada,ou=crew,"+suffix, "uid=bob,ou=crew,"+suffix)
	equalList(t, m.values(unix, "memberUid"), "ada", "bob")

	equalList(t, clashesOf(m.undo(renamed)))
	equalList(t, m.values(staff, "member"), ada, bob)

	added := m.wrote(person(2))
	m.write(directory.Modify(staff, directory.AddValues("member", personDN(2))))
	m.undo(added)
	equalList(t, m.values(staff, "member"), ada, bob)
}

func TestUndoKeepsValuesUnique(t *testing.T) {
	m := newCompany(t)
	m.write(set(ada, "mail", "a@x"), set(personDN(1), "mail", "b@x"))
	m.configure(&pb.ConfigChange{AddUnique: []*pb.UniqueRule{{Attribute: "mail"}}})
	equalList(t, clashesOf(m.undo(m.wrote(set(ada, "mail", "b@x"), set(personDN(1), "mail", "a@x")))))
	mistake := m.wrote(directory.Delete(ada))
	m.write(set(personDN(1), "mail", "a@x"))
	equalList(t, clashesOf(m.undo(mistake)), "uid=ada: mail must be unique, and "+personDN(1)+" has that value now")
	equalList(t, m.values(staff, "member"), personDN(1))
}

func TestUndoBringsBackAPasswordWithItsDate(t *testing.T) {
	m := newCompany(t)
	policy := "cn=policy," + suffix
	m.write(directory.Add(policy, attr("objectClass", "device", "pwdPolicy"), attr("pwdAttribute", "userPassword"), attr("pwdInHistory", "3"), attr("pwdMaxAge", "60")))
	m.configure(&pb.ConfigChange{PasswordPolicy: &policy})
	start, before := m.Applied().VLSN, unorderedExport(t, m.view())
	m.write(set(ada, "userPassword", "second"))
	equal(t, len(m.values(ada, "pwdChangedTime")), 1)
	m.write(directory.Delete(personDN(1)))
	m.undo(m.since(start))
	equalList(t, unorderedExport(t, m.view()), before...)
}

func TestUndeleteTakesWhatWentWithTheEntry(t *testing.T) {
	subtree := directory.Change{Op: directory.OpDelete, DN: people, Subtree: true}
	for name, c := range map[string]struct {
		deletes []Request
		back    []string
	}{
		"a subtree, after somebody had left": {[]Request{{Changes: []directory.Change{directory.Delete(ada)}}, {Changes: []directory.Change{subtree}}}, []string{personDN(1)}},
		"entry by entry, after another client's delete": {[]Request{
			{Origin: "a", Changes: []directory.Change{directory.Delete(personDN(1))}},
			{Origin: "b", Changes: []directory.Change{directory.Delete(ada)}}, {Origin: "b", Changes: []directory.Change{directory.Delete(people)}},
		}, []string{ada}},
	} {
		t.Run(name, func(t *testing.T) {
			m := newCompany(t)
			for _, r := range c.deletes {
				check(t, m.propose(r))
			}
			m.catchUp()
			_, err := undo.New(t.Context(), m.view().History(), undo.Request{Undelete: ada})
			equal(t, err.Error(), ada+": it cannot come back: its parent "+people+" has been deleted")
			equal(t, len(m.undo(undo.Request{Undelete: people}).Notes), 1)
			equalList(t, m.find("(userPassword=*)"), c.back...)
			equalList(t, m.values(staff, "member"), c.back...)
		})
	}
}

func TestUndeleteOfOneAmongManyLeavesTheOthersToUndo(t *testing.T) {
	m := newCompany(t)
	before := unorderedExport(t, m.view())
	mistake := m.wrote(directory.Change{Op: directory.OpDelete, DN: people, Subtree: true})
	m.write(directory.Delete(unix))
	equalList(t, clashesOf(m.undo(undo.Request{Undelete: people})), "cn=unix: the entry has been deleted since")
	m.undo(undo.Request{Undelete: "unix"})
	equalList(t, clashesOf(m.undo(mistake)))
	equalList(t, unorderedExport(t, m.view()), before...)

	mistake = m.wrote(directory.Delete(ada), directory.Delete(personDN(1)), set(staff, "description", "empty"))
	m.undo(undo.Request{Undelete: "Ada Lovelace"})
	equal(t, show(m.get(staff, "member", "description")), staff+" | description: empty | member: "+ada)
	equalList(t, clashesOf(m.undo(mistake)))
	equalList(t, unorderedExport(t, m.view()), before...)
}

func TestUndoIsRefusedIfItsEntriesHaveChangedMeanwhile(t *testing.T) {
	m := newCompany(t)
	for _, meanwhile := range []func(){
		func() { m.write(set(ada, "title", "Countess")) },
		func() { m.configure(&pb.ConfigChange{Access: new("read anyone\n")}) },
	} {
		start := m.Applied().VLSN
		m.write(set(ada, "sn", fmt.Sprint(start)))
		m.configure(&pb.ConfigChange{Access: new(fmt.Sprintf("# %d\nread users\n", start))})
		plan := m.planUndo(m.since(start))
		meanwhile()
		equal(t, m.commitPart(plan), error(ErrOvertaken))
	}
}

func TestLargeUndoIsResumed(t *testing.T) {
	m := newCompany(t)
	photo := strings.Repeat("x", 7<<20)
	for i := 2; i < 7; i++ {
		m.write(person(i), set(personDN(i), "jpegPhoto", photo))
	}
	start, before := m.Applied().VLSN, unorderedExport(t, m.view())
	m.write(set(ada, "sn", "First"))
	m.write(directory.Delete(personDN(2)), directory.Delete(personDN(3)), directory.Delete(personDN(4)))
	m.write(directory.Delete(personDN(5)), directory.Delete(personDN(6)), set(ada, "sn", "Last"))
	broken := m.planUndo(m.since(start))
	check(t, m.commitPart(broken))
	equal(t, broken.Made, 3)
	equal(t, len(m.planUndo(m.since(start)).Actions), 4)
	check(t, m.commitPart(broken))
	equal(t, broken.Made, 5)
	// The last part changes an entry that the first has changed too.
	m.carryOut(broken)
	equalList(t, unorderedExport(t, m.view()), before...)
}

func TestLinksFollowAnUndoOfWhatTheyHaveBrought(t *testing.T) {
	m := newMesh(t, 2, wholeEntries)
	east, west := m.sites[0], m.sites[1]
	east.write(sample()...)
	m.settle(t)
	start, before := west.Applied().VLSN, unorderedExport(t, east.view())
	east.write(directory.Change{Op: directory.OpRename, DN: ada, NewRDN: "uid=eve", DeleteOldRDN: true}, set(people, "description", "moved"))
	m.settle(t)
	east.write(directory.Delete("uid=eve," + people))
	m.settle(t)
	first := collect(t, west.view().History().Oldest(t.Context(), start, west.Applied().VLSN))[0]
	equal(t, first.Author+" by "+first.Origin, admin+" by link 1")
	equalList(t, clashesOf(west.undo(west.since(start))))
	m.settle(t)
	equalList(t, unorderedExport(t, m.sites[2].view()), before...)
}
