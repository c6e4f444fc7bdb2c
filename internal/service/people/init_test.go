package people_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service/people"
)

func TestInitAddsWhatIsMissingAndKeepsWhatIsSet(t *testing.T) {
	r := start(t, 1, "")
	if steps := r.init(); strings.Contains(steps, "kept") || strings.Contains(steps, "failed") {
		t.Error(steps)
	}
	unchanged := func(what string) {
		t.Helper()
		before := r.state()
		if steps := r.init(); r.state() != before || strings.Contains(steps, "added") {
			t.Errorf("%s:\n%s", what, steps)
		}
	}
	unchanged("repeated")
	r.load("dn: cn=default,ou=policies,$; changetype: modify; replace: pwdMinLength; pwdMinLength: 20")
	r.configure(&api.ConfigChange{KeepHistoryMicros: new(uint64(1e9)), Access: new("read users"), References: &api.AttributeNames{Names: []string{"member"}}})
	unchanged("with other settings")
	r.configure(&api.ConfigChange{KeepHistoryMicros: new(uint64), PasswordPolicy: new(""), References: new(api.AttributeNames), RemoveUnique: []*api.UniqueRule{{Attribute: "MAIL"}}})
	unchanged("with safeguards turned off")
	r.load("dn: ou=apps,$; changetype: delete")
	if steps := r.init(); strings.Count(steps, "added") != 1 || !strings.Contains(steps, "added ou=apps") {
		t.Error(steps)
	}
}

func TestInitTakesAnySuffix(t *testing.T) {
	t.Parallel()
	for _, suffix := range []string{`o=Tea \22House\22\, (East) #1,c=GB`, "c=GB", "ou=PEOPLE GROUPS", "cn=directory"} {
		g := grouptest.Start(t, 1, func(c *env.Config) { c.Bootstrap.Suffix, c.Bootstrap.Init = suffix, true })
		findings, err := g.Client().Examine(t.Context())
		if err != nil || len(findings) != 1 || findings[0].GetCheck() != "backup" {
			t.Errorf("%s: %v, %v", suffix, findings, err)
		}
	}
}

const migrated = `dn: $; objectClass: domain
dn: ou=Accounts,$; objectClass: organizationalUnit
dn: ou=Staff,ou=Accounts,$; objectClass: organizationalUnit
dn: ou=Teams,$; objectClass: organizationalUnit
dn: cn=Ada Lovelace,ou=Staff,ou=Accounts,$; objectClass: inetOrgPerson; objectClass: posixAccount; uid: ada; givenName: Ada; sn: Lovelace; mail: a@example.com; uidNumber: 1500; gidNumber: 1501; homeDirectory: /a
dn: uid=bob,ou=Staff,ou=Accounts,$; objectClass: inetOrgPerson; cn: Bob; sn: B; mail: a@example.com
dn: uid=nobody,ou=Staff,ou=Accounts,$; objectClass: account; objectClass: posixAccount; cn: nobody; uidNumber: 65534; gidNumber: 65534; homeDirectory: /
dn: cn=reader,$; objectClass: organizationalRole; objectClass: simpleSecurityObject; userPassword: ` + quickSecret + `
dn: cn=ada,ou=Teams,$; objectClass: posixGroup; gidNumber: 1501; memberUid: ada
dn: cn=a,ou=Teams,$; objectClass: groupOfUniqueNames; uniqueMember: cn=Ada Lovelace,ou=Staff,ou=Accounts,$
dn: cn=b,ou=Teams,$; objectClass: groupOfUniqueNames`

func TestAMigratedDirectoryKeepsItsShape(t *testing.T) {
	r, ctx := start(t, 1, migrated), t.Context()
	const staff = ",ou=Staff,ou=Accounts,$"
	r.add("eve", people.Details{Posix: true, Groups: []string{"ada", "b"}})
	r.want("uid=eve"+staff, "uidNumber", "1502")
	_, err := r.book().AddGroup(ctx, "c", "", false, []string{"ada", "eve"})
	r.must(err)
	r.want("cn=c,ou=Teams,$", "uniqueMember", "cn=Ada Lovelace"+staff+"|uid=eve"+staff)

	// References are off, and the groups follow all the same.
	ada, err := r.book().Resolve(ctx, "ada", people.KindPerson)
	r.must(err)
	ada, err = r.book().Update(ctx, ada, people.Details{Attributes: []directory.Attribute{attr("sn", "King")}})
	r.must(err)
	_, err = r.book().Rename(ctx, people.KindPerson, ada, "countess")
	r.must(errors.Join(err, r.book().Delete(ctx, "uid=eve,ou=Staff,ou=Accounts,"+suffix)))
	r.want("cn=c,ou=Teams,$", "uniqueMember", "cn=Ada King"+staff)
	r.want("cn=ada,ou=Teams,$", "memberUid", "countess")
	r.want("cn=Ada King"+staff, "cn", "Ada King")

	steps := r.init()
	for _, step := range []string{"kept ou=Staff,ou=Accounts", "added cn=admins,ou=Teams", "failed unique mail", "added unique uid\n", "added the history", "gave it to 1"} {
		if !strings.Contains(steps, step) || strings.Contains(steps, "ou=people") {
			t.Errorf("want %q in:\n%s", step, steps)
		}
	}
	r.configure(&api.ConfigChange{Layout: &api.Layout{People: new("ou=new,ou=Accounts," + suffix), GroupClass: new("posixGroup")}})
	r.add("mal", people.Details{})
	_, err = r.book().AddGroup(ctx, "d", "", false, []string{"mal"})
	r.must(err)
	r.want("uid=mal,ou=new,ou=Accounts,$", "sn", "mal")
	r.want("cn=d,ou=Teams,$", "memberUid", "mal")
	r.refused(r.Client().Configure(ctx, &api.ConfigChange{Layout: &api.Layout{Apps: new("o=elsewhere")}}), "outside the suffix")
}

func TestAStrayEntryDoesNotMoveABranch(t *testing.T) {
	r := start(t, 1, "dn: $; objectClass: domain\ndn: cn=Manager,$; objectClass: person; sn: m\ndn: cn=all,$; objectClass: groupOfUniqueNames\n"+
		"dn: ou=Services,$; objectClass: organizationalUnit\ndn: cn=mail,ou=Services,$; objectClass: person; sn: m")
	want := people.Layout{People: "ou=people," + suffix, Groups: "ou=groups," + suffix, Apps: "ou=Services," + suffix, GroupClass: "groupOfUniqueNames"}
	if got := r.book().Layout; got != want {
		t.Errorf("%+v", got)
	}
}

func TestGuessingLocksOutPeopleAndNoApplication(t *testing.T) {
	r := start(t, 1, migrated)
	r.init()
	r.load("dn: cn=default,ou=policies,$; changetype: modify; replace: pwdMaxFailure; pwdMaxFailure: 2")
	book := r.book()
	r.must(book.AddApp(t.Context(), book.NewApp("wiki", ""), quickSecret))
	for dn, locks := range map[string]bool{r.add("eve", people.Details{Password: quickSecret}): true, "cn=wiki,ou=apps,$": false, "cn=reader,$": false} {
		for _, guess := range []string{"one", "two", secret} {
			if _, err := r.bind(dn, guess); (err != nil) != (guess != secret || locks) {
				t.Errorf("%s with %s: %v", dn, guess, err)
			}
		}
	}
	wiki, err := r.bind("cn=wiki,ou=apps,$", secret)
	r.must(err)
	_, err = wiki.PasswordModify(ldap.NewPasswordModifyRequest("", secret, secret+"!"))
	r.refused(err, "no write access")
}

func TestTheHelpDeskCannotTakeOverAnAdmin(t *testing.T) {
	r := initialized(t)
	r.load("dn: cn=seniors,ou=groups,$; objectClass: groupOfNames\ndn: cn=team,ou=groups,$; objectClass: groupOfNames\n" +
		"dn: cn=admins,ou=groups,$; changetype: modify; add: member; member: cn=seniors,ou=groups,$; member: uid=gone,ou=people,$; member: cn=gone,ou=groups,$\n" +
		"dn: cn=strict,ou=people,$; objectClass: person; objectClass: pwdPolicy; sn: x; pwdAttribute: userPassword")
	in := func(groups ...string) people.Details { return people.Details{Password: quickSecret, Groups: groups} }
	root, senior, ada, desk := r.add("root", in("admins")), r.add("senior", in("seniors")), r.add("ada", in()), r.add("desk", in("helpdesk"))
	conn, err := r.bind(desk, secret)
	r.must(err)
	group := func(name string) string { return "cn=" + name + ",ou=groups," + suffix }
	replace := func(dn, attribute, value string) error {
		request := ldap.NewModifyRequest(dn, nil)
		request.Replace(attribute, []string{value})
		return conn.Modify(request)
	}
	for _, nested := range []bool{false, true} {
		r.configure(&api.ConfigChange{NestedGroups: &nested})
		before := r.state()
		var attempts []error
		for _, dn := range []string{root, senior} {
			_, err := conn.PasswordModify(ldap.NewPasswordModifyRequest(dn, "", secret+"!"))
			attempts = append(attempts, err, replace(dn, "userPassword", quickSecret), replace(dn, "sshPublicKey", "k"), replace(dn, "mail", "desk@example.com"),
				replace(dn, "pwdAccountLockedTime", "000001010000Z"), conn.Del(ldap.NewDelRequest(dn, nil)), conn.ModifyDN(ldap.NewModifyDNRequest(dn, "uid=x", true, "")))
		}
		for _, dn := range []string{group("admins"), group("seniors"), group("helpdesk")} {
			attempts = append(attempts, replace(dn, "member", desk), conn.Del(ldap.NewDelRequest(dn, nil)), conn.ModifyDN(ldap.NewModifyDNRequest(dn, "cn=x", true, "")))
		}
		_, err := conn.PasswordModify(ldap.NewPasswordModifyRequest("cn=admin,"+suffix, "", secret))
		attempts = append(attempts, err, replace("cn=default,ou=policies,"+suffix, "pwdMinLength", "1"), conn.Del(ldap.NewDelRequest("ou=people,"+suffix, []ldap.Control{ldap.NewControlSubtreeDelete()})))
		add := func(dn, class string, more ...ldap.Attribute) error {
			return conn.Add(&ldap.AddRequest{DN: dn, Attributes: append(more, ldap.Attribute{Type: "objectClass", Vals: []string{class}})})
		}
		attempts = append(attempts, add("uid=Gone,ou=people,"+suffix, "inetOrgPerson", ldap.Attribute{Type: "cn", Vals: []string{"x"}}, ldap.Attribute{Type: "sn", Vals: []string{"x"}}),
			add(group("gone"), "groupOfNames"), conn.ModifyDN(ldap.NewModifyDNRequest(ada, "uid=gone", true, "")), replace("cn=strict,ou=people,"+suffix, "pwdMinLength", "1"))
		for i, err := range attempts {
			if !ldap.IsErrorWithCode(err, ldap.LDAPResultInsufficientAccessRights) {
				t.Errorf("attempt %d: %v", i, err)
			}
		}
		found, err := conn.Search(ldap.NewSearchRequest(suffix, ldap.ScopeWholeSubtree, 0, 0, 0, false, "(userPassword=*)", nil, nil))
		if err != nil || len(found.Entries) > 0 || r.state() != before {
			t.Errorf("it has read a password, or changed something (%v)", err)
		}
	}
	r.must(errors.Join(replace(ada, "userPassword", secret+"!"), replace(group("team"), "member", ada), conn.Del(ldap.NewDelRequest(ada, nil))))
}
