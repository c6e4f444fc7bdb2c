package ldap_test

import (
	"fmt"
	"slices"
	"testing"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/ldap"
)

func TestDefaultRules(t *testing.T) {
	m := start(t, ldap.Config{})
	nobody, user := m.as(""), m.as(ada)

	same(t, "the root DSE", valuesOf(nobody, "", "namingContexts"), []string{suffix})
	same(t, "the subschema", valuesOf(nobody, "cn=subschema", "cn"), []string{"Subschema"})
	same(t, "anonymous search", outcomeOf(errorOf(nobody.Search(subtree("(uid=ada)")))), outcome{Code: directory.ErrNoSuchEntry})
	wantCode(t, "anonymous write", nobody.Modify(replace(ada, "sn", "x")), directory.ErrStrongerAuthRequired)

	same(t, "another's mail", valuesOf(user, bob, "mail"), []string{"bob@example.com"})
	same(t, "another's password", valuesOf(user, bob, "userPassword"), nil)
	same(t, "one's own password", valuesOf(user, ada, "userPassword"), nil)
	same(t, "a filter on passwords", found(user, "(userPassword=*)"), nil)
	wantCode(t, "change one's password", user.Modify(replace(ada, "userPassword", "new")), 0)
	wantCode(t, "change another's", user.Modify(replace(bob, "userPassword", "new")), directory.ErrInsufficientAccess)
	wantCode(t, "change one's number", user.Modify(replace(ada, "uidNumber", "0")), directory.ErrInsufficientAccess)
	wantCode(t, "touch an entry", user.Modify(client.NewModifyRequest(bob, nil)), directory.ErrInsufficientAccess)
	wantCode(t, "delete", user.Del(client.NewDelRequest(bob, nil)), directory.ErrInsufficientAccess)
	wantCode(t, "change the schema", user.Modify(replace("cn=Subschema", "objectClasses", "x")), directory.ErrInsufficientAccess)
	same(t, "the administrator", valuesOf(m.as(adminDN), bob, "userPassword"), []string{secretHash})
}

const (
	vault       = "ou=vault," + suffix
	hiddenGroup = "cn=spies," + vault
	probeRules  = `
auth anyone attrs=userPassword
none anyone subtree=` + vault + `
none anyone attrs=title,uniqueMember
write users attrs=description
read users`
)

// TestHiddenDataCannotBeProbed asks the same questions of two directories that differ
// only in what is hidden. Any difference in the answers is a leak.
func TestHiddenDataCannotBeProbed(t *testing.T) {
	club := "cn=club," + suffix
	clubOf := func(member string) directory.Change {
		return directory.Add(club, directory.Attr("objectClass", "groupOfUniqueNames"), directory.Attr("uniqueMember", member))
	}
	title := func(dn, value string) directory.Change {
		return directory.Modify(dn, directory.AddValues("title", value))
	}
	plain, rich := start(t, ldap.Config{}), start(t, ldap.Config{})
	plain.apply(clubOf(ada), title(ada, "Zealot"))
	rich.apply(clubOf(bob), title(bob, "Spy"), unit(vault), group(hiddenGroup, bob))

	var transcripts [2][]string
	for i, m := range []*member{plain, rich} {
		m.rules(probeRules)
		transcripts[i] = probe(m.as(ada), club)
	}
	same(t, "answers", transcripts[1], transcripts[0])
	if slices.Equal(probe(plain.as(adminDN), club), probe(rich.as(adminDN), club)) {
		t.Error("the probes cannot tell the directories apart even with full access")
	}
}

func probe(c *client.Conn, club string) (transcript []string) {
	note := func(what string, err error, details ...string) {
		transcript = append(transcript, fmt.Sprint(what, " -> ", err, outcomeOf(err), details))
	}
	search := func(r *client.SearchRequest) {
		result, err := c.Search(r)
		note(r.BaseDN+r.Filter, err, append(flatten(result.Entries), names(result)...)...)
	}
	filters := []string{
		"(title=Spy)", "(title=*)", "(title=S*)", "(title~=Spy)", "(name=Spy)", "(:caseIgnoreMatch:=spy)", "(ou:dn:=vault)", "(cn=spies)",
		"(memberOf=" + hiddenGroup + ")", "(memberOf=" + club + ")", "(memberOf=*)", "(:distinguishedNameMatch:=" + hiddenGroup + ")",
		"(member=" + bob + ")", "(uniqueMember=" + bob + ")", "(userPassword=*)", "(entryDN=" + vault + ")",
	}
	for _, f := range filters {
		for _, f := range []string{f, "(!" + f + ")"} {
			search(query(suffix, client.ScopeWholeSubtree, f, []string{"*", "memberOf"}))
			search(query(bob, client.ScopeBaseObject, "(objectClass=*)", []string{"cn"}, assertion(f)))
			note("assert "+f, c.Modify(replace(bob, "description", "x", assertion(f))))
			note("assert without access "+f, c.Del(client.NewDelRequest(bob, []client.Control{assertion(f)})))
		}
	}
	for _, key := range []string{"title", "name", "memberOf"} {
		search(query(people, client.ScopeSingleLevel, "(uid=*)", []string{"1.1"}, sortBy(key, true)))
	}
	for _, pair := range [][2]string{{"title", "Spy"}, {"name", "Spy"}, {"memberOf", hiddenGroup}, {"memberOf", club}, {"userPassword", secretHash}} {
		equal, err := c.Compare(bob, pair[0], pair[1])
		note("compare "+pair[0], err, fmt.Sprint(equal))
	}
	wanted := []string{"*", "title", "memberOf"}
	result, err := c.ModifyWithResult(replace(bob, "description", "y", readControl(preRead, wanted...), readControl(postRead, wanted...)))
	note("read controls", err, append(readBack(result.Controls, preRead), readBack(result.Controls, postRead)...)...)
	for _, dn := range []string{vault, hiddenGroup, "cn=x," + hiddenGroup} {
		search(query(dn, client.ScopeBaseObject, "(objectClass=*)", nil))
		search(query(dn, client.ScopeWholeSubtree, "(objectClass=*)", nil))
		note("compare", errorOf(c.Compare(dn, "cn", "spies")))
		note("add", c.Add(&client.AddRequest{DN: dn, Attributes: []client.Attribute{{Type: "objectClass", Vals: []string{"device"}}}}))
		note("modify", c.Modify(replace(dn, "description", "x")))
		note("rename", c.ModifyDN(client.NewModifyDNRequest(dn, "cn=y", true, "")))
		note("move", c.ModifyDN(client.NewModifyDNRequest(staff, "cn=staff", true, dn)))
		note("password", errorOf(c.PasswordModify(client.NewPasswordModifyRequest(dn, "", "x"))))
		note("delete", c.Del(client.NewDelRequest(dn, nil)))
	}
	return transcript
}

func TestMatchedDNOfAPermittedWriteHidesAncestors(t *testing.T) {
	m := start(t, ldap.Config{})
	m.apply(unit(vault))
	m.rules("write users subtree=ou=a,ou=b," + vault + "\n" + probeRules)
	err := m.as(ada).Modify(replace("ou=a,ou=b,"+vault, "description", "x"))
	same(t, "result", outcomeOf(err), outcome{directory.ErrNoSuchEntry, suffix})
}

func TestGroupRulesFollowTheGroup(t *testing.T) {
	m := start(t, ldap.Config{})
	m.rules("auth anyone attrs=secrets\nwrite group=" + staff + " subtree=" + people + "\nread users")
	c := m.as(bob)
	wantCode(t, "outsider", c.Modify(replace(ada, "sn", "x")), directory.ErrInsufficientAccess)
	m.apply(directory.Modify(staff, directory.AddValues("member", bob)))
	wantCode(t, "member", c.Modify(replace(ada, "sn", "x")), 0)
	wantCode(t, "rename", c.ModifyDN(client.NewModifyDNRequest(ada, "uid=countess", true, "")), 0)
	wantCode(t, "outside the subtree", c.Modify(replace(staff, "description", "x")), directory.ErrInsufficientAccess)
	m.apply(directory.Delete(staff))
	wantCode(t, "no group", c.Modify(replace(bob, "sn", "x")), directory.ErrInsufficientAccess)
}

func TestSubtreeOperationsRespectRulesBelow(t *testing.T) {
	m := start(t, ldap.Config{})
	open, closed := "ou=open,"+suffix, "ou=closed,ou=open,"+suffix
	m.apply(unit(open), unit(closed))
	m.rules("auth anyone attrs=userPassword subtree=" + people + "\nnone anyone subtree=" + closed + "\nwrite users")
	c := m.as(ada)
	wantCode(t, "tree delete", c.Del(client.NewDelRequest(open, []client.Control{client.NewControlSubtreeDelete()})), directory.ErrInsufficientAccess)
	wantCode(t, "rename above", c.ModifyDN(client.NewModifyDNRequest(open, "ou=mine", true, "")), directory.ErrInsufficientAccess)
	wantCode(t, "move a password into view", c.ModifyDN(client.NewModifyDNRequest(bob, "uid=bob", true, open)), directory.ErrInsufficientAccess)
	wantCode(t, "a harmless move", c.ModifyDN(client.NewModifyDNRequest(staff, "cn=staff", true, open)), 0)
}

func TestBindNeedsAuthAccess(t *testing.T) {
	m := start(t, ldap.Config{})
	m.apply(directory.Add(adminDN, directory.Attr("objectClass", "person"), directory.Attr("sn", "x"), directory.Attr("userPassword", "{SHA}EfatjsUqKYSrqv18O1FlA3hcIHI=")))
	wantCode(t, "the password of an entry with the administrator's name", m.as("").Bind(adminDN, "x"), directory.ErrInvalidCredentials)
	m.rules("read users")
	wantCode(t, "a user", m.as("").Bind(ada, secret), directory.ErrInvalidCredentials)
	wantCode(t, "the administrator", m.as("").Bind(adminDN, secret), 0)
}
