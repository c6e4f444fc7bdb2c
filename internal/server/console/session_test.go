package console_test

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/service/ticket"
)

func TestPeopleLogInByUserNameMailOrDN(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1)
	s.set(dnOf("ada"), "mail", "ada@example.com")
	for _, name := range []string{"ada", " ADA ", "ada@example.com", dnOf("ada"), "admin", "cn=admin," + suffix} {
		s.as(name)
	}
	s.add("admin")
	s.as("admin").get("/").want(http.StatusOK, "Overview")
	wrong, unknown := s.stranger().logIn("ada", "wrong"), s.stranger().logIn("bob", secret)
	if wrong.want(http.StatusUnauthorized); strings.ReplaceAll(wrong.body, "ada", "bob") != unknown.body {
		t.Error("a wrong password can be told from a name that nobody has")
	}
	for _, name := range []string{"ada", "*", "", "admin"} {
		s.stranger().logIn(name, "").want(http.StatusUnauthorized)
	}
	for next, want := range map[string]string{"/groups?q=a": "/groups", "//127.0.0.1:1/": "/person", `/\127.0.0.1:1`: "/person", "http://127.0.0.1:1/": "/person"} {
		if got := s.stranger().post("/login?next="+url.QueryEscape(next), url.Values{"user": {"ada"}, "password": {secret}}).url.Path; got != want {
			t.Errorf("next=%s leads to %s", next, got)
		}
	}
	s.configure(&api.ConfigChange{Access: new("none anyone attrs=secrets\nread users")})
	s.stranger().logIn("ada", secret).want(http.StatusUnauthorized)
}

func TestASessionSurvivesAFailover(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3)
	ada, old := s.as("ada"), s.Master()
	ada.get("/me").press("save", "v.mobile", "1").want(http.StatusOK, "Saved.")
	old.Kill()
	for i, n := range old.Others() {
		ada.base = n.ConsoleURL()
		if page := ada.get("/me"); page.input("f.mobile") != fmt.Sprint(i+1) {
			t.Fatalf("%s does not show the session's own write", n.Config.Name)
		} else {
			page.press("save", "v.mobile", fmt.Sprint(i+2)).want(http.StatusOK, "Saved.")
		}
	}
	old.Others()[0].Kill()
	ada.get("/me").want(http.StatusOK, "Log out") // Reading needs no master.
}

func TestWhatEndsASession(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1)
	ctx, count := t.Context(), 0
	check := func(what string, ends bool, act func(dn string, u *user)) {
		t.Helper()
		count++
		s.add(fmt.Sprint("user", count))
		u := s.as(fmt.Sprint("user", count))
		if act(dnOf(fmt.Sprint("user", count)), u); u.loggedIn() == ends {
			t.Errorf("%s: the session has ended: %t", what, !ends)
		}
	}
	lockAndLift := func(dn string, _ *user) { s.must(errors.Join(s.book().Disable(ctx, dn), s.book().Enable(ctx, dn))) }
	ownEdit := func(_ string, u *user) { u.get("/me").press("save", "v.mobile", "1").want(http.StatusOK) }
	check("somebody's edit", false, func(dn string, _ *user) { s.set(dn, "title", "Buyer") })
	check("a rename", false, func(dn string, _ *user) { s.Master().Write(directory.Rename(dn, "uid=renamed")) })
	check("an own edit", false, ownEdit)
	check("disabled", true, func(dn string, _ *user) { s.must(s.book().Disable(ctx, dn)) })
	check("locked as by 389-ds", true, func(dn string, _ *user) { s.set(dn, "nsAccountLock", "TRUE") })
	check("disabled and enabled", true, lockAndLift)
	check("another password", true, func(dn string, _ *user) { s.set(dn, "userPassword", "{SHA}"+strings.Repeat("A", 27)+"=") })
	check("the password removed and put back", true, func(dn string, _ *user) {
		s.set(dn, "userPassword")
		s.set(dn, "userPassword", quickSecret)
	})
	check("deleted, and a namesake added", true, func(dn string, _ *user) {
		s.must(s.book().Delete(ctx, dn))
		s.add(people.Label(dn))
	})
	check("deleted and brought back", true, func(dn string, _ *user) {
		s.must(s.book().Delete(ctx, dn))
		s.as("root").get("/deleted").press("undelete").want(http.StatusOK, "is back")
	})
	check("given the administrator's name", true, func(dn string, _ *user) {
		s.Master().Write(directory.Change{Op: directory.OpRename, DN: dn, NewRDN: "cn=admin", NewParent: suffix})
	})
	check("a new key", true, func(string, *user) { s.configure(ticket.NewKey(true)) })
	check("a cookie that is kept past the logout", true, func(_ string, u *user) {
		page := u.get("/me")
		kept := u.Jar.Cookies(page.url)
		u.post("/logout", nil).want(http.StatusOK, "You have logged out")
		u.Jar.SetCookies(page.url, kept)
	})
	check("a cookie with a bit changed", true, func(_ string, u *user) {
		page := u.get("/me")
		cookies := u.Jar.Cookies(page.url)
		raw, err := base64.RawURLEncoding.DecodeString(cookies[0].Value)
		s.must(err)
		raw[1] ^= 1
		cookies[0].Value = base64.RawURLEncoding.EncodeToString(raw)
		u.Jar.SetCookies(page.url, cookies)
	})
	s.configure(&api.ConfigChange{KeepHistoryMicros: new(uint64)})
	check("without a history, disabled and enabled", true, lockAndLift)
	check("without a history, an own edit", false, ownEdit)
}

func TestChangingThePassword(t *testing.T) {
	t.Parallel()
	const fresh = "another long secret"
	s := startSite(t, 1)
	for _, name := range []string{"ada", "root", "admin"} {
		here, elsewhere := s.as(name), s.as(name)
		page := here.get("/password")
		page.press("change", "old", "wrong", "new", fresh, "again", fresh).want(http.StatusUnprocessableEntity, "present password is wrong")
		page.press("change", "old", "", "new", fresh, "again", fresh).want(http.StatusUnprocessableEntity, "present password is wrong")
		page.press("change", "old", secret, "new", fresh, "again", secret).want(http.StatusUnprocessableEntity, "differ")
		if name != "admin" {
			page.press("change", "old", secret, "new", "short", "again", "short").want(http.StatusUnprocessableEntity, "at least 12 characters")
		}
		page.press("change", "old", secret, "new", fresh, "again", fresh).want(http.StatusOK, "Your password is set")
		if !here.loggedIn() || elsewhere.loggedIn() {
			t.Errorf("%s: only the session that has changed the password must go on", name)
		}
	}
	if !s.binds(dnOf("ada"), fresh) || s.binds(dnOf("ada"), secret) {
		t.Error("LDAP does not know of the new password")
	}
}

func TestThePolicyHoldsInTheConsole(t *testing.T) {
	t.Parallel()
	const policy = "cn=default,ou=policies," + suffix
	s := startSite(t, 1)
	s.set(policy, "pwdMaxFailure", "2")
	s.stranger().logIn("ada", "wrong")
	s.binds(dnOf("ada"), "wrong too")
	s.stranger().logIn("ada", secret).want(http.StatusUnauthorized)
	s.as("desk").get(about("/person", dnOf("ada"))).want(http.StatusOK, "Locked out").press("unlock").want(http.StatusOK, "is unlocked")

	s.set(policy, "pwdMustChange", "TRUE")
	s.set(dnOf("root"), "userPassword", quickSecret)
	root := s.as("root")
	for _, page := range []*reply{root.get("/people"), root.get("/history"), root.post(about("/person", dnOf("ada")), url.Values{"do": {"delete"}})} {
		page.want(http.StatusOK, "has been reset")
	}
	root.get("/password").press("change", "old", secret, "new", secret+"!", "again", secret+"!").want(http.StatusOK, "Overview")

	s.set(policy, "pwdMaxAge", "1")
	grouptest.Eventually(t, "the password to expire", func() bool {
		return strings.Contains(s.stranger().logIn("root", secret+"!").body, "Your password has expired. Ask")
	})
}

func TestAnInvitationWorksOnce(t *testing.T) {
	t.Parallel()
	const fresh, void = "the chosen password", "has been used, or has expired"
	s := startSite(t, 1)
	desk := s.as("desk")
	invite := func(uid string) string {
		return desk.get(about("/person", dnOf(uid))).press("invite").input("invitation")
	}
	accept := func(link, cleartext string) *reply {
		return s.stranger().post(link, url.Values{"new": {cleartext}, "again": {cleartext}})
	}
	link := invite("ada")
	s.stranger().get(link).want(http.StatusOK, "ada")
	s.set(dnOf("ada"), "title", "Buyer")
	accept(link, "short").want(http.StatusUnprocessableEntity, "at least 12 characters")
	var winners atomic.Int32
	var racing sync.WaitGroup
	for range 3 {
		racing.Go(func() {
			if accept(link, fresh).status == http.StatusOK {
				winners.Add(1)
			}
		})
	}
	if racing.Wait(); winners.Load() != 1 || !s.binds(dnOf("ada"), fresh) {
		t.Fatalf("%d have set the password by one link", winners.Load())
	}
	accept(link, fresh+"!").want(http.StatusNotFound, void)

	link = invite("ada")
	thief := s.stranger()
	cookie := desk.Jar.Cookies(desk.get("/me").url)[0]
	thief.get(ticket.InvitePath+cookie.Value).want(http.StatusNotFound, void)
	thief.Jar.SetCookies(thief.get("/").url, []*http.Cookie{{Name: cookie.Name, Value: path.Base(link)}})
	if thief.loggedIn() {
		t.Error("an invitation serves as a session")
	}
	s.Master().Write(directory.Modify(groupDN("admins"), directory.AddValues("member", dnOf("ada"))))
	accept(link, fresh+"!").want(http.StatusNotFound, void)

	s.add("bob")
	link = invite("bob")
	s.must(s.book().Disable(t.Context(), dnOf("desk")))
	accept(link, fresh).want(http.StatusNotFound, void)
	s.must(s.book().Enable(t.Context(), dnOf("desk")))
	accept(link, fresh).want(http.StatusNotFound, void)

	brief, err := s.Client().Invite(t.Context(), dnOf("bob"), time.Second)
	s.must(err)
	grouptest.Eventually(t, "the link to expire", func() bool { return s.stranger().get(brief.GetPath()).status == http.StatusNotFound })
	s.as("bob").post(about("/person", dnOf("bob")), url.Values{"do": {"invite"}}).want(http.StatusUnprocessableEntity, "give the present one")
}

func TestRequestsFromOtherSitesAreRefused(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1)
	root, before := s.as("root"), s.dump()
	for _, header := range [][]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "http://elsewhere.example"}, {"Origin", "null"}} {
		for _, target := range []string{about("/person", dnOf("ada")), "/login", "/logout"} {
			root.post(target, url.Values{"do": {"delete"}, "user": {"ada"}, "password": {secret}}, header...).want(http.StatusForbidden, "another site")
		}
	}
	page := root.get(about("/person", dnOf("ada")) + "&do=delete").want(http.StatusOK)
	if policy := page.header.Get("Content-Security-Policy"); s.dump() != before || !strings.Contains(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
		t.Errorf("something was written, or the policy is %q", policy)
	}
}

func TestTheConsoleUsesTheLDAPCertificate(t *testing.T) {
	t.Parallel()
	certificate := grouptest.Certificate(t, 24*time.Hour, "127.0.0.1")
	s := startSite(t, 1, func(c *env.Config) { c.LDAP.CertFile, c.LDAP.KeyFile = certificate.File, certificate.KeyFile })
	u := s.stranger()
	u.Transport = &http.Transport{TLSClientConfig: certificate.Trust}
	u.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	cookie, err := http.ParseSetCookie(u.logIn("root", secret).header.Get("Set-Cookie"))
	if err != nil || !strings.HasPrefix(u.base, "https://127.0.0.1:") || !cookie.Secure || !cookie.HttpOnly || !strings.HasPrefix(cookie.Name, "__Host-") {
		t.Errorf("at %s: %v, %v", u.base, cookie, err)
	}
	grouptest.Eventually(t, "the check-up", func() bool { return strings.Contains(u.get("/").body, "certificate of n1 ends on") })
}
