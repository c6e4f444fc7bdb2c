package console

import (
	"bytes"
	"cmp"
	"embed"
	"hash/crc32"
	"html/template"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service/people"
)

//go:embed pages
var pageFiles embed.FS

// templates holds each page together with the layout.
var templates = sync.OnceValue(func() map[string]*template.Template {
	layout := template.Must(template.New("layout.html").Funcs(template.FuncMap{
		"link": link, "label": people.Label, "initials": initials, "hue": hue, "sentence": sentence, "splitAfter": strings.SplitAfter,
		"number": func(n int) string { return humanize.Comma(int64(n)) }, "count": counted,
		"iso": func(t time.Time) string { return t.UTC().Format(time.RFC3339) }, "utc": func(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04 UTC") },
	}).ParseFS(pageFiles, "pages/layout.html", "pages/parts.html"))
	all := map[string]*template.Template{}
	files, _ := fs.Glob(pageFiles, "pages/*.html") // They are built in.
	for _, file := range files {
		all[strings.TrimSuffix(path.Base(file), ".html")] = template.Must(template.Must(layout.Clone()).ParseFS(pageFiles, file))
	}
	return all
})

func counted(n int, one, many string) string {
	return humanize.Comma(int64(n)) + " " + english.PluralWord(n, one, many)
}

// notices are what a redirect can make a page say. The URL only chooses one, so no link can put words on a page.
var notices = map[string]string{
	"saved": "Saved.", "added": "Added.", "deleted": "Deleted.", "moved": "Moved.", "imported": "The sheet is imported.",
	"disabled": "The account is disabled, and its sessions have ended.", "enabled": "The account is enabled.", "unlocked": "The account is unlocked.",
	"joined": "Added to the group.", "left": "Removed from the group.", "key-added": "The key is added.", "key-removed": "The key is removed.",
	"password": "Your password is set.", "expiring": "Your password has expired or soon will. Choose a new one.",
	"undone": "The change is undone.", "restored": "The entry is back.", "partly-restored": "The entry is back, but later changes have kept some of its memberships from returning.",
	"logged-out": "You have logged out.", "ended": "Your session has ended. Log in again.",
}

// frame is what stands around the content of every page.
type frame struct {
	Title, Section  string
	Site, Node      string
	Me              *visitor
	Rights          rights
	Notice, Problem string
	// Form is what was posted, if that was refused.
	Form url.Values
}

// menuItem is one link of the menu.
type menuItem struct {
	Icon, Label, Path string
	// Parted is set for the first about the visitor's own account.
	Current, Parted bool
}

// Menu returns the sections that are of use to the visitor. Each has its icon's name.
func (f frame) Menu() (menu []menuItem) {
	add := func(shown bool, section, label, path string) {
		if own := section == "me" || section == "lock"; shown && (!f.Me.Restricted || section == "lock") {
			menu = append(menu, menuItem{section, label, path, section == f.Section, own && len(menu) > 0 && menu[len(menu)-1].Icon != "me"})
		}
	}
	add(f.Rights.All, "front", "Overview", "/")
	add(true, "people", "People", "/people")
	add(true, "groups", "Groups", "/groups")
	add(f.Rights.Apps, "apps", "Applications", "/apps")
	add(true, "tree", "Browse", "/tree")
	add(f.Rights.All, "history", "History", "/history")
	add(f.Rights.All, "bin", "Deleted", "/deleted")
	add(!f.Me.Admin, "me", "My account", "/me")
	add(true, "lock", "Password", passwordPath)
	return menu
}

// screen is what a template is given.
type screen[T any] struct {
	frame
	Page T
}

// render sends the page of a template. section is the part of the menu that it belongs to.
func render[T any](v *visit, name, section, title string, content T) error {
	f := frame{Title: title, Section: section, Me: v.me, Rights: v.rights, Notice: notices[v.query("done")], Site: "Directory"}
	if v.me != nil {
		f.Site, f.Node = siteName(v.me.suffix), v.server.Service.Node().Status().Self.Name
	}
	status := http.StatusOK
	if v.posted() {
		f.Notice = ""
	}
	if v.refusal != nil {
		status, f.Problem = v.explain(v.refusal)
		f.Form = v.r.PostForm
	}
	var html bytes.Buffer
	if err := templates()[name].Execute(&html, screen[T]{f, content}); err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(status)
	_, _ = html.WriteTo(v.w) // The browser has gone.
	return nil
}

// siteName returns a suffix as people know it: dc=example,dc=com is example.com.
func siteName(suffix string) string {
	dn, _ := directory.ParseDN(suffix) // It comes from the store.
	var parts []string
	for _, rdn := range dn {
		if parts = append(parts, rdn[0].Value); rdn[0].Type != "dc" {
			return parts[0]
		}
	}
	return strings.Join(parts, ".")
}

func initials(name string) string {
	var letters []rune
	for word := range strings.FieldsSeq(name) {
		if r, _ := utf8.DecodeRuneInString(word); unicode.IsLetter(r) || unicode.IsDigit(r) {
			letters = append(letters[:min(len(letters), 1)], unicode.ToUpper(r))
		}
	}
	return cmp.Or(string(letters), "?")
}

// hue chooses one of the style sheet's colours for a name.
func hue(name string) uint32 { return crc32.ChecksumIEEE([]byte(name)) % 8 }
