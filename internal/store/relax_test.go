package store

import (
	"testing"

	"github.com/repnode/repnode/directory"
)

const longAgo = "19991231235959Z"

// The first release would overwrite a given author or time of a modify, and so differ from the other nodes.
func TestOnlyAModifyThatSignsItselfNeedsLevel2(t *testing.T) {
	m := newSample(t)
	for want, changes := range map[uint32][]directory.Change{
		1: {
			directory.Modify(people, directory.ReplaceValues("createTimestamp", longAgo), directory.ReplaceValues("creatorsName", staff)),
			directory.Add("cn=new,"+people, directory.Attr("objectClass", "device"), directory.Attr("modifyTimestamp", longAgo)),
		},
		2: {directory.Modify(people, directory.ReplaceValues("modifyTimestamp", longAgo)), directory.Modify(people, directory.DeleteValues("modifiersName"))},
	} {
		for _, change := range changes {
			if plan, err := m.planner.Plan(Request{Author: admin, Relax: true, Changes: []directory.Change{change}}); err != nil || plan.Level() != want {
				t.Errorf("%v: got %v, want level %d", change, err, want)
			}
		}
	}
}

func TestARelaxedAddOverGlueKeepsItsUUID(t *testing.T) {
	m := newSample(t)
	const dn = "ou=placeholder," + people
	m.write(directory.Add(dn, directory.Attr("objectClass", "glue", "extensibleObject")))
	add := func(uuid string) error {
		c := unit(dn)
		c.Attributes = append(c.Attributes, directory.Attr("entryUUID", uuid), directory.Attr("modifyTimestamp", longAgo))
		return m.propose(Request{Author: admin, Relax: true, Changes: []directory.Change{c}})
	}
	equal(t, codeOf(add("597ae2f6-16a6-1027-98f4-d28b5365dc14")), directory.ErrConstraint)
	check(t, add(m.get(dn, "entryUUID").Value("entryUUID")))
	m.catchUp()
	equal(t, m.get(dn, "+").Value("modifyTimestamp"), longAgo)
	requireSound(t, m.Store)
}
