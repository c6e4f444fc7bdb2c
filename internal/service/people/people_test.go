package people_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/people"
)

func TestNumbersAreAllottedWithNoRaceAndNoReuse(t *testing.T) {
	r, ctx := start(t, 3, "dn: $; objectClass: domain"), t.Context()
	var adding sync.WaitGroup
	for i := range 12 {
		book := r.book(r.Nodes[i%3])
		adding.Go(func() {
			if _, err := book.AddPerson(ctx, fmt.Sprint("u", i), people.Details{Posix: true}); err != nil {
				t.Error(err)
			}
		})
	}
	adding.Wait()
	all, _, err := r.book().FindPeople(ctx, "", 0)
	r.must(err)
	slices.SortFunc(all, func(a, b people.Person) int { return strings.Compare(a.Value("uidNumber"), b.Value("uidNumber")) })
	for i, p := range all {
		r.want(p.DN, "uidNumber", fmt.Sprint(10_000+i))
	}
	next := func(want string) {
		t.Helper()
		r.want(r.add("n"+want, people.Details{Posix: true}), "uidNumber", want)
	}
	r.Master().Write(directory.Delete(all[11].DN))
	r.Master().Kill()
	next("10012")

	r.init()
	next("10013")
	r.must(r.Client().Undo(ctx, service.UndoRequest{Filter: service.HistoryFilter{Since: service.Moment{Time: time.Unix(1, 0)}}, Apply: true}, func(service.UndoReport) error { return nil }))
	r.load("dn: cn=taken,ou=groups,$; objectClass: posixGroup; gidNumber: 10014")
	next("10015")
	r.run("uid,uidNumber\nu0,10016\nchosen,10017\n", "update uidNumber; add")
	r.Master().Write(directory.Delete("uid=chosen,ou=people," + suffix))
	next("10018")
	r.load("dn: uid=ldif,ou=people,$; objectClass: account; objectClass: posixAccount; cn: x; uidNumber: 59998; gidNumber: 1; homeDirectory: /")
	r.must(r.book().Delete(ctx, "uid=ldif,ou=people,"+suffix))
	next("59999")
	next("65536")
}

func TestNamesAreResolvedOrRefused(t *testing.T) {
	r, ctx := initialized(t), t.Context()
	const odd = `R&D, "East" (*)\ #1+x=y`
	ada := r.add("ada", people.Details{Attributes: []directory.Attribute{attr("cn", "Ada Smith"), attr("mail", "ada@example.com")}})
	r.add("asmith", people.Details{Attributes: []directory.Attribute{attr("cn", "Ada Smith")}})
	_, err := r.book().AddGroup(ctx, odd, "", false, []string{"ADA", "ada@example.com", ada})
	r.must(err)
	g, err := r.book().Group(ctx, odd)
	r.must(err)
	for name, words := range map[string]string{
		"asmiht": `did you mean "asmith"?`, "Ada Smith": "uid=asmith", "*": "there is no", "uid=adaa,ou=people," + suffix: `did you mean "ada"?`, "": "there is no",
	} {
		_, err := r.book().AddMembers(ctx, g, []string{"helpdesk", name})
		r.refused(err, words)
	}
	r.want(g.DN, "member", ada)
	r.refused(r.book().RemoveMembers(ctx, g, []string{"ada", "asmith"}), "asmith is not a member")
	r.Master().Write(directory.Modify(g.DN, directory.AddValues("member", "uid=ghost,"+suffix)))
	r.must(r.book().RemoveMembers(ctx, g, []string{"uid=ghost," + suffix, "ada"}))
	r.want(g.DN, "member", "")
	for uid, words := range map[string]string{"ADA": "exists already", "a b": "' '", "a,ou=apps": "','", "-rf": "dash", "": "missing", "zoë": "Unix user"} {
		_, err := r.book().AddPerson(ctx, uid, people.Details{Posix: true})
		r.refused(err, words)
	}
}

func (r *rig) plan(text string) *people.Import {
	r.t.Helper()
	plan, err := r.book().PlanImport(r.t.Context(), strings.NewReader(text), people.ImportOptions{})
	r.must(err)
	return plan
}

// run imports a sheet, and checks what it does with each row.
func (r *rig) run(text, actions string) {
	r.t.Helper()
	plan, got := r.plan(text), []string(nil)
	for _, p := range plan.People {
		got = append(got, strings.TrimSpace(fmt.Sprint(p.Action, " ", p.Summary())))
	}
	if r.must(plan.Run(r.t.Context(), func(_, _ int) {})); strings.Join(got, "; ") != actions {
		r.t.Errorf("got %q, want %s", got, actions)
	}
}

func TestAnImportNamesEveryBadRowAndWritesNothing(t *testing.T) {
	r := initialized(t)
	r.add("old", people.Details{Attributes: []directory.Attribute{attr("mail", "old@example.com")}})
	r.load("dn: uid=bare,ou=people,$; objectClass: account; objectClass: posixAccount; cn: x; uidNumber: 7; gidNumber: 7; homeDirectory: /")
	rows := [][2]string{
		{"good,good@example.com,admins", ""}, {"GOOD,", "is on line 2 too"}, {"a,Good@example.com", "is on line 2 too"}, {"b,old@example.com", "belongs to uid=old"},
		{"c,no address", "not a mail address"}, {"d e,", "' '"}, {",,admins", "user name is missing"}, {"f,,admnis", `did you mean "admins"?`}, {"g,,,0", "must be from 1"},
		{"h,,,7", "belongs to uid=bare"}, {"i,,,,maybe", "yes or no"}, {"j,,,,,!", "cannot be a password"}, {"k,,,,,,,too many", "more cells"}, {"bare,bare@example.com", "cannot have mail"},
		{"l,,,,,,ssh-rsa nonsense", "SSH key 1"},
	}
	text := "Login,E-Mail Address,Group(s),uidNumber,Disabled?,Password,SSH key\n"
	for _, row := range rows {
		text += row[0] + "\n"
	}
	before, plan := r.state(), r.plan(text)
	for i, p := range plan.People {
		if p.Line != i+2 || (p.Fault == nil) != (rows[i][1] == "") || !strings.Contains(fmt.Sprint(p.Fault), rows[i][1]) {
			t.Errorf("%s, line %d: %v", rows[i][0], p.Line, p.Fault)
		}
	}
	if r.refused(plan.Run(t.Context(), func(_, _ int) {}), "14 of 15 rows are bad"); r.state() != before {
		t.Error("something was written")
	}
}

func TestAnImportCanBeRepeatedToUpdate(t *testing.T) {
	r := initialized(t)
	const head, ada, bob = "Vorname;Name;E-Mail;Abteilung;Manager;Passwort;Gruppen\n", "uid=ada,ou=people,$", "uid=bob,ou=people,$"
	first := head + "Ada;Lovelace;Ada@example.com;R&D;Bob;" + secret + ";admins, helpdesk\nBob;Brown;bob@example.com;;;;\n"
	r.run(first, "add joins admins, joins helpdesk; add")
	r.want(ada, "cn", "Ada Lovelace")
	before := r.state()
	if r.run(first, "unchanged; unchanged"); r.state() != before {
		t.Error("the same sheet has changed something")
	}
	r.run(head+"Ada;King;Ada@example.com;;;another password;\nBob;Brown;bob@example.com;Sales;;;helpdesk\n", "update sn, cn; update departmentNumber, joins helpdesk")
	r.want(ada, "departmentNumber", "R&D")
	r.want("cn=admins,ou=groups,$", "member", ada)
	_, err := r.bind(ada, secret)
	r.must(err)
	r.run("uid,mail,disabled\nada,bob@example.com,yes\nbob,ada@example.com,no\n", "update mail, pwdAccountLockedTime; update mail")
	r.run("uid,disabled\nada,no\n", "unchanged")

	r.load("dn: " + bob + "; changetype: modify; add: mail; mail: alias@example.com")
	r.run("uid,mail\nbob,ada@example.com\n", "unchanged")
	r.run("uid,mail\nbob,new@example.com\n", "update mail")
	r.want(bob, "mail", "new@example.com|alias@example.com")

	stale := r.plan("uid,title\nbob,Cook\n")
	r.load("dn: " + bob + "; changetype: modify; replace: title; title: Host")
	r.refused(stale.Run(t.Context(), func(_, _ int) {}), "changed one of these people meanwhile")
	r.want(bob, "title", "Host")
}

func TestAnExportImportsUnchanged(t *testing.T) {
	r, ctx := start(t, 1, migrated), t.Context()
	for _, name := range []string{"x; y", "=z, w"} {
		_, err := r.book().AddGroup(ctx, name, "", false, []string{"bob"})
		r.must(err)
	}
	r.add("007", people.Details{Disabled: true, Groups: []string{"ada", "=z, w"}, Attributes: []directory.Attribute{
		attr("cn", `=HYPERLINK("x")`), attr("mobile", "+44 20 7946 0000", "0123"), attr("mail", "a@example.org", "b@example.org"),
	}})
	r.load("dn: cn=jsmith,ou=Staff,ou=Accounts,$; objectClass: person; sn: Smith\ndn: cn=default,$; objectClass: person; objectClass: pwdPolicy; sn: x; pwdAttribute: userPassword")
	var sheet strings.Builder
	r.must(r.book().Export(ctx, &sheet))
	r.run(sheet.String(), "unchanged; unchanged; unchanged; unchanged; unchanged")
	if strings.Contains(sheet.String(), `"=`) || strings.Contains(sheet.String(), ",=") || strings.Contains(sheet.String(), "\n007") {
		t.Error(sheet.String())
	}
}

func TestCellsAreReadAsTheyWereMeant(t *testing.T) {
	r := initialized(t)
	r.run("uid;Name;uidNumber\na;Zoë Müller;12001\nb;Bob;12002\n", "add; add")
	for _, rows := range []string{"a;Zoe\u0308\u00a0Mu\u0308ller;12.001\nb;Bob;12,002.00", "a;;12 001\nb;;12002.0\nTotal:;;24003"} {
		r.run("uid;Name;uidNumber\n"+rows, "unchanged; unchanged")
	}
}
