package link

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/client"
	"github.com/repnode/repnode/internal/protocol/contentsync"
	"github.com/repnode/repnode/internal/protocol/cookie"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/linked/merge"
	pb "github.com/repnode/repnode/proto"
)

const (
	// refreshPatience is how long a provider may be silent while it has more to send.
	refreshPatience = 5 * time.Minute
	// commitEvery bounds how long a steady stream of changes puts off storing the position.
	commitEvery = 50 * time.Millisecond
)

var errNoSync = errors.New("the provider does not offer content synchronisation here: give it the syncprov overlay, or add the link with --mode poll")

// follower speaks RFC 4533 on one connection.
type follower struct {
	*applier
	conn  *client.Conn
	fetch *fetcher

	// refresh is nil once the refresh is complete.
	refresh *refresh
	// greeting is the provider's latest, if it is a repnode.
	greeting contentsync.Greeting
	heard    cookies
	// vouched is set while the last cookie covers all that has come, and unsaved until it is stored.
	vouched, unsaved bool
	saved            time.Time
	// retrying is set if the refresh is to fetch the entries that are held back.
	retrying bool
	// withParents is set if the search brings every entry that has children, whatever the link's filter.
	withParents bool
	// keepsLost is set while the group has changes that the provider has lost.
	keepsLost bool
}

func (f *follower) follow(ctx context.Context) (err error) {
	if err := f.planRetry(ctx); err != nil {
		return err
	}
	if f.refresh, err = f.newRefresh(ctx); err != nil {
		return err
	}
	defer f.refresh.view.Close()
	if err := f.ask(); err != nil {
		return err
	}
	for done := false; !done; {
		if f.refresh == nil {
			f.report.Busy(f.unsaved || f.conn.Buffered())
		}
		response, err := f.conn.Next(f.patience())
		if err != nil {
			return f.explain(ctx, err)
		}
		if done, err = f.handle(ctx, response); err != nil {
			return err
		}
		if f.refresh == nil && f.unsaved && f.vouched && (!f.conn.Buffered() || time.Since(f.saved) > commitEvery) {
			if err := f.catchUp(ctx); err != nil {
				return err
			}
		}
		if f.refresh == nil && !f.unsaved && (f.state.Compare || f.state.SweepOwed && !f.greeting.Partial) {
			return errAgain
		}
	}
	return nil
}

func (f *follower) ask() error {
	def := f.link.Definition
	request := contentsync.Request{Persist: def.Mode == pb.LinkDefinition_MODE_PERSIST, ReloadHint: true}
	presented := cookie.Cookie{RID: uint16(f.link.Number % (cookie.MaxRID + 1)), SID: f.source.SID}
	if !f.refresh.whole {
		presented.CSNs, request.Cookie = f.position, string(f.state.Cookie)
	}
	if request.Cookie == "" {
		request.Cookie, f.refresh.whole = presented.String(), len(presented.CSNs) == 0
	}
	hello := contentsync.Hello{SID: f.source.SID, WantsOwn: f.source.Compare, Excludes: def.Excludes, Merges: def.Merge}
	matching, err := f.syncFilter()
	if err != nil {
		return err
	}
	return f.conn.Search(directory.Query{Base: def.Base, Filter: matching, Attributes: wholeEntry}, client.ManageDsaIT,
		wire.Control{OID: contentsync.OIDRequest, Critical: true, Value: request.Encode()}, wire.Control{OID: contentsync.OIDPeer, Value: hello.Encode()})
}

func (f *follower) patience() time.Duration {
	switch {
	case f.refresh != nil:
		return refreshPatience
	case f.source.Peer:
		return 4 * contentsync.Heartbeat
	}
	return 0 // OpenLDAP has no heartbeat, which leaves TCP's keep-alive.
}

// explain says what to do about a search that has failed.
func (f *follower) explain(ctx context.Context, err error) error {
	switch {
	case errors.Is(err, directory.ErrCriticalExtension):
		return errNoSync
	case errors.Is(err, directory.ErrSyncRefreshRequired) && f.source.Peer:
		return errAgain
	case errors.Is(err, directory.ErrSyncRefreshRequired) && !f.source.Compare:
		return f.compareAgain(ctx)
	case errors.Is(err, directory.ErrUnwilling) && !f.source.Compare:
		return fmt.Errorf("%w; if the provider has been restored or emptied, `repnode link reload` follows it from there", err)
	}
	return f.explainRefusal(err)
}

// compareAgain stores that the next refresh must compare everything, and ends this one.
func (f *follower) compareAgain(ctx context.Context) error {
	f.pending, f.backlog = nil, merge.Backlog{}
	f.distrust()
	if err := f.settle(ctx); err != nil {
		return err
	}
	return errAgain
}

func (f *follower) handle(ctx context.Context, r client.Response) (done bool, _ error) {
	switch {
	case r.Kind == client.Entry:
		return false, f.entry(ctx, r)
	case r.Kind == client.Intermediate && r.OID == contentsync.OIDInfo:
		return false, f.info(ctx, r.Value)
	case r.Kind == client.Intermediate && r.OID == contentsync.OIDPeer:
		return false, f.greeted(ctx, r.Value)
	case r.Kind != client.Result:
		return false, nil
	}
	value, found := r.Control(contentsync.OIDDone)
	switch persist := f.link.Definition.Mode == pb.LinkDefinition_MODE_PERSIST; {
	case !found && f.refresh != nil:
		return true, errNoSync
	case persist || f.refresh == nil:
		return true, errors.New("the provider has ended the search")
	}
	end, err := contentsync.DecodeDone(value)
	if err == nil {
		err = f.hear(end.Cookie)
	}
	if err != nil {
		return true, err
	}
	f.refresh.listed = f.refresh.listed || !end.Deletes
	return true, f.completeRefresh(ctx)
}

func (f *follower) info(ctx context.Context, value string) error {
	info, err := contentsync.DecodeInfo(value)
	if err != nil {
		return err
	}
	for _, u := range info.UUIDs {
		c := feed.Change{Kind: feed.Present, UUID: u}
		if info.Deletes {
			c.Kind = feed.Gone
		}
		if err := f.change(ctx, c); err != nil {
			return err
		}
	}
	if err := f.hear(info.Cookie); err != nil || f.refresh == nil || info.Kind == contentsync.NewCookie || info.Kind == contentsync.IDSet {
		return err
	}
	if f.refresh.listed = f.refresh.listed || info.Kind == contentsync.EndOfPresents; info.More {
		return nil
	}
	return f.completeRefresh(ctx)
}

func (f *follower) entry(ctx context.Context, r client.Response) error {
	value, found := r.Control(contentsync.OIDState)
	if !found {
		return errNoSync
	}
	state, err := contentsync.DecodeState(value)
	if err != nil {
		return err
	}
	c := feed.Change{Kind: feed.Present, UUID: state.UUID}
	switch detail, _ := r.Control(contentsync.OIDPeer); {
	case state.State == contentsync.StatePresent:
	case f.source.Peer:
		c, err = contentsync.DecodeDetail(detail)
		if c.UUID, c.Entry = state.UUID, r.Entry; !f.link.Definition.Merge {
			c.Marks = nil
		}
	case state.State == contentsync.StateDelete:
		own, _ := cookie.Parse(state.Cookie)
		c.Kind, c.CSN, c.Entry.DN = feed.Gone, own.CSNs.Newest(), r.Entry.DN
		f.noteDeparture(r.Entry.DN)
	case f.onlyAParent(r.Entry):
		f.noteParent(state.UUID)
		f.vouched, f.unsaved = true, true
		return f.hear(state.Cookie)
	default:
		if c, err = changeOf(state.UUID, r.Entry); err == nil && state.State == contentsync.StateAdd {
			err = f.noteChildren(c)
		}
		f.checkStamp(c.CSN)
	}
	if err == nil {
		err = f.change(ctx, c)
	}
	if err != nil {
		return err
	}
	// Only a repnode groups its changes. From another provider each stands alone, with or without a cookie.
	f.vouched, f.unsaved = !f.source.Peer, true
	return f.hear(state.Cookie)
}

func (f *follower) change(ctx context.Context, c feed.Change) error {
	if c.Kind != feed.Present {
		f.report.Count()
	}
	switch {
	case f.refresh != nil:
		return f.refreshed(ctx, c)
	case c.Kind == feed.Present:
		return nil
	case c.Kind == feed.Gone && c.CSN.IsZero():
		c.Cover = f.seen
	}
	f.unsaved = true
	return f.add(ctx, c)
}
