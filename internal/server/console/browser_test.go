package console_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/browser"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service/people"
)

var screenshots = flag.String("screenshots", "", "a folder for pictures of every page")

// window is a real browser at a site.
type window struct {
	*site
	t   *testing.T
	tab context.Context
}

func openWindow(t *testing.T, nodes int) *window {
	effort.Long(t)
	tab := browser.Tab(t)
	return &window{startSite(t, nodes, func(c *env.Config) { c.ElectionTimeout = 4 * time.Second }), t, tab}
}

func evaluate[T any](w *window, script string) T {
	w.t.Helper()
	return browser.Do(w.tab, w.t, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
}

// load runs steps that lead to a page, which must say some things.
func (w *window) load(step chromedp.Action[chromedp.Void], texts ...string) {
	w.t.Helper()
	_, err := chromedp.RunResponse(w.tab, step)
	w.must(err)
	for _, text := range texts {
		if shown := evaluate[string](w, "document.body.innerText"); !strings.Contains(shown, text) {
			w.t.Fatalf("the page does not say %q:\n%s", text, shown)
		}
	}
}

func (w *window) visit(target string, texts ...string) {
	w.t.Helper()
	if strings.HasPrefix(target, "/") {
		target = w.Nodes[0].ConsoleURL() + target
	}
	w.load(chromedp.Navigate(target), texts...)
}

func (w *window) click(selector string, texts ...string) {
	w.t.Helper()
	w.load(chromedp.Click(chromedp.CSS(selector)), texts...)
}

// enter types from one input on, with a tab between the values, and ends with the Enter key.
func (w *window) enter(first string, values []string, texts ...string) {
	w.t.Helper()
	w.load(chromedp.Steps(chromedp.Focus(chromedp.CSS(first)), chromedp.KeyEvent(strings.Join(values, kb.Tab)+kb.Enter)), texts...)
}

func (w *window) logIn(name string, texts ...string) {
	w.t.Helper()
	w.visit("/login")
	w.enter("#user", []string{name, secret}, texts...)
}

func TestFromInitToAPersonWhoIsBroughtBack(t *testing.T) {
	const chosen = "oolong at half past four"
	w, grace := openWindow(t, 1), dnOf("grace")
	w.logIn("admin", "Overview", "1 of 1")
	w.click(`a[href="/people/new"]`, "Add a person")
	w.enter(`[name="v.cn"]`, []string{"Grace Hopper", "grace", "grace@example.com", "", "helpdesk"}, "Send this link to Grace Hopper")
	link := evaluate[string](w, `document.getElementById("invitation").value`)
	w.click(`[aria-label="Log out"]`, "You have logged out")

	w.visit(link, "Your user name is grace")
	w.enter("#new", []string{chosen, chosen}, "Your password is set", "Grace Hopper", "helpdesk")
	if !w.binds(grace, chosen) {
		t.Fatal("she cannot log in over LDAP")
	}
	w.visit(link, "This link has been used")

	w.logIn("root", "Overview")
	w.visit("/people")
	// The slash moves to the search. This driver types it there too, though the page has cancelled that.
	w.load(chromedp.KeyEvent("/"+kb.Backspace+"hop"+kb.Enter), "1 person found")
	w.click("a.entity", "grace")
	browser.Do(w.tab, t, chromedp.Click(chromedp.CSS("summary.danger")))
	w.click(`[value="delete"]`, "Deleted.", "3 people")
	if w.binds(grace, chosen) || strings.Contains(w.value(groupDN("helpdesk"), "member"), "grace") {
		t.Fatal("she is not gone")
	}
	w.click(`a[href="/deleted"]`, "grace", "by root")
	w.click(`[value="undelete"]`, "The entry is back", "helpdesk")
	if !w.binds(grace, chosen) {
		t.Fatal("her password has not come back")
	}
}

// TestAnOrdinaryUserReachesNothingMore has a user's browser fetch every URL, and send every form, that an admin is offered.
func TestAnOrdinaryUserReachesNothingMore(t *testing.T) {
	const hidden = "classified"
	w := openWindow(t, 1)
	ctx, book := t.Context(), w.book()
	w.add(hidden+"-agent", "admins")
	w.add(hidden + "-leaver")
	_, err := book.AddGroup(ctx, hidden+"-board", "", false, []string{"ada", "root"})
	_, keyed := book.Update(ctx, dnOf("desk"), people.Details{AddKeys: []string{publicKey}, Attributes: []directory.Attribute{directory.Attr("title", hidden)}})
	w.must(errors.Join(err, keyed, book.AddApp(ctx, book.NewApp(hidden+"-app", ""), quickSecret), book.Delete(ctx, dnOf(hidden+"-leaver")), book.Disable(ctx, dnOf("desk"))))
	settings, err := w.Client().Settings(ctx)
	w.must(err)
	w.configure(&api.ConfigChange{Access: new(fmt.Sprintf("none dn=%s filter=(cn=%s*)\nnone dn=%[1]s attrs=title\nnone dn=%[1]s base=%[3]s attrs=member\n%s",
		dnOf("ada"), hidden, groupDN("admins"), settings.GetAccess()))})

	requests := []form{{URL: "/suggest?q=class"}, {URL: "/people?q=class"}, {URL: "/tree?q=(title=*)"}, {URL: "/tree?q=(userPassword=*)"}, {URL: "/assets/../pages/layout.html"}}
	root := w.as("root")
	pages := append(root.crawl(), root.upload("uid\nintruder\n"), root.get(about("/tree/new", suffix)+"&class=device"))
	actions := map[string]bool{}
	for _, page := range pages {
		requests = append(requests, form{URL: page.url.RequestURI()})
		for _, f := range page.forms() {
			for name, typed := range map[string]string{
				"v.cn": "intruder", "v.uid": "intruder", "v.description": "intruder", "v.mail": "intruder@example.com", "name": "intruder",
				"group": "helpdesk", "member": "ada", "key": publicKey + "2", "naming": "cn", "parent": suffix,
			} {
				if f.Values.Has(name) && (f.Values.Get(name) == "" || strings.HasPrefix(name, "v.") || name == "parent") {
					f.Values.Set(name, typed)
				}
			}
			if own := strings.Contains(f.URL, url.QueryEscape(dnOf("ada"))); !own || f.Values.Get("do") != "add-key" {
				requests, actions[f.Values.Get("do")] = append(requests, f), true
			}
		}
	}
	for name, value := range map[string]string{"objectClass": "extensibleObject", "userPassword": "short", "pwdPolicySubentry": "cn=apps,ou=policies," + suffix, "uidNumber": "1"} {
		requests = append(requests, form{about("/person", dnOf("ada")), url.Values{"do": {"save"}, "field": {name}, "v." + name: {value}}})
	}
	if want := strings.Fields("add add-key change delete disable enable import invite join leave move posix preview remove remove-key renew save undelete undo"); !slices.Equal(slices.Sorted(maps.Keys(actions)), want) {
		t.Errorf("the admin's pages offer %q", slices.Sorted(maps.Keys(actions)))
	}

	w.logIn("ada", "My account")
	before := w.dump()
	encoded, err := json.Marshal(requests)
	w.must(err)
	type answer struct {
		Status     int
		Path, Text string
	}
	answers := evaluate[[]answer](w, `(async () => {
		const answers = [];
		for (const {URL: url, Values: values} of `+string(encoded)+`) {
			const body = values && new URLSearchParams(Object.entries(values).flatMap(([name, all]) => all.map(value => [name, value])));
			const r = await fetch(url, {method: body ? "POST" : "GET", body});
			answers.push({Status: r.status, Path: new URL(r.url).pathname, Text: await r.text()});
		}
		return answers;
	})()`)
	for i, a := range answers {
		asked := requests[i].URL + requests[i].Values.Encode()
		if requests[i].Values != nil && a.Status < http.StatusBadRequest || a.Status >= http.StatusInternalServerError || a.Path == "/login" {
			t.Errorf("%s %v: %d at %s", requests[i].URL, requests[i].Values["do"], a.Status, a.Path)
		}
		for _, word := range []string{hidden, "{SSHA}", "/invite/", w.Nodes[0].Address(), "{{"} {
			// A page may repeat what it was asked.
			if strings.Contains(a.Text, word) && (!strings.Contains(asked, word) || a.Status == http.StatusOK) {
				t.Errorf("%s %v shows %s", requests[i].URL, requests[i].Values["do"], word)
			}
		}
	}
	if w.dump() != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, w.dump())
	}
	w.visit("/me")
	w.enter(`[name="v.mobile"]`, []string{"555 0100"}, "Saved.")
	t.Logf("%d requests", len(requests))
}

// faults lists what is wrong with the page: markup or resources that are not ours, too much width, and controls without a name.
const faults = `[
	...[...document.querySelectorAll("marquee, [onerror]")].map(e => "injected " + e.outerHTML),
	...performance.getEntriesByType("resource").filter(r => !r.name.startsWith(origin) || r.responseStatus >= 400).map(r => "loads " + r.name),
	...(document.documentElement.scrollWidth > document.documentElement.clientWidth ? ["too wide"] : []),
	...(document.querySelectorAll("h1").length == 1 ? [] : ["no single heading"]),
	...[...document.querySelectorAll("input:not([type=hidden], [hidden]), select, textarea, button, a")]
		.filter(e => !e.labels?.length && !e.ariaLabel && !(e.matches("a, button") && e.textContent.trim())).map(e => "unnamed " + e.outerHTML),
]`

func TestEveryPageFitsAndKeepsTextAsText(t *testing.T) {
	if effort.Reduced() {
		t.Skip("the other tests load the same pages")
	}
	const markup = `<marquee>"'><img src=x onerror=alert(1)>`
	w := openWindow(t, 3)
	ctx, book, odd := t.Context(), w.book(), "Oolong Tasters"
	if *screenshots == "" {
		odd = markup + strings.Repeat("W", 60)
	}
	for _, name := range []string{"buyers", "shop", "warehouse", "Tasting, Blending", odd} {
		_, err := book.AddGroup(ctx, name, "For the "+name, false, nil)
		w.must(err)
	}
	teas, err := os.ReadFile("../../../cmd/repnode/sample.csv")
	w.must(err)
	plan, err := book.PlanImport(ctx, bytes.NewReader(teas), people.ImportOptions{Posix: true, Groups: []string{odd}})
	w.must(err)
	w.must(errors.Join(plan.Run(ctx, func(_, _ int) {}), book.AddApp(ctx, book.NewApp(odd, "sssd"), quickSecret), book.Disable(ctx, dnOf("bancha")), book.Delete(ctx, dnOf("matcha"))))
	person := dnOf("earlgrey")
	_, err = book.Update(ctx, person, people.Details{AddKeys: []string{publicKey}, Attributes: []directory.Attribute{directory.Attr("title", odd)}})
	w.must(err)
	token := w.Master().Write(directory.Modify(person, directory.ReplaceValues("telephoneNumber", "555 0100"), directory.ReplaceValues("departmentNumber", odd)))
	invitation, err := w.Client().Invite(ctx, person, 0)
	w.must(err)
	sheet := filepath.Join(t.TempDir(), "staff.csv")
	w.must(os.WriteFile(sheet, []byte("First name;Last name;E-mail;"+odd+";Groups\nMilk;Oolong;milk@example.com;4;shop\nEarl;"+odd+";earlgrey@example.com;7;buyers\n"), 0o600))

	look := func(name string) {
		t.Helper()
		for _, form := range []struct {
			name, scheme  string
			width, height int64
		}{{"desk", "light", 1280, 800}, {"phone", "dark", 360, 740}, {"dark", "dark", 1280, 800}} {
			if form.name == "dark" && *screenshots == "" {
				break
			}
			browser.Do(w.tab, t, chromedp.EmulateViewport(form.width, form.height))
			_, err := chromedp.Call(w.tab, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: form.scheme}}})
			w.must(err)
			dark := evaluate[bool](w, `parseInt(getComputedStyle(document.body).color.slice(4)) > 128`)
			if found := evaluate[[]string](w, faults); len(found) > 0 || dark != (form.scheme == "dark") {
				t.Errorf("%s on a %s (dark: %t): %q", name, form.name, dark, found)
			}
			if *screenshots != "" {
				w.must(os.WriteFile(filepath.Join(*screenshots, form.name+"-"+name+".png"), browser.Do(w.tab, t, chromedp.FullScreenshot(100)), 0o600))
			}
		}
	}
	tour := func(pages ...string) {
		t.Helper()
		for pair := range slices.Chunk(pages, 2) {
			w.visit(pair[1])
			look(pair[0])
		}
	}
	tour("login", "/login", "invitation", invitation.GetPath(), "void", "/invite/x")
	w.logIn("root")
	grouptest.Eventually(t, "the check-up", func() bool { return strings.Contains(w.as("root").get("/").body, "backup") })
	tour("front", "/", "people", "/people", "nobody", "/people?q="+url.QueryEscape(markup), "new-person", "/people/new", "person", about("/person", person),
		"groups", "/groups", "group", about("/group", groupDN(odd)), "apps", "/apps", "app", about("/app", book.NewApp(odd, "").DN),
		"tree", "/tree", "entry", about("/tree", person), "editor", about("/tree/edit", person), "new-entry", about("/tree/new", suffix)+"&class=device",
		"history", "/history", "undo", "/undo?token="+string(token), "deleted", "/deleted", "password", "/password", "absent", about("/person", markup), "import", "/people/import")
	browser.Do(w.tab, t, chromedp.SetUploadFiles(chromedp.CSS("#sheet"), []string{sheet}))
	w.click(`[value="preview"]`, "How the columns are read")
	look("preview")
	w.visit(about("/person", person))
	browser.Do(w.tab, t, chromedp.SendKeys(chromedp.CSS("[data-suggest]"), "ware"))
	browser.Do(w.tab, t, chromedp.WaitReady(chromedp.CSS(`datalist option[value="warehouse"]`)))
	w.click(`[value="invite"]`, "Send this link")
	look("invited")
	w.logIn("ada")
	look("me")
}
