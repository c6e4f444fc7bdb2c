package console_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"
	"go.uber.org/goleak"
	"golang.org/x/net/html"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/people"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	secret = "a long enough secret"
	// quickSecret is secret as {SSHA}, which takes no time to check.
	quickSecret = "{SSHA}m6zJJVUQPwwgSVXNCyXIsFJrVx1zYWx0"
	suffix      = grouptest.Suffix
	publicKey   = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIK9OQ5hUmQ0uw4mue35nDtF5IH6ILg3CACQnrQQrzSLI laptop"
)

func dnOf(uid string) string     { return people.Child("uid", uid, "ou=people,"+suffix) }
func groupDN(name string) string { return people.Child("cn", name, "ou=groups,"+suffix) }

func about(path, dn string) string { return path + "?dn=" + url.QueryEscape(dn) }

// site is a cluster after an init, with the people root (an admin), desk (of the help desk) and ada.
type site struct {
	*grouptest.Group
	t testing.TB
}

func startSite(t testing.TB, nodes int, configure ...func(*env.Config)) *site {
	s := &site{t: t, Group: grouptest.Start(t, nodes, append([]func(*env.Config){func(c *env.Config) {
		if c.Console.Listen, c.LDAP.Listen = "127.0.0.1:0", "127.0.0.1:0"; c.Bootstrap != nil {
			c.Bootstrap.AdminPassword, c.Bootstrap.Init = quickSecret, true
		}
	}}, configure...)...)}
	s.add("root", "admins")
	s.add("desk", "helpdesk")
	s.add("ada")
	return s
}

func (s *site) must(err error) {
	s.t.Helper()
	grouptest.Must(s.t, err)
}

func (s *site) book() *people.Book {
	book, err := s.Client().Book(s.t.Context(), service.Consistency{Linearizable: true})
	s.must(err)
	return book
}

func (s *site) add(uid string, groups ...string) {
	_, err := s.book().AddPerson(s.t.Context(), uid, people.Details{Password: quickSecret, Groups: groups})
	s.must(err)
}

func (s *site) configure(change *api.ConfigChange) {
	s.must(s.Client().Configure(s.t.Context(), change))
}

func (s *site) set(dn, attribute string, values ...string) {
	s.Master().Write(directory.Modify(dn, directory.ReplaceValues(attribute, values...)))
}

func (s *site) value(dn, attribute string) string {
	e, err := s.book().Entry(s.t.Context(), dn, attribute)
	s.must(err)
	return strings.Join(e.Values(attribute), "|")
}

// dump returns the whole directory as text.
func (s *site) dump() string {
	return fmt.Sprint(grouptest.Collect(s.t, s.Client().Export(s.t.Context(), service.Consistency{Linearizable: true})))
}

func (s *site) binds(dn, cleartext string) bool {
	conn, err := ldap.DialURL("ldap://" + s.Master().LDAPAddress())
	s.must(err)
	err = conn.Bind(dn, cleartext)
	s.must(conn.Close())
	return err == nil
}

// user is a browser without scripts.
type user struct {
	http.Client
	t    testing.TB
	base string
}

func (s *site) stranger() *user {
	jar, err := cookiejar.New(nil)
	s.must(err)
	u := &user{t: s.t, base: s.Master().ConsoleURL(), Client: http.Client{Jar: jar, Transport: new(http.Transport)}}
	s.t.Cleanup(u.CloseIdleConnections)
	return u
}

func (s *site) as(name string) *user {
	s.t.Helper()
	u := s.stranger()
	u.logIn(name, secret).want(http.StatusOK, "Log out")
	return u
}

func (u *user) logIn(name, cleartext string) *reply {
	return u.post("/login", url.Values{"user": {name}, "password": {cleartext}})
}

func (u *user) loggedIn() bool { return u.get("/password").url.Path == "/password" }

// reply is a page, after any redirects.
type reply struct {
	*user
	status int
	header http.Header
	url    *url.URL
	body   string
}

func (u *user) send(method, target, kind string, body io.Reader, header ...string) *reply {
	u.t.Helper()
	if strings.HasPrefix(target, "/") {
		target = u.base + target
	}
	request, err := http.NewRequestWithContext(u.t.Context(), method, target, body)
	grouptest.Must(u.t, err)
	for pair := range slices.Chunk(append(header, "Content-Type", kind), 2) {
		request.Header.Set(pair[0], pair[1])
	}
	response, err := u.Do(request)
	grouptest.Must(u.t, err)
	text, err := io.ReadAll(response.Body)
	grouptest.Must(u.t, errors.Join(err, response.Body.Close()))
	return &reply{u, response.StatusCode, response.Header, response.Request.URL, string(text)}
}

func (u *user) get(target string) *reply { return u.send(http.MethodGet, target, "", nil) }

func (u *user) post(target string, values url.Values, header ...string) *reply {
	return u.send(http.MethodPost, target, "application/x-www-form-urlencoded", strings.NewReader(values.Encode()), header...)
}

func (r *reply) want(status int, texts ...string) *reply {
	r.t.Helper()
	for _, text := range append(texts, "") {
		if r.status != status || !strings.Contains(html.UnescapeString(r.body), text) {
			_, content, _ := strings.Cut(r.body, "<main")
			r.t.Fatalf("%s: want %d with %q, got %d:\n%s", r.url, status, text, r.status, content)
		}
	}
	return r
}

func attribute(n *html.Node, name string) (value string, has bool) {
	i := slices.IndexFunc(n.Attr, func(a html.Attribute) bool { return a.Key == name })
	if i < 0 {
		return "", false
	}
	return n.Attr[i].Val, true
}

func (r *reply) elements(names ...string) []*html.Node {
	doc, err := html.Parse(strings.NewReader(r.body))
	grouptest.Must(r.t, err)
	return below(doc, names...)
}

func below(top *html.Node, names ...string) []*html.Node {
	return slices.DeleteFunc(slices.Collect(top.Descendants()), func(n *html.Node) bool { return n.Type != html.ElementNode || !slices.Contains(names, n.Data) })
}

// input returns the value of the input with an ID.
func (r *reply) input(id string) (value string) {
	for _, n := range r.elements("input") {
		if own, _ := attribute(n, "id"); own == id {
			value, _ = attribute(n, "value")
		}
	}
	return value
}

// form is what a browser would send for one button.
type form struct {
	URL    string
	Values url.Values
}

func (r *reply) forms() (forms []form) {
	for _, n := range r.elements("form") {
		action, _ := attribute(n, "action")
		target, err := r.url.Parse(action)
		grouptest.Must(r.t, err)
		for _, button := range below(n, "button") {
			do, _ := attribute(button, "value")
			f := form{target.RequestURI(), url.Values{"do": {do}}}
			for _, input := range below(n, "input", "textarea", "select") {
				name, _ := attribute(input, "name")
				value, _ := attribute(input, "value")
				kind, _ := attribute(input, "type")
				if _, checked := attribute(input, "checked"); kind == "checkbox" && checked {
					value = "on"
				} else if input.Data == "textarea" && input.FirstChild != nil {
					value = strings.ReplaceAll(input.FirstChild.Data, "\n", "\r\n")
				}
				f.Values.Add(name, value)
			}
			if do != "" {
				forms = append(forms, f)
			}
		}
	}
	return forms
}

// press submits the first form with a button, after typing values into the inputs with some names.
func (r *reply) press(do string, typed ...string) *reply {
	r.t.Helper()
	for _, f := range r.forms() {
		if f.Values.Get("do") == do {
			for pair := range slices.Chunk(typed, 2) {
				f.Values.Set(pair[0], pair[1])
			}
			return r.post(f.URL, f.Values)
		}
	}
	r.t.Fatalf("%s has no button %s:\n%s", r.url, do, r.body)
	return nil
}

func (u *user) upload(sheet string) *reply {
	var body bytes.Buffer
	parts := multipart.NewWriter(&body)
	file, err := parts.CreateFormFile("sheet", "staff.csv")
	grouptest.Must(u.t, err)
	_, err = io.WriteString(file, sheet)
	grouptest.Must(u.t, errors.Join(err, parts.WriteField("do", "preview"), parts.Close()))
	return u.send(http.MethodPost, "/people/import", parts.FormDataContentType(), &body)
}

// crawl returns every page that links lead to, of those that differ only in their search or page the first.
func (u *user) crawl() (pages []*reply) {
	seen := map[string]bool{}
	for queue := []string{"/"}; len(queue) > 0; queue = queue[1:] {
		page := u.get(queue[0])
		pages = append(pages, page)
		for _, a := range page.elements("a") {
			href, _ := attribute(a, "href")
			if target, _, _ := strings.Cut(href, "&"); strings.HasPrefix(href, "/") && !seen[target] {
				seen[target], queue = true, append(queue, href)
			}
		}
	}
	return pages
}
