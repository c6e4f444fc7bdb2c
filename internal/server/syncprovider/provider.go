// Package syncprovider answers searches with the sync control (RFC 4533), by which OpenLDAP
// servers and other groups follow this one.
//
// It sends the difference between two states of the store, as far as the consumer may see
// it, and never reads the log: every member answers alike. Start at Serve.
package syncprovider

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/protocol/contentsync"
	"github.com/repnode/repnode/internal/protocol/cookie"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/linked/ledger"
)

// Client is the consumer's connection, as the LDAP server offers it to one search.
type Client interface {
	// OpenView returns what this member has now, as the consumer may see it.
	OpenView(context.Context) (View, error)
	// SendEntry queues an entry, and does as FlushIfFull.
	SendEntry(e directory.Entry, typesOnly bool, controls ...wire.Control) error
	QueueIntermediate(oid, value string)
	// Finish sets a control for the search's result.
	Finish(oid, value string)
	HasQueued() bool
	// Flush returns once the socket has taken all that is queued.
	Flush() error
	FlushIfFull() error
}

// View is the directory at one VLSN, with the consumer's rights in it. Its Store must be closed.
type View struct {
	Store *store.View
	// Grant is nil for the administrator.
	Grant *access.Grant
	// Attributes is the search's list, with each "@class" spelled out by this view's schema.
	Attributes []string
	// Assert tests the search's assertion control, if it has one.
	Assert func() error
}

// Request is a search with the sync control.
type Request struct {
	*wire.Search
	Sync contentsync.Request
	// Hello is nil unless the consumer is a repnode.
	Hello   *contentsync.Hello
	Client  Client
	Service *service.Service
	// MasterTimeout is how long to wait for a master, if this member is behind the consumer.
	MasterTimeout time.Duration
}

// provider is a Request in progress.
type provider struct {
	Request
	// presented is the consumer's cookie.
	presented cookie.Cookie
	// openLDAP is set if the consumer asks as slapd does: with a cookie that it has built itself, and the reload hint.
	openLDAP bool
	// given holds the CSNs that advance has made up, which may be beyond the promise.
	given csn.Vector
}

// offer is what one state of the directory holds for the consumer.
type offer struct {
	View
	feed    *feed.Feed
	promise ledger.Promise
	cookie  cookie.Cookie
	hasBase bool
}

var errNoSuchEntry = directory.ErrNoSuchEntry.Errorf("no such entry")

// Serve brings the consumer up to date and, if it asks for that, keeps it so until ctx ends.
func Serve(ctx context.Context, r Request) error {
	p := &provider{Request: r}
	var parsed bool
	p.presented, parsed = cookie.Parse(r.Sync.Cookie)
	p.openLDAP = parsed && p.presented.At == nil && p.Hello == nil && p.Sync.ReloadHint
	if err := p.catchUp(ctx); err != nil {
		return err
	}
	// OpenLDAP's cookie tells which of its own changes it has, so nothing needs withholding from it yet.
	var withhold directory.SID
	if p.Hello != nil && !p.Hello.WantsOwn {
		withhold = p.Hello.SID
	}
	o, err := p.open(ctx, withhold)
	if err != nil {
		return err
	}
	defer o.Store.Close()
	if err := o.Assert(); err != nil {
		return err
	}
	// OpenLDAP would take an empty answer for the order to delete everything. A repnode is told, and waits.
	if !o.hasBase && p.Hello == nil {
		return errNoSuchEntry
	}
	done, err := p.refresh(ctx, o)
	if err != nil {
		return err
	}
	if !p.Sync.Persist {
		p.Client.Finish(contentsync.OIDDone, done.Encode())
		return nil
	}
	end := contentsync.Info{Kind: contentsync.EndOfPresents, Cookie: done.Cookie}
	if done.Deletes {
		end.Kind = contentsync.EndOfDeletes
	}
	p.Client.QueueIntermediate(contentsync.OIDInfo, end.Encode())
	return p.persist(ctx, o)
}

func (p *provider) consumer() directory.SID {
	if p.Hello != nil {
		return p.Hello.SID
	}
	if p.presented.At != nil {
		return 0 // The SID in a cookie of ours is our own.
	}
	return p.presented.SID
}

func (p *provider) open(ctx context.Context, withhold directory.SID) (*offer, error) {
	view, err := p.Client.OpenView(ctx)
	if err != nil {
		return nil, err
	}
	o := &offer{View: view}
	if err := p.fill(o, withhold); err != nil {
		view.Store.Close()
		return nil, err
	}
	return o, nil
}

func (p *provider) fill(o *offer, withhold directory.SID) error {
	q, err := p.query(o.View)
	if err != nil {
		return err
	}
	q.Consumer = withhold
	if o.feed, err = o.Store.Feed(q); err != nil {
		return err
	}
	sum := sha256.New()
	_, _ = fmt.Fprintf(sum, "%q %d %t %t %q %q %q", o.feed.Base(), p.Scope, p.Children, p.TypesOnly, p.Filter.String(), q.Attributes, q.Excludes)
	if o.Grant != nil {
		o.Grant.Summarize(sum)
	}
	group := p.Service.Group()
	o.promise = o.Store.Ledger().Promise(o.feed.Base(), o.Store.Newest(), group[:], p.consumer())
	if p.Hello == nil {
		// A mirror still advertises what its provider has lost. A consumer that took that over would be refused.
		o.promise.CSNs = csn.Below(o.promise.CSNs, o.Store.Catalog().LostSpans())
		o.promise.CSNs = withRoom(o.promise.CSNs)
	}
	o.cookie = cookie.Cookie{
		RID: p.presented.RID, SID: o.Store.Catalog().SID(), CSNs: o.promise.CSNs,
		At: &cookie.Place{Group: group, View: [8]byte(sum.Sum(nil)), Position: o.feed.Position()},
	}
	o.hasBase, err = o.feed.HasBase()
	return err
}

func (p *provider) query(v View) (feed.Query, error) {
	base, err := names.Normal(v.Store.Schema(), p.Base)
	if err != nil {
		return feed.Query{}, err
	}
	if !names.Within(base, v.Store.Catalog().NormalSuffix()) {
		return feed.Query{}, errNoSuchEntry
	}
	q := feed.Query{Children: p.Children, Peer: p.Hello != nil, Merges: p.Hello != nil && p.Hello.Merges && v.mayMerge(base)}
	q.Selection = store.Selection{Base: p.Base, Scope: p.Scope, Filter: p.Filter, Attributes: v.Attributes}
	if slices.ContainsFunc(q.Attributes, func(name string) bool { return strings.EqualFold(name, catalog.EntryCSN) }) {
		// OpenLDAP forgets to ask for the UUID along with a list of attributes, but needs it.
		q.Attributes = append(slices.Clip(q.Attributes), catalog.EntryUUID)
	}
	if v.Grant != nil {
		q.Visibility, q.Uneven, q.Particular = v.Grant.Visibility, v.Grant.Uneven(base), v.Grant.NeedsEntries()
	}
	if p.Hello != nil {
		for _, dn := range p.Hello.Excludes {
			top, err := names.Normal(v.Store.Schema(), dn)
			if err != nil {
				return q, err
			}
			q.Excludes = append(q.Excludes, top)
		}
	}
	return q, nil
}

// mayMerge reports whether the consumer is one that may copy the passwords below a base. Marks hold
// the values that have been removed, which are not for everybody who may read the present ones.
func (v View) mayMerge(base string) bool {
	return v.Grant == nil || v.Grant.Allows(access.Read, access.Target{DN: "cn=anybody," + base}, v.Store.Schema().Attribute(password.Attribute))
}

// refresh brings the consumer up to o, by the least that its cookie allows.
func (p *provider) refresh(ctx context.Context, o *offer) (contentsync.Done, error) {
	since, known := p.presented.Since(o.cookie.At.Group, o.cookie.At.View)
	// A repnode that comes with bare CSNs had them from another provider.
	known = known && (since.At != nil || p.Hello == nil)
	out, done := &sender{provider: p, offer: o, has: p.presented.CSNs}, contentsync.Done{Cookie: o.cookie.String()}
	if known {
		err := o.feed.Changes(ctx, since, out.send)
		if known = !errors.Is(err, feed.ErrTooMuch); known && !errors.Is(err, feed.ErrExpired) {
			if done.Deletes = true; out.sent == 0 && p.Hello == nil && csn.CoversAll(since.Known, o.promise.CSNs) {
				done.Cookie = ""
			}
			return done, errors.Join(err, out.finish())
		}
	}
	if out.whole, out.has = !known, nil; out.whole {
		since.Known = nil
	}
	if p.Hello != nil && o.hasBase {
		if err := o.feed.Tombstones(ctx, out.send); err != nil {
			return done, err
		}
	}
	return done, errors.Join(o.feed.All(ctx, since.Known, out.send), out.finish())
}
