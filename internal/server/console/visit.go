package console

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/guard"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/service/ticket"
)

const (
	// patience is how long a request may take, and longPatience one that imports a sheet or undoes one.
	patience, longPatience = 20 * time.Second, 10 * time.Minute
	// maxForm bounds a form from somebody who has logged in, maxUpload one with a sheet, and maxStrangersForm any other.
	maxForm, maxUpload, maxStrangersForm = 6 << 20, 2 * maxSheet, 16 << 10
)

// visit is one request.
type visit struct {
	server *Server
	w      http.ResponseWriter
	r      *http.Request
	ctx    context.Context
	origin
	client *guard.Client

	// These are set once the visitor is known.
	session ticket.Ticket
	// passwords are the stored ones on which the session rests.
	passwords []string
	rights    rights
	book      *people.Book
	me        *visitor

	// refusal is what the form has met, and outcome what it has brought.
	refusal error
	outcome outcome
}

// outcome is what a form has brought that is shown only once.
type outcome struct {
	invitation  *invitation
	appPassword string
	preview     *preview
}

// public makes a handler that anybody may reach.
func (s *Server) public(handle func(*visit) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		long, endLong := context.WithTimeout(r.Context(), longPatience)
		defer endLong()
		ctx, end := context.WithTimeout(long, patience)
		defer end()
		v := &visit{server: s, w: w, r: r.WithContext(long), ctx: ctx, origin: s.originOf(r)}
		v.client = &guard.Client{Session: s.Guard.Session(v.address, v.address.String()), Origin: "console from " + v.address.String()}
		if err := handle(v); err != nil {
			v.fail(err)
		}
	})
}

var errCleartext = directory.ErrConfidentiality.Errorf("the console takes passwords only over TLS, from its own machine, or from a proxy. " +
	"Start the node with --ldap-cert and --ldap-key, or name the proxy with --console-proxy")

// confidential makes a handler for requests that nobody can listen in on. Others are not even shown a form to type a password into.
func (s *Server) confidential(handle func(*visit) error) http.Handler {
	return s.public(func(v *visit) error {
		if !v.confidential {
			return errCleartext
		}
		return handle(v)
	})
}

// takeLong lets the rest of the request last for longPatience.
func (v *visit) takeLong() { v.ctx = v.r.Context() }

func (v *visit) posted() bool { return v.r.Method == http.MethodPost }

func (v *visit) readForm(limit int64) error {
	v.r.Body = http.MaxBytesReader(v.w, v.r.Body, limit)
	err := v.r.ParseForm()
	if err == nil {
		err = v.r.ParseMultipartForm(limit)
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return directory.ErrLimitExceeded.Errorf("the form is larger than the limit of %s", humanize.IBytes(uint64(limit)))
	} else if err != nil && !errors.Is(err, http.ErrNotMultipart) {
		return directory.ErrProtocol.Errorf("the form cannot be read")
	}
	return nil
}

// query returns a part of the URL, and form a field that was posted, both without the space around them.
func (v *visit) query(name string) string { return strings.TrimSpace(v.r.URL.Query().Get(name)) }
func (v *visit) form(name string) string  { return strings.TrimSpace(v.r.PostForm.Get(name)) }

// dn returns the entry that the page is about.
func (v *visit) dn() string { return v.r.URL.Query().Get("dn") }

// serve shows a page to somebody who has logged in, after any action of its form.
func (v *visit) serve(p page) error {
	restricted, err := v.resume()
	switch {
	case errors.Is(err, ticket.ErrVoid):
		return v.askToLogIn()
	case err != nil:
		return err
	case restricted && p.path != passwordPath:
		return v.redirect(passwordPath)
	case p.needs != nil && !p.needs(v.rights):
		return directory.ErrInsufficientAccess.Errorf("this page is not for your account")
	case !v.posted():
		return p.show(v)
	}
	limit := int64(maxForm)
	if p.path == importPath {
		limit = maxUpload
		v.takeLong()
	}
	if err := v.readForm(limit); err != nil {
		return err
	}
	act := p.actions[v.form("do")]
	if act == nil {
		return directory.ErrProtocol.Errorf("the form does not say what to do")
	}
	next, err := act(v)
	if v.refusal = err; err == nil {
		v.renewSession()
	}
	if next != "" && err == nil {
		return v.redirect(next)
	} else if failure := p.show(v); failure != nil {
		return cmp.Or(err, failure)
	}
	return nil
}

func (v *visit) redirect(to string) error {
	http.Redirect(v.w, v.r, to, http.StatusSeeOther)
	return nil
}

// may reports whether the access rules allow a change.
func (v *visit) may(c directory.Change) bool {
	view, err := v.client.Open(v.ctx, v.client.Identity(), service.Consistency{})
	if err != nil {
		return false
	}
	defer view.Close()
	return view.Permit(v.ctx, c) == nil
}

func (v *visit) mayWrite(dn, attribute string) bool {
	return v.may(directory.Modify(dn, directory.ReplaceValues(attribute)))
}

// link returns a URL of the console. Its query is pairs of a name and a value, of which those without a value are left out.
func link(path string, query ...string) string {
	values := url.Values{}
	for pair := range slices.Chunk(query, 2) {
		if pair[1] != "" {
			values.Add(pair[0], pair[1])
		}
	}
	return strings.TrimSuffix(path+"?"+values.Encode(), "?")
}

// again returns the URL of the page about the same entry, with a notice.
func (v *visit) again(notice string) string { return link(v.r.URL.Path, "dn", v.dn(), "done", notice) }

// onEntry makes an action of something that is done to the page's entry.
func onEntry(do func(*people.Book, context.Context, string) error, notice string) action {
	return func(v *visit) (string, error) { return v.again(notice), do(v.book, v.ctx, v.dn()) }
}

// deleting makes the action that deletes the page's entry and goes on to a list, or with "" to the entry's parent.
func deleting(list string) action {
	return func(v *visit) (string, error) {
		dn, err := directory.ParseDN(v.dn())
		if err != nil {
			return "", err
		}
		next := link(list, "done", "deleted")
		if list == "" {
			next = link("/tree", "dn", dn.Parent().String(), "done", "deleted")
		}
		return next, v.book.Delete(v.ctx, v.dn())
	}
}
