package ldap_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/ldap"
	pb "github.com/repnode/repnode/proto"
)

const eve = "uid=eve," + people

func attribute(dn, name string, values ...string) directory.Change {
	return directory.Modify(dn, directory.ReplaceValues(name, values...))
}

func addRequest(c directory.Change) *client.AddRequest {
	r := client.NewAddRequest(c.DN, nil)
	for _, a := range c.Attributes {
		r.Attribute(a.Name, a.Values)
	}
	return r
}

func TestARuleWithAFilter(t *testing.T) {
	m := start(t, ldap.Config{})
	m.apply(person("eve", 3), attribute(eve, "employeeType", "secret"), attribute(staff, "description", "secret"))
	m.rules("auth anonymous attrs=secrets\nnone users filter=(|(employeeType=secret)(description=secret))\n" +
		"write dn=" + ada + " one=" + people + " filter=(objectClass=posixAccount)\nread users")
	c := m.as(ada)
	same(t, "found", found(c, "(|(uid=*)(cn=staff))"), []string{ada, bob})
	same(t, "a hidden group", valuesOf(c, ada, "memberOf"), nil)
	same(t, "as a base", outcomeOf(errorOf(c.Search(query(eve, client.ScopeWholeSubtree, "(cn=*)", nil)))), outcome{directory.ErrNoSuchEntry, people})
	wantCode(t, "a write to what is hidden", c.Modify(replace(eve, "sn", "x")), directory.ErrNoSuchEntry)
	wantCode(t, "an add that the filter leaves out", c.Add(addRequest(unit("ou=x,"+people))), directory.ErrInsufficientAccess)
	wantCode(t, "an add that is too deep", c.Add(addRequest(directory.Change{DN: "uid=x," + bob, Attributes: person("x", 4).Attributes})), directory.ErrInsufficientAccess)
	check(t, c.Add(addRequest(person("x", 4))))
	check(t, c.Modify(replace(bob, "sn", "x")))
	check(t, c.ModifyDN(client.NewModifyDNRequest("uid=x,"+people, "uid=y", true, "")))
	m.apply(unit("ou=below," + bob))
	wantCode(t, "a rename with what is below", c.ModifyDN(client.NewModifyDNRequest(bob, "uid=rob", true, "")), directory.ErrInsufficientAccess)
	wantCode(t, "a tree delete", c.Del(client.NewDelRequest(bob, []client.Control{client.NewControlSubtreeDelete()})), directory.ErrInsufficientAccess)
}

func TestOwnersManageTheirGroups(t *testing.T) {
	m := start(t, ldap.Config{})
	m.apply(attribute(staff, "owner", "UID=Bob,"+people))
	m.rules("auth anyone attrs=secrets\nwrite dnattr=owner\nread users")
	owner := m.as(bob)
	check(t, owner.Modify(replace(staff, "member", bob)))
	wantCode(t, "another user", m.as(ada).Modify(replace(staff, "member", ada)), directory.ErrInsufficientAccess)
	mine := group("cn=admins,"+suffix, bob)
	mine.Attributes = append(mine.Attributes, directory.Attr("owner", bob))
	wantCode(t, "a new group", owner.Add(addRequest(mine)), directory.ErrInsufficientAccess)
	wantCode(t, "a new name", owner.ModifyDN(client.NewModifyDNRequest(staff, "cn=admins", true, "")), directory.ErrInsufficientAccess)
	check(t, owner.Modify(replace(staff, "owner", ada)))
	wantCode(t, "a former owner", owner.Modify(replace(staff, "member", ada)), directory.ErrInsufficientAccess)
}

func TestSubtreesOfClientsScopesAndWriteWithoutRead(t *testing.T) {
	m := start(t, ldap.Config{})
	const app = "cn=app," + suffix
	m.apply(directory.Add(app, directory.Attr("objectClass", "device", "simpleSecurityObject"), directory.Attr("userPassword", secretHash)))
	m.rules("auth anyone attrs=secrets\nwriteonly under=" + people + " attrs=mail\nread users base=" + suffix + "\nread under=" + people + " children=" + people)
	c := m.as(ada)
	same(t, "a person finds", found(c, "(objectClass=*)"), []string{suffix, ada, bob})
	same(t, "an application finds", found(m.as(app), "(objectClass=*)"), []string{suffix})
	check(t, c.Modify(replace(bob, "mail", "new@example.com")))
	same(t, "what was written", valuesOf(c, bob, "mail"), nil)
	same(t, "a filter on it", found(c, "(mail=new@example.com)"), nil)
	wantCode(t, "a compare", errorOf(c.Compare(bob, "mail", "new@example.com")), directory.ErrInsufficientAccess)
	wantCode(t, "an application writes", m.as(app).Modify(replace(bob, "mail", "x@example.com")), directory.ErrNoSuchEntry)
}

func TestRulesForNestedAndUnixGroups(t *testing.T) {
	m := start(t, ldap.Config{})
	const all, unix = "cn=all," + suffix, "cn=unix," + suffix
	m.apply(group(all, staff), directory.Add(unix, directory.Attr("objectClass", "posixGroup"), directory.Attr("gidNumber", "5"), directory.Attr("memberUid", "bob")))
	writes := func(dn string) bool { return m.as(dn).Modify(replace(people, "description", "x")) == nil }
	m.rules("auth anyone attrs=secrets\nwrite group=" + all + "\nwrite group=" + unix + "\nread users")
	same(t, "as released", []bool{writes(ada), writes(bob)}, []bool{false, false})
	m.configure(&pb.ConfigChange{NestedGroups: new(true)})
	same(t, "nested", []bool{writes(ada), writes(bob)}, []bool{true, false})
	m.rules("auth anyone attrs=secrets\nwrite group=" + unix + " members=memberUid\nread users")
	same(t, "by uid", []bool{writes(ada), writes(bob)}, []bool{false, true})

	m.rules("auth anyone attrs=secrets\nnone users subtree=" + staff + "\nread users")
	c := m.as(bob)
	same(t, "a chain through a hidden group", valuesOf(c, ada, "memberOf"), nil)
	same(t, "the same by a filter", found(c, "(|(&(uid=*)(memberOf="+all+"))(member:1.2.840.113556.1.4.1941:="+ada+"))"), nil)
}

func TestDynamicGroupsShowNothingHidden(t *testing.T) {
	m := start(t, ldap.Config{})
	const chosen, admins = "cn=chosen," + suffix, "cn=admins," + suffix
	m.configure(&pb.ConfigChange{DynamicGroups: new(true), NestedGroups: new(true)})
	m.apply(person("eve", 3), group(admins, chosen), directory.Add(chosen, directory.Attr("objectClass", "groupOfURLs")), attribute(bob, "title", "spy"))
	m.rules(strings.Join([]string{
		"auth anyone attrs=secrets", "write group=" + chosen, "write group=" + admins, "write dnattr=member subtree=" + chosen + " attrs=description",
		"write self", "write users subtree=" + chosen + " attrs=memberURL", "read users filter=(memberOf=" + chosen + ")",
		"none users subtree=" + eve, "none users attrs=title", "read users",
	}, "\n"))
	c := m.as(ada)
	members := func(filter string) []string {
		check(t, c.Modify(replace(chosen, "memberURL", "ldap:///"+people+"??one?"+filter)))
		listed := valuesOf(c, chosen, "member")
		same(t, "by memberOf", found(c, "(memberOf="+chosen+")"), listed)
		for _, dn := range []string{ada, bob, eve} {
			same(t, "by compare", outcomeOf(errorOf(c.Compare(chosen, "member", dn))).Code == 0 && must(c.Compare(chosen, "member", dn)), slices.Contains(listed, dn))
			same(t, "by a chain", len(found(c, "(&(cn=admins)(member:1.2.840.113556.1.4.1941:="+dn+"))")) == 1, slices.Contains(listed, dn))
		}
		return listed
	}
	same(t, "by a hidden attribute", members("(title=spy)"), nil)
	same(t, "by a secret", members("(userPassword=*)"), nil)
	same(t, "everybody", members("(uid=*)"), []string{ada, bob})
	same(t, "to the administrator", valuesOf(m.as(adminDN), chosen, "member"), []string{ada, bob, eve})
	same(t, "what a member finds", found(c, "(|(uid=eve)(title=*))"), nil)
	wantCode(t, "what a member may write", c.Modify(replace(chosen, "description", "x")), directory.ErrInsufficientAccess)
}

func TestPolicyStateIsProtected(t *testing.T) {
	m := start(t, ldap.Config{})
	m.setPolicy("pwdInHistory=2")
	m.apply(attribute(ada, "userPassword", secretHash), attribute(bob, "userPassword", secretHash))
	for rules, shown := range map[string]bool{
		"": false, "auth anyone attrs=userPassword\nread users": false, "write self\nauth anyone attrs=userPassword\nwrite users": false,
		"read dn=" + ada + "\nauth anyone": true, "auth anyone attrs=userPassword\nread users attrs=entry,pwdHistory": true,
	} {
		m.rules(rules)
		same(t, rules, len(found(m.as(ada), "(pwdHistory=*)")) > 0, shown)
	}
	m.rules("write self\nwrite group=" + staff + "\nauth anyone")
	c := m.as(ada)
	for name, value := range map[string]string{
		"pwdAccountLockedTime": "20200101000000Z", "nsAccountLock": "FALSE", "pwdReset": "FALSE", "pwdPolicySubentry": staff,
		"pwdStartTime": "20200101000000Z", "pwdEndTime": "20990101000000Z",
	} {
		wantCode(t, "one's own "+name, c.Modify(replace(ada, name, value)), directory.ErrInsufficientAccess)
		wantCode(t, "another's "+name, c.Modify(replace(bob, name, value)), 0)
	}
	wantCode(t, "what only the server writes", c.Modify(replace(bob, "pwdChangedTime", "20990101000000Z")), directory.ErrConstraint)
}

func TestOfConcurrentClaimsOneWins(t *testing.T) {
	members := startThree(t, ldap.Config{})
	members[0].configure(&pb.ConfigChange{AddUnique: []*pb.UniqueRule{{Attribute: "mail"}}})
	var claims sync.WaitGroup
	var won atomic.Int32
	for i := range 12 {
		c, entry := members[i%3].as(adminDN), person(fmt.Sprint("u", i), 5)
		entry.Attributes = append(entry.Attributes, directory.Attr("mail;lang-en", "Wanted@example.com"))
		claims.Go(func() {
			if err := c.Add(addRequest(entry)); err == nil {
				won.Add(1)
			} else {
				wantCode(t, "a claim", err, directory.ErrConstraint)
			}
		})
	}
	claims.Wait()
	same(t, "winners", won.Load(), 1)

	m := members[1]
	for hides, names := range map[string]bool{"attrs=sn": true, "attrs=mail": false, "subtree=" + bob: false} {
		m.rules("auth anyone attrs=secrets\nwrite self\nnone users " + hides + "\nread users")
		err := m.as(ada).Modify(replace(ada, "mail", "BOB@example.com"))
		same(t, hides, outcomeOf(err), outcome{Code: directory.ErrConstraint})
		same(t, err.Error(), strings.Contains(err.Error(), "bob"), names)
	}
}

func TestUsersBringNobodyIntoAGroupByTheirOwnEntry(t *testing.T) {
	m := start(t, ldap.Config{})
	const unix = "cn=unix," + suffix
	m.apply(directory.Add(unix, directory.Attr("objectClass", "posixGroup"), directory.Attr("gidNumber", "5"), directory.Attr("memberUid", "root")))
	m.configure(&pb.ConfigChange{NestedGroups: new(true), References: &pb.AttributeNames{Names: []string{"memberUid"}}})
	m.rules("write self\nauth anyone attrs=secrets\nread users base=" + suffix + "\nread users filter=(memberOf=" + staff + ")")
	c := m.as(ada)
	own := client.NewModifyRequest(ada, nil)
	own.Add("objectClass", []string{"extensibleObject"})
	own.Add("member", []string{bob})
	own.Add("uid", []string{"root"})
	check(t, c.Modify(own))
	same(t, "what she finds", found(c, "(uid=*)"), []string{ada})
	same(t, "his groups", valuesOf(m.as(adminDN), bob, "memberOf"), []string{ada})
	check(t, c.Modify(replace(ada, "uid", "ada")))
	same(t, "a group by uid", valuesOf(m.as(adminDN), unix, "memberUid"), []string{"root"})
}

func TestARenameEscapesNoFilter(t *testing.T) {
	m := start(t, ldap.Config{})
	for filter, want := range map[string]directory.Code{
		"(memberOf=" + staff + ")": directory.ErrInsufficientAccess, "(uid=ada)": directory.ErrInsufficientAccess,
		"(!(uid:dn:=eve))": directory.ErrInsufficientAccess, "(sn=ada)": 0,
	} {
		m.rules("none users filter=" + filter + " attrs=title\nwrite dn=" + bob + "\nauth anyone")
		wantCode(t, filter, m.as(bob).ModifyDN(client.NewModifyDNRequest(ada, "uid=eve", true, "")), want)
		if want == 0 {
			m.apply(directory.Rename(eve, "uid=ada"))
		}
	}
}

func TestRulesThatNameChildrenAskTheParent(t *testing.T) {
	m := start(t, ldap.Config{})
	const rules = "auth anyone attrs=secrets\nwrite childof=" + people + " children=" + people + "\nread users\n"
	m.apply(unit("ou=below," + bob))
	m.rules(rules + "none anyone attrs=children")
	c := m.as(ada)
	wantCode(t, "an add", c.Add(addRequest(unit("ou=x,"+people))), directory.ErrInsufficientAccess)
	wantCode(t, "a delete", c.Del(client.NewDelRequest(ada, nil)), directory.ErrInsufficientAccess)
	wantCode(t, "a move", c.ModifyDN(client.NewModifyDNRequest("ou=below,"+bob, "ou=below", true, people)), directory.ErrInsufficientAccess)
	check(t, c.Add(addRequest(unit("ou=deep,ou=below,"+bob))))
	m.rules("none users base=\"ou=below," + bob + "\" attrs=children\n" + rules)
	wantCode(t, "a tree delete", c.Del(client.NewDelRequest("ou=below,"+bob, []client.Control{client.NewControlSubtreeDelete()})), directory.ErrInsufficientAccess)
	m.rules(rules)
	check(t, c.Add(addRequest(unit("ou=x,"+people))))
}

func TestTheAdministratorGetsAnotherName(t *testing.T) {
	m := start(t, ldap.Config{})
	former, namesake := m.as(adminDN), m.as(bob)
	m.configure(&pb.ConfigChange{AdminDn: new(bob)})
	for what, c := range map[string]*client.Conn{"the former name": former, "the entry of the new name": namesake} {
		wantCode(t, what, errorOf(c.Search(subtree("(uid=ada)"))), directory.ErrNoSuchEntry)
	}
	check(t, m.as(bob).Modify(replace(ada, "sn", "x")))
}
