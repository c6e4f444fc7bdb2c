package store

import (
	"runtime"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/repnode/repnode/directory"
	pb "github.com/repnode/repnode/proto"
)

const (
	colour   = "( 1.3.6.1.4.1.32473.1 NAME 'colour' EQUALITY caseIgnoreMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )"
	coloured = "( 1.3.6.1.4.1.32473.2 NAME 'coloured' AUXILIARY MAY colour )"
)

func addIndex(name string, substrings bool) *pb.ConfigChange {
	return &pb.ConfigChange{AddIndexes: []*pb.IndexDefinition{{Attribute: name, Substrings: substrings}}}
}

func TestGenesisRefusals(t *testing.T) {
	for _, s := range []Settings{
		{}, {Suffix: " "}, {Suffix: "example.com"}, {Suffix: "foo=bar"}, {Suffix: suffix, SID: 4096},
		{Suffix: suffix, Indexes: []Index{{Attribute: "foo"}}},
	} {
		if _, err := Genesis(s); refusalOf(err) == nil {
			t.Errorf("%+v: got %v", s, err)
		}
	}
}

func TestSettingsSurviveRestart(t *testing.T) {
	m := newSample(t)
	csn := m.view().ContextCSN()
	m.configure(&pb.ConfigChange{Sid: new(uint32(2)), AdminPassword: new("{X}y"), HashCleartext: new(true), Access: new("rules")})
	m.configure(&pb.ConfigChange{AddSchema: &pb.SchemaDefinitions{AttributeTypes: []string{colour}}})
	equal(t, m.view().ContextCSN().String(), csn.String())
	m.write(directory.Modify(ada))
	check(t, m.Close())
	v := viewOf(t, openOn(t, m.fs, "store"))
	s := v.Settings()
	equal(t, s.Suffix == suffix && s.SID == 2 && s.AdminPassword == "{X}y" && s.HashCleartext && s.Access == "rules", true)
	equal(t, len(s.Schema) == 1 && v.Schema().Attribute("colour") != nil, true)
	equal(t, v.ContextCSN().Get(7), csn[0])
	equal(t, v.ContextCSN().Get(2).Compare(csn[0]), 1)
}

func TestSchemaChanges(t *testing.T) {
	m := newSample(t)
	paint := m.Prepare(Request{Changes: []directory.Change{
		directory.Modify(ada, directory.AddValues("objectClass", "coloured"), directory.AddValues("colour", "Mauve")),
	}})
	equal(t, codeOf(m.propose(paint)), directory.ErrInvalidSyntax)
	both := &pb.SchemaDefinitions{AttributeTypes: []string{colour}, ObjectClasses: []string{coloured}}
	check(t, m.propose(Request{Config: &pb.ConfigChange{AddSchema: both}}))
	check(t, m.propose(Request{Config: &pb.ConfigChange{AddSchema: both}}))
	check(t, m.propose(paint))

	remove := &pb.SchemaDefinitions{AttributeTypes: []string{"colour"}, ObjectClasses: []string{"coloured"}}
	exact := &pb.SchemaDefinitions{ObjectClasses: both.ObjectClasses, AttributeTypes: []string{
		"( 1.3.6.1.4.1.32473.1 NAME 'colour' EQUALITY caseExactMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )",
	}}
	for _, change := range []*pb.ConfigChange{{RemoveSchema: remove}, {RemoveSchema: remove, AddSchema: exact}} {
		refusal := refusalOf(m.propose(Request{Config: change}))
		equal(t, refusal.Code, directory.ErrUnwilling)
		equal(t, refusal.DN, ada)
	}
	m.configure(addIndex("colour", false))
	equalList(t, m.find("(colour=mauve)"), ada)
	m.write(directory.Delete(ada))
	equal(t, codeOf(m.propose(Request{Config: &pb.ConfigChange{RemoveSchema: remove}})), directory.ErrUnwilling)
	m.configure(&pb.ConfigChange{RemoveSchema: remove, RemoveIndexes: []string{"colour"}})
	equal(t, len(m.view().Settings().Schema), 0)
	requireSound(t, m.Store)
}

func TestIndexRefusals(t *testing.T) {
	m := newSample(t)
	for change, code := range map[*pb.ConfigChange]directory.Code{
		addIndex("foo", false):                 17,
		addIndex("memberOf", false):            53,
		addIndex("uidNumber", true):            18,
		{RemoveIndexes: []string{"sn"}}:        16,
		{RemoveIndexes: []string{"member"}}:    53,
		{RemoveIndexes: []string{"entryUUID"}}: 53,
	} {
		equal(t, codeOf(m.propose(Request{Config: change})), code)
	}
}

func TestIndexBuildResumes(t *testing.T) {
	m := newSample(t)
	m.addPeople(3 * buildEntries)
	m.builder.stop()
	m.configure(addIndex("surname", true))
	_, err := m.buildStep()
	check(t, err)
	m.write(directory.Modify(personDN(1), directory.ReplaceValues("sn", "Lovelace")),
		directory.Modify(personDN(600), directory.ReplaceValues("sn", "Lovelace")), directory.Delete(personDN(601)))
	state := func(s *Store) IndexState {
		states := viewOf(t, s).Indexes()
		return states[slices.IndexFunc(states, func(s IndexState) bool { return s.Attribute == "sn" })]
	}
	if s := state(m.Store); s.Ready || s.Progress < 0.3 || s.Progress > 0.4 {
		t.Fatalf("after one of about three steps: %+v", s)
	}
	equal(t, len(m.find("(sn=*umbe*)")), 3*buildEntries-3)

	_, _, err = m.Checkpoint("copy")
	check(t, err)
	copied := &master{Store: openOn(t, m.fs, "copy"), t: t}
	for !state(copied.Store).Ready {
		runtime.Gosched()
	}
	found, err := copied.selectAll(Selection{MaxExamined: 3}, "(sn=*velac*)")
	check(t, err)
	equal(t, len(found), 3)
	requireSame(t, copied.Store, m.Store)
}

func TestAHeldIndexBuildGoesOnWhenItIsLetGo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newSample(t)
		m.HoldGrowth(true)
		check(t, m.propose(Request{Config: &pb.ConfigChange{AddIndexes: []*pb.IndexDefinition{{Attribute: "description"}}}}))
		m.catchUp()
		synctest.Wait()
		equal(t, len(m.current.Load().head.Builds), 1)
		m.HoldGrowth(false)
		synctest.Wait()
		equal(t, len(m.current.Load().head.Builds), 0)
	})
}
