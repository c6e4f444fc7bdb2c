package store

import (
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	pb "github.com/repnode/repnode/proto"
)

func definitions(types ...string) *pb.ConfigChange {
	return &pb.ConfigChange{AddSchema: &pb.SchemaDefinitions{AttributeTypes: types}}
}

func TestNothingStoredRestsOnAProvisionalDefinition(t *testing.T) {
	change := func(c directory.Change) Request { return Request{Changes: []directory.Change{c}} }
	for name, r := range map[string]Request{
		"a value":   change(directory.Modify(ada, directory.AddValues("NSAccountLock", "TRUE"))),
		"a class":   change(directory.Add(staff, attr("objectClass", "groupOfURLs"))),
		"an OID":    change(user(bob, attr("supportedApplicationContext", "pwdReset"))),
		"an index":  {Config: addIndex("pwdChangedTime", false)},
		"a rule":    {Config: &pb.ConfigChange{Access: new("read users attrs=pwdReset")}},
		"a subtype": {Config: definitions("( 1.3.6.1.4.1.32473.1 NAME 'ourURL' SUP memberURL )")},
	} {
		t.Run(name, func(t *testing.T) {
			m := newSample(t)
			equalList(t, m.find("(&(uid=ada)(!(pwdReset=TRUE))(!(pwdAccountLockedTime=*))(!(objectClass=pwdPolicy)))"), ada)
			equal(t, len(m.view().Settings().Schema), 0)
			plan, err := m.planner.Plan(r)
			check(t, err)
			equal(t, plan.Level(), 1)
			m.accept(plan)
			m.catchUp()
			equal(t, len(m.view().Schema().Provisional()), 0)

			// What takes their place now is checked against the entries, and a removal brings them straight back.
			m.configure(&pb.ConfigChange{RemoveSchema: &pb.SchemaDefinitions{AttributeTypes: []string{"pwdEndTime"}}})
			equal(t, len(m.view().Schema().Provisional()), 0)
		})
	}
	equal(t, codeOf(newSample(t).try(team(staff, attr("member", "pwdReset=TRUE,"+suffix)))), directory.ErrInvalidSyntax)
}

func TestAGroupsOwnDefinitionsStay(t *testing.T) {
	m := newSample(t)
	m.configure(definitions(
		"( 2.16.840.1.113730.3.1.105 NAME ( 'passwordLockout' 'pwdLockOut' ) SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 SINGLE-VALUE )",
		"( 1.3.6.1.4.1.32473.2 NAME ( 'ourLock' 'nsAccountLock' ) SYNTAX 1.3.6.1.4.1.1466.115.121.1.7 USAGE directoryOperation )",
	))
	const policy = "cn=policy," + suffix
	m.write(directory.Add(policy, attr("objectClass", "device", "pwdPolicy"), attr("pwdAttribute", "userPassword"), attr("pwdLockout", "TRUE")),
		user(bob, attr("nsAccountLock", "TRUE")), directory.Modify(ada, directory.AddValues("pwdAccountLockedTime", "20200101000000Z")))
	m.configure(&pb.ConfigChange{PasswordPolicy: new(policy)})
	check(t, m.Close())
	view := viewOf(t, openOn(t, m.fs, "store"))
	equal(t, view.Schema().Attribute("nsAccountLock").OID(), "1.3.6.1.4.1.32473.2")
	for dn, want := range map[string]account.Cause{ada: account.LockedOut, bob: account.Disabled} {
		a, err := view.Account(strings.ToLower(dn))
		check(t, err)
		equal(t, a.Barred(account.At(epoch)), want)
	}
}

func TestNewSettingsNeedLevel2(t *testing.T) {
	m := newSample(t)
	for want, changes := range map[uint32][]*pb.ConfigChange{
		1: {{Access: new("write group=" + staff + " subtree=" + people)}, addIndex("sn", true)},
		2: {
			references(), {NestedGroups: new(true)}, {DynamicGroups: new(true)}, {LastLogin: new(true)}, {PasswordPolicy: new("")},
			{AddUnique: []*pb.UniqueRule{{Attribute: "uid"}}}, {Access: new("read users one=" + people)}, {Access: new("writeonly users")},
			{Access: new("read under=" + people)}, {Access: new("read dnattr=owner")}, {Access: new("read users filter=(cn=*)")},
			{Access: new("read group=" + staff + " members=memberUid")}, {Access: new("manage users")}, {Access: new("proxy users")},
		},
	} {
		for _, change := range changes {
			if plan, err := m.planner.Plan(Request{Config: change}); err != nil || plan.Level() != want {
				t.Errorf("%v: got %v, want level %d", change, err, want)
			}
		}
	}
}

func TestTheSchemaStaysWhatSettingsAndLevel1Need(t *testing.T) {
	m := newSample(t)
	m.configure(definitions("( 1.3.6.1.4.1.32473.3 NAME 'buddy' SUP distinguishedName )"))
	m.guard(references("buddy"))
	retyped := definitions("( 1.3.6.1.4.1.32473.3 NAME 'buddy' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )")
	retyped.RemoveSchema = &pb.SchemaDefinitions{AttributeTypes: []string{"buddy"}}
	equal(t, codeOf(m.propose(Request{Config: retyped})), directory.ErrInappropriateMatch)

	m.configure(m.view().Catalog().Adoption())
	needed := &pb.ConfigChange{RemoveSchema: &pb.SchemaDefinitions{AttributeTypes: []string{"memberURL"}}}
	equal(t, codeOf(m.propose(Request{Config: needed})), directory.ErrUnwilling)
}
