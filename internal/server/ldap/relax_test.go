package ldap_test

import (
	"strings"
	"testing"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/server/ldap"
)

const (
	longAgo  = "19991231235959Z"
	someUUID = "597ae2f6-16a6-1027-98f4-d28b5365dc14"
)

func relaxedAdd(dn, attribute, value string) *client.AddRequest {
	r := client.NewAddRequest(dn, []client.Control{relax})
	r.Attribute("objectClass", []string{"device"})
	r.Attribute(attribute, []string{value})
	return r
}

func TestRelaxThroughAReplica(t *testing.T) {
	hub := new(transport.Hub)
	master := join(t, hub, "n1", ldap.Config{})
	master.populate()
	master.rules("manage dn=" + ada + "\n" + access.Defaults)
	replica := join(t, hub, "n2", ldap.Config{}, "n1")
	c := replica.as("")
	eventually(t, "the replica has the rules", func() bool { return c.Bind(ada, secret) == nil && c.Modify(replace(bob, "sn", "x")) == nil })
	for attribute, value := range map[string]string{"createTimestamp": longAgo, "modifyTimestamp": longAgo, "creatorsName": staff, "modifiersName": staff} {
		wantCode(t, attribute+" without the control", c.Modify(replace(bob, attribute, value)), directory.ErrConstraint)
		result := must(c.ModifyWithResult(replace(bob, attribute, value, relax, readControl(postRead, attribute))))
		same(t, "read back", readBack(result.Controls, postRead), []string{attribute + "=" + value})
		same(t, attribute+" on the master", valuesOf(master.as(ada), bob, attribute), []string{value})
		check(t, c.Add(relaxedAdd("cn="+attribute+","+suffix, attribute, value)))
		same(t, attribute+" of a new entry", valuesOf(c, "cn="+attribute+","+suffix, attribute), []string{value})
	}
	check(t, master.as(adminDN).Modify(replace(bob, "modifyTimestamp", longAgo, relax)))
	same(t, "the author beside a given time", valuesOf(master.as(ada), bob, "modifiersName"), []string{adminDN})
	check(t, c.Modify(replace(bob, "sn", "y")))
	same(t, "the time after an ordinary modify", valuesOf(c, bob, "modifyTimestamp")[0] > "2020", true)
}

func TestRelaxRefuses(t *testing.T) {
	m := start(t, ldap.Config{})
	m.apply(directory.Add("cn=hidden,"+suffix, directory.Attr("objectClass", "device")))
	m.rules("manage dn=" + ada + " subtree=" + people + "\nauth anyone attrs=secrets\nwrite dn=" + bob)
	admin, manages, writes := m.as(adminDN), m.as(ada), m.as(bob)
	wantCode(t, "write access", writes.Modify(replace(bob, "createTimestamp", longAgo, relax)), directory.ErrInsufficientAccess)
	wantCode(t, "write access, on an add", writes.Add(relaxedAdd("cn=a,"+people, "entryUUID", someUUID)), directory.ErrInsufficientAccess)
	wantCode(t, "write access, on a delete", writes.Del(client.NewDelRequest(ada, []client.Control{relax})), directory.ErrInsufficientAccess)
	wantCode(t, "an existing UUID", admin.Modify(replace(bob, "entryUUID", someUUID, relax)), directory.ErrConstraint)
	wantCode(t, "the nil UUID", manages.Add(relaxedAdd("cn=a,"+people, "entryUUID", "00000000-0000-0000-0000-000000000000")), directory.ErrConstraint)
	wantCode(t, "no time", admin.Modify(replace(bob, "createTimestamp", "yesterday", relax)), directory.ErrInvalidSyntax)
	wantCode(t, "a value", admin.Modify(replace(bob, "sn", "x", client.NewControlString(relax.ControlType, true, "x"))), directory.ErrProtocol)
	for attribute, value := range map[string]string{
		"entryCSN": "20261221043903.382066Z#000000#01a#000000", "structuralObjectClass": "device", "pwdChangedTime": longAgo, "memberOf": staff,
	} {
		wantCode(t, attribute, admin.Modify(replace(bob, attribute, value, relax)), directory.ErrConstraint)
		wantCode(t, attribute+" on an add", admin.Add(relaxedAdd("cn=a,"+people, attribute, value)), directory.ErrConstraint)
	}

	check(t, manages.Add(relaxedAdd("cn=a,"+people, "entryUUID", someUUID)))
	same(t, "by the given UUID", found(admin, "(entryUUID="+someUUID+")"), []string{"cn=a," + people})
	taken := relaxedAdd("cn=b,"+people, "entryUUID", valuesOf(admin, "cn=hidden,"+suffix, "entryUUID")[0])
	for c, told := range map[*client.Conn]bool{admin: true, manages: false} {
		err := c.Add(taken)
		same(t, "a UUID that is taken", outcomeOf(err), outcome{Code: directory.ErrConstraint})
		same(t, "its holder is named", strings.Contains(err.Error(), "cn=hidden"), told)
	}
}
