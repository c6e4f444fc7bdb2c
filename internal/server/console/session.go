package console

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/guard"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/service/ticket"
	"github.com/repnode/repnode/internal/store"
)

const sessionLifetime = 12 * time.Hour

// visitor is who has logged in.
type visitor struct {
	DN, Name string
	// Admin is set for the administrator, who has no entry, and Restricted for one who must first change their password.
	Admin, Restricted bool
	suffix            string
}

// cookie returns the session's cookie. Browsers share cookies between ports, so its name tells clusters apart.
func (v *visit) cookie(value string, maxAge int) *http.Cookie {
	name := "repnode-" + v.server.Service.Group().String()[:8]
	if v.secure {
		name = "__Host-" + name
	}
	return &http.Cookie{Name: name, Value: value, Path: "/", MaxAge: maxAge, Secure: v.secure, HttpOnly: true, SameSite: http.SameSiteLaxMode}
}

func (v *visit) checkSession() (t ticket.Ticket, err error) {
	cookie, absent := v.r.Cookie(v.cookie("", 0).Name)
	if absent != nil {
		return t, ticket.ErrVoid
	}
	if t, err = ticket.Check(v.ctx, v.server.Service, ticket.Session, cookie.Value, v.client.Fresh); err == nil && v.server.ended.has(t) {
		err = ticket.ErrVoid
	}
	return t, err
}

// resume finds out who the visitor is. It fails with ticket.ErrVoid if they have to log in.
func (v *visit) resume() (restricted bool, err error) {
	// Pages are shown without a master too. What a form does must rest on the latest state.
	v.client.Fresh.Linearizable = v.posted()
	if v.session, err = v.checkSession(); err != nil {
		return false, err
	}
	if err := v.assume(); err != nil {
		return false, err
	}
	view, err := v.client.View(v.ctx)
	if err != nil {
		return false, err
	}
	defer view.Close()
	if view.Who.Anonymous() {
		return false, ticket.ErrVoid
	}
	v.me = &visitor{DN: view.Who.DN.String(), Name: people.Label(view.Who.DN.String()), Admin: view.Who.Admin, Restricted: view.Restricted, suffix: view.Suffix}
	if view.Restricted {
		return true, nil
	}
	whole := people.Local{Service: v.server.Service, Fresh: v.client.Fresh}
	if v.book, err = people.Open(v.ctx, v.client, whole); err != nil {
		return false, err
	}
	adds := func(kind people.Kind) bool { return view.Permit(v.ctx, v.book.Specimen(kind)) == nil }
	v.rights = rights{People: adds(people.KindPerson), Groups: adds(people.KindGroup), Apps: adds(people.KindApp), All: view.ManagesAll()}
	if own, err := view.Get(v.ctx, v.me.DN, "cn"); err == nil && !v.me.Admin {
		v.me.Name = cmp.Or(own.Value("cn"), v.me.Name)
	}
	return false, nil
}

// assume gives the client the identity that its session vouches for.
func (v *visit) assume() error {
	view, err := v.client.Open(v.ctx, guard.Nobody, service.Consistency{})
	if err != nil {
		return err
	}
	defer view.Close()
	who := &view.Admin
	if v.passwords = passwordsOf(&view, v.session.Account); v.session.Account != nil {
		if who, err = view.IdentityOf(v.session.Account); err != nil {
			return err
		}
	}
	v.client.Become(who)
	return nil
}

func passwordsOf(view *guard.View, a *store.Account) []string {
	if a == nil {
		return []string{view.Store.Catalog().AdminPassword()}
	}
	return a.Passwords
}

// issueSession sets the cookie anew, so that it knows of all that the visitor has written. It does not if the
// password is no longer the one that they have proved: a request under way must not outlive a reset.
func (v *visit) issueSession() error {
	view, err := v.client.Open(v.ctx, v.client.Identity(), service.Consistency{})
	if err != nil {
		return err
	}
	defer view.Close()
	if view.Who.Anonymous() || !slices.Equal(passwordsOf(&view, view.Who.Account), v.passwords) {
		return errWrongLogin
	}
	v.session.Account = view.Who.Account
	text, err := ticket.Issue(v.server.Service, view.Store, v.session)
	if err == nil {
		http.SetCookie(v.w, v.cookie(text, 0))
	}
	return err
}

func (v *visit) renewSession() {
	_ = v.issueSession() // The old cookie stays, and the next request finds out whether it still holds.
}

func (v *visit) askToLogIn() error {
	var next, notice string
	if _, err := v.r.Cookie(v.cookie("", 0).Name); err == nil {
		http.SetCookie(v.w, v.cookie("", -1))
		notice = "ended"
	}
	if !v.posted() && v.r.URL.Path != "/" {
		next = v.r.URL.RequestURI()
	}
	return v.redirect(link("/login", "next", next, "done", notice))
}

func (v *visit) logOut() error {
	if t, err := v.checkSession(); err == nil {
		v.server.ended.add(t)
	}
	http.SetCookie(v.w, v.cookie("", -1))
	return v.redirect(link("/login", "done", "logged-out"))
}

// endedSessions remembers those that have logged out at this node, in case their cookie was copied.
type endedSessions struct {
	mu      sync.Mutex
	expires map[[8]byte]time.Time
}

func (e *endedSessions) has(t ticket.Ticket) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	_, ended := e.expires[t.ID]
	return ended
}

func (e *endedSessions) add(t ticket.Ticket) {
	const most = 1 << 16
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.expires == nil {
		e.expires = map[[8]byte]time.Time{}
	}
	if len(e.expires) == most {
		// The older half goes, whether or not it has expired.
		median := slices.SortedFunc(maps.Values(e.expires), time.Time.Compare)[most/2]
		maps.DeleteFunc(e.expires, func(_ [8]byte, expires time.Time) bool { return !expires.After(median) })
	}
	e.expires[t.ID] = t.Expires
}
