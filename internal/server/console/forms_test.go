package console_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/api"
)

func TestAnEditNeverOverwritesOneMadeMeanwhile(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1)
	root, ada := s.as("root"), dnOf("ada")
	for _, path := range []string{"/person", "/tree/edit"} {
		s.set(ada, "title", "Buyer")
		page := root.get(about(path, ada))
		s.set(ada, "title", "Taster")
		s.set(ada, "departmentNumber", path)
		refused := page.press("save", "v.title", "Blender", "v.mobile", fmt.Sprint(len(path))).want(http.StatusConflict, "Changed meanwhile to: <bdi>Taster")
		if s.value(ada, "title") != "Taster" || refused.input("f.title") != "Blender" {
			t.Fatalf("%s: the other edit is lost, or what was typed", path)
		}
		refused.press("save").want(http.StatusOK, "Saved.")
		if got := s.value(ada, "title") + s.value(ada, "departmentNumber") + s.value(ada, "mobile"); got != fmt.Sprint("Blender", path, len(path)) {
			t.Errorf("%s: the second save has left %s", path, got)
		}
	}
	// A refusal for another cause must not count as having been told.
	page := root.get(about("/person", ada))
	refused := page.press("save", "v.title", "Roaster", "v.mail", "no address").want(http.StatusUnprocessableEntity, "not a mail address")
	s.set(ada, "title", "Cook")
	refused.press("save", "v.mail", "").want(http.StatusConflict)
}

func TestSavingAnUntouchedFormChangesNothing(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1)
	s.set(dnOf("ada"), "description", "two\nlines\r\nor three ", "\nblank first", " <b>&amp;")
	s.set(dnOf("ada"), "jpegPhoto", "\xff\xd8\x00")
	s.set(dnOf("ada"), "cn;lang-de", "Ada")
	s.set(dnOf("ada"), "mail", "older than the check", "ada@example.com")
	before, root := s.dump(), s.as("root")
	root.get(about("/tree/edit", dnOf("ada"))).press("save").want(http.StatusOK)
	if root.get(about("/person", dnOf("ada"))).press("save").want(http.StatusOK); s.dump() != before {
		t.Errorf("before:\n%q\nafter:\n%q", before, s.dump())
	}
}

func TestTheHelpDesksDay(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1)
	desk := s.as("desk")
	team := desk.get("/groups").press("add", "name", "Tasting, Blending").want(http.StatusOK, "0 members")
	team.press("add", "member", "adda").want(http.StatusNotFound, `did you mean "ada"?`).press("add", "member", "ada").want(http.StatusOK, "1 member")
	bob := desk.get("/people/new").press("add", "v.uid", "bob", "v.cn", "Bob Builder", "posix", "on", "group", "tasting, blending").want(http.StatusOK, "Send this link", "Tasting, Blending")
	if bob.input("f.uidNumber") != "10000" || bob.input("f.sn") != "Builder" {
		t.Error(bob.body)
	}
	bob = bob.press("add-key", "key", publicKey+"\r\n").want(http.StatusOK, "laptop", "SHA256:").press("remove-key").want(http.StatusOK, "There are none")
	bob = bob.press("add-key", "key", "-----BEGIN OPENSSH PRIVATE KEY-----").want(http.StatusUnprocessableEntity, "private key")
	bob.press("leave").want(http.StatusOK, "In no group").press("disable").want(http.StatusOK, "Disabled").press("enable").press("delete").want(http.StatusOK, "3 people")
	desk.get("/people/new").press("add", "v.uid", "ADA").want(http.StatusUnprocessableEntity, "exists already")

	const sheet = "Staff\n\nFirst name;Last name;E-mail;Groups\nEve;Eden;eve@example.com;Tasting, Blending\n"
	desk.upload(sheet+"Mal;Lory;mal@example.com;admins\nRoot;Taken;root@example.com;\n").want(http.StatusOK, "may not add members to admins", "belongs to")
	desk.upload("uid,password\nweak,short\n").want(http.StatusOK, "at least 12 characters")
	preview := desk.upload(sheet).want(http.StatusOK, "semicolons", "joins Tasting, Blending")
	s.Master().Write(directory.Add(dnOf("eve"), directory.Attr("objectClass", "inetOrgPerson"), directory.Attr("cn", "Eve"), directory.Attr("sn", "E"), directory.Attr("mail", "eve@example.com")))
	preview.press("import").want(http.StatusUnprocessableEntity, "has changed since the preview").press("import").want(http.StatusOK, "is imported")
	desk.get("/people/export").want(http.StatusOK, `eve@example.com,,,,,,,,,,,"Tasting, Blending",no`)
}

func TestTheAdminsDay(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1)
	root, wiki := s.as("root"), "cn=wiki,ou=apps,"+suffix
	app := root.get("/apps").press("add", "name", "wiki", "for", "apache").want(http.StatusOK, "AuthLDAPURL", s.Master().LDAPAddress())
	first := app.input("password")
	if !s.binds(wiki, first) || !s.binds(wiki, app.press("renew").input("password")) || s.binds(wiki, first) {
		t.Error("an application must bind with its latest password, and only with that")
	}
	rooms := root.get(about("/tree/new", suffix)+"&class=organizationalUnit").press("add", "naming", "ou", "v.ou", "rooms, east").want(http.StatusOK, "Added.").url.Query().Get("dn")
	root.get(about("/tree", dnOf("ada"))).press("move", "parent", rooms).want(http.StatusOK, "Moved.")
	ada := "uid=ada," + rooms
	editor := root.get(about("/tree/edit", ada) + "&class=posixAccount")
	editor.press("save").want(http.StatusUnprocessableEntity, "uidNumber")
	editor.press("save", "v.uid", "lovelace", "v.uidNumber", "2000", "v.gidNumber", "2000", "v.homeDirectory", "/home/ada").want(http.StatusOK, "uid=lovelace,ou=rooms")

	var undos []string
	for _, a := range root.get("/history").want(http.StatusOK, "renamed", "console from 127.0.0.1").elements("a") {
		if href, _ := attribute(a, "href"); strings.HasPrefix(href, "/undo") {
			undos = append(undos, href)
		}
	}
	root.get(undos[2]).want(http.StatusOK, "Later changes are in the way")
	root.get(undos[0]).want(http.StatusOK, "The undo will").press("undo").want(http.StatusOK, "is undone")
	if s.value(ada, "uidNumber") != "" || s.value(ada, "modifiersName") != dnOf("root") {
		t.Error("the undo was not made in the admin's name")
	}
	for _, page := range root.crawl() {
		if page.status >= http.StatusInternalServerError || strings.Contains(page.body, "{SSHA}") || strings.Contains(page.body, "{ARGON2}") {
			t.Errorf("%s: %d, or it shows a hash", page.url, page.status)
		}
	}
}

func TestOnlyThoseWhoManageEverythingSeeTheHistory(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1)
	ada := s.as("ada")
	for rules, want := range map[string]int{
		"manage dn=ADA": http.StatusOK,
		"write self attrs=userPassword\nmanage dn=ADA": http.StatusOK,
		"write dn=ADA": http.StatusForbidden,
		"manage dn=ADA subtree=ou=people," + suffix: http.StatusForbidden,
		"manage dn=ADA filter=(objectClass=person)": http.StatusForbidden,
		"manage self": http.StatusForbidden,
		"none users attrs=employeeNumber\nmanage dn=ADA":      http.StatusForbidden,
		"read self attrs=employeeNumber\nmanage dn=ADA":       http.StatusForbidden,
		"writeonly self attrs=employeeNumber\nmanage dn=ADA":  http.StatusForbidden,
		"writeonly self attrs=userPassword\nmanage dn=ADA":    http.StatusOK,
		"manage dnattr=manager\nmanage dn=ADA attrs=entry,cn": http.StatusForbidden,
	} {
		s.configure(&api.ConfigChange{Access: new(strings.ReplaceAll(rules, "ADA", dnOf("ada")))})
		if got := ada.get("/history").status; got != want {
			t.Errorf("%q: %d", rules, got)
		}
	}
}

func TestANewEntrysPasswordIsJudgedInTheClear(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1)
	s.set("cn=default,ou=policies,"+suffix, "pwdCheckQuality", "2")
	desk := s.as("desk")
	add := func(passwords ...string) *reply {
		return desk.post(about("/tree/new", "ou=people,"+suffix), url.Values{
			"do": {"add"}, "naming": {"cn"}, "field": {"objectClass", "cn", "sn", "userPassword"}, "v.objectClass": {"person"}, "v.cn": {"x"}, "v.sn": {"x"}, "v.userPassword": passwords,
		})
	}
	add("x").want(http.StatusUnprocessableEntity, "at least 12")
	add("x", "y").want(http.StatusUnprocessableEntity, "one password")
	add(quickSecret).want(http.StatusUnprocessableEntity, "arrives as a hash")
	add(secret).want(http.StatusOK, "Added.")
	if desk.upload("uid,password\nbob,"+secret).press("import").want(http.StatusOK, "is imported"); !s.binds(dnOf("bob"), secret) {
		t.Error("the imported password does not work")
	}
}

func TestAFormPastALimitIsRefused(t *testing.T) {
	t.Parallel()
	ada := startSite(t, 1).as("ada")
	for words, values := range map[string]url.Values{
		"a field twice": {"do": {"save"}, "field": {"sn", "sn"}},
		"400 values":    {"do": {"save"}, "field": {"sn"}, "v.sn": make([]string, 401)},
		"64 KiB":        {"do": {"add-key"}, "key": {strings.Repeat(publicKey+"\n", 1000)}},
		"what to do":    {"do": {"nothing"}},
	} {
		ada.post(about("/person", dnOf("ada")), values).want(http.StatusUnprocessableEntity, words)
	}
	ada.logIn("ada", strings.Repeat("x", 20_000)).want(http.StatusUnprocessableEntity, "limit of 16 KiB")
}

func TestARefusedGroupNamesNoHiddenBranch(t *testing.T) {
	t.Parallel()
	const hidden = "ou=falcon," + suffix
	s := startSite(t, 1)
	s.Master().Write(directory.Add(hidden, directory.Attr("objectClass", "organizationalUnit")),
		directory.Move(groupDN("admins"), hidden), directory.Move(groupDN("helpdesk"), hidden))
	s.configure(&api.ConfigChange{Access: new("auth anyone attrs=secrets\nnone users subtree=" + hidden + "\nread users\n")})
	page := s.as("ada").post("/groups", url.Values{"do": {"add"}, "name": {"mine"}})
	if strings.Contains(page.body, "falcon") {
		t.Error("the page names the branch")
	}
	page.want(http.StatusForbidden)
}
