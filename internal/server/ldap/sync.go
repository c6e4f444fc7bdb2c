package ldap

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/protocol/contentsync"
	"github.com/repnode/repnode/internal/protocol/cookie"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/linked/ledger"
)

// provider is a search with the sync control (RFC 4533).
type provider struct {
	*wire.Search
	op *operation
	// presented is the consumer's cookie, and hello is nil unless the consumer is a repnode.
	presented cookie.Cookie
	hello     *contentsync.Hello
}

// offer is what one state of the directory holds for the consumer. It must be closed.
type offer struct {
	*clientView
	feed    *feed.Feed
	promise ledger.Promise
	cookie  cookie.Cookie
	hasBase bool
}

func (op *operation) sync(r *wire.Search) error {
	if op.control(wire.OIDPaged) != nil || op.control(oidSort) != nil {
		return directory.ErrProtocol.Errorf("content synchronisation cannot be paged or sorted")
	}
	request, err := contentsync.DecodeRequest(op.control(contentsync.OIDRequest).Value)
	p := &provider{Search: r, op: op}
	if c := op.control(contentsync.OIDPeer); c != nil && err == nil {
		p.hello = new(contentsync.Hello)
		*p.hello, err = contentsync.DecodeHello(c.Value)
	}
	if err != nil {
		return directory.ErrProtocol.Errorf("%v", err)
	}
	p.presented, _ = cookie.Parse(request.Cookie)
	ctx, cancel := context.WithCancel(op.ctx)
	if r.TimeLimit > 0 {
		cancel()
		ctx, cancel = context.WithTimeout(op.ctx, time.Duration(r.TimeLimit)*time.Second)
	}
	defer cancel()
	defer context.AfterFunc(op.conn.server.closing, cancel)()
	switch err = p.run(ctx, request.Persist); {
	case errors.Is(err, context.DeadlineExceeded) && ctx.Err() != nil:
		return directory.ErrTimeLimit.Errorf("the search took longer than its limit of %d seconds", r.TimeLimit)
	case errors.Is(err, context.Canceled):
		return directory.ErrUnavailable.Errorf("the server is shutting down")
	}
	return err
}

func (p *provider) run(ctx context.Context, persist bool) error {
	if err := p.catchUp(ctx); err != nil {
		return err
	}
	if err := p.awaitItsWrites(ctx); err != nil {
		return err
	}
	// OpenLDAP's cookie tells which of its own changes it has, so nothing needs withholding from it yet.
	var withhold directory.SID
	if p.hello != nil && !p.hello.WantsOwn {
		withhold = p.hello.SID
	}
	o, err := p.open(ctx, withhold)
	if err != nil {
		return err
	}
	defer o.close()
	if err := p.op.checkAssertion(o.clientView, p.Base); err != nil {
		return err
	}
	// OpenLDAP would take an empty answer for the order to delete everything. A repnode is told, and waits.
	if !o.hasBase && p.hello == nil {
		return errNoSuchEntry
	}
	done, err := p.refresh(ctx, o)
	if err != nil {
		return err
	}
	if !persist {
		p.op.respond(contentsync.OIDDone, wire.Buffer(done.Encode()))
		return nil
	}
	end := contentsync.Info{Kind: contentsync.EndOfPresents, Cookie: done.Cookie}
	if done.Deletes {
		end.Kind = contentsync.EndOfDeletes
	}
	p.op.out.Intermediate(p.op.ID, contentsync.OIDInfo, end.Encode())
	return p.persist(ctx, o)
}

func (p *provider) consumer() directory.SID {
	if p.hello != nil {
		return p.hello.SID
	}
	if p.presented.At != nil {
		return 0 // The SID in a cookie of ours is our own.
	}
	return p.presented.SID
}

func (p *provider) open(ctx context.Context, withhold directory.SID) (*offer, error) {
	l, err := p.op.conn.openView(ctx, p.op.who, service.Consistency{})
	if err != nil {
		return nil, err
	}
	o := &offer{clientView: l}
	if err := p.fill(o, withhold); err != nil {
		l.close()
		return nil, err
	}
	return o, nil
}

func (p *provider) fill(o *offer, withhold directory.SID) error {
	q, err := p.query(o.clientView)
	if err != nil {
		return err
	}
	q.Consumer = withhold
	if o.feed, err = o.view.Feed(q); err != nil {
		return err
	}
	sum := sha256.New()
	_, _ = fmt.Fprintf(sum, "%q %d %t %t %q %q %q", o.feed.Base(), p.Scope, p.Children, p.TypesOnly, p.Filter.String(), q.Attributes, q.Excludes)
	if o.grant != nil {
		o.grant.Summarize(sum)
	}
	group := p.op.conn.server.config.Service.Group()
	o.promise = o.view.Ledger().Promise(o.feed.Base(), o.view.Newest(), group[:], p.consumer())
	o.cookie = cookie.Cookie{
		RID: p.presented.RID, SID: o.view.Catalog().SID(), CSNs: o.promise.CSNs,
		At: &cookie.Place{Group: group, View: [8]byte(sum.Sum(nil)), Position: o.feed.Position()},
	}
	o.hasBase, err = o.feed.HasBase()
	return err
}

func (p *provider) query(l *clientView) (feed.Query, error) {
	base, err := l.parse(p.Base)
	if err != nil {
		return feed.Query{}, err
	}
	if !names.Within(base.normal, l.view.Catalog().NormalSuffix()) {
		return feed.Query{}, errNoSuchEntry
	}
	q := feed.Query{Children: p.Children, Peer: p.hello != nil}
	q.Selection = store.Selection{Base: p.Base, Scope: p.Scope, Filter: p.Filter, Attributes: l.expandClasses(p.Attributes)}
	if slices.ContainsFunc(q.Attributes, func(name string) bool { return strings.EqualFold(name, catalog.EntryCSN) }) {
		// OpenLDAP forgets to ask for the UUID along with a list of attributes, but needs it.
		q.Attributes = append(slices.Clip(q.Attributes), catalog.EntryUUID)
	}
	if l.grant != nil {
		q.Visibility, q.Uneven = l.grant.Visibility, l.grant.Uneven(base.normal)
	}
	if p.hello != nil {
		for _, dn := range p.hello.Excludes {
			top, err := l.parse(dn)
			if err != nil {
				return q, err
			}
			q.Excludes = append(q.Excludes, top.normal)
		}
	}
	return q, nil
}

// refresh brings the consumer up to o, by the least that its cookie allows.
func (p *provider) refresh(ctx context.Context, o *offer) (contentsync.Done, error) {
	since, known := p.presented.Since(o.cookie.At.Group, o.cookie.At.View)
	// A repnode that comes with bare CSNs had them from another provider.
	known = known && (since.At != nil || p.hello == nil)
	out, done := &syncSender{provider: p, offer: o}, contentsync.Done{Cookie: o.cookie.String()}
	if known {
		err := o.feed.Changes(ctx, since, out.send)
		if known = !errors.Is(err, feed.ErrTooMuch); known && !errors.Is(err, feed.ErrExpired) {
			if done.Deletes = true; out.sent == 0 && p.hello == nil && csn.CoversAll(since.Known, o.promise.CSNs) {
				done.Cookie = ""
			}
			return done, errors.Join(err, out.finish())
		}
	}
	if out.whole = !known; out.whole {
		since.Known = nil
	}
	if p.hello != nil && o.hasBase {
		if err := o.feed.Tombstones(ctx, out.send); err != nil {
			return done, err
		}
	}
	return done, errors.Join(o.feed.All(ctx, since.Known, out.send), out.finish())
}
