package ldap

import (
	"context"
	"errors"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/contentsync"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/server/syncprovider"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/guard"
)

// sync hands a search with the sync control to the provider.
func (op *operation) sync(r *wire.Search) (err error) {
	if op.control(wire.OIDPaged) != nil || op.control(oidSort) != nil || op.control(oidListView) != nil {
		return directory.ErrProtocol.Errorf("content synchronisation cannot be paged or sorted")
	}
	for _, oid := range []string{oidMatchedValues, oidDeref} {
		if c := op.control(oid); c != nil && c.Critical {
			return directory.ErrCriticalExtension.Errorf("content synchronisation does not take the control %s", oid)
		}
	}
	config := &op.conn.server.config
	request := syncprovider.Request{Search: r, Client: syncClient{op, r}, Service: config.Service, MasterTimeout: config.MasterTimeout}
	request.Sync, err = contentsync.DecodeRequest(op.control(contentsync.OIDRequest).Value)
	if c := op.control(contentsync.OIDPeer); c != nil && err == nil {
		request.Hello = new(contentsync.Hello)
		*request.Hello, err = contentsync.DecodeHello(c.Value)
	}
	if err != nil {
		return directory.ErrProtocol.Errorf("%v", err)
	}
	ctx, cancel := context.WithCancel(op.ctx)
	if r.TimeLimit > 0 {
		cancel()
		ctx, cancel = context.WithTimeout(op.ctx, time.Duration(r.TimeLimit)*time.Second)
	}
	defer cancel()
	defer context.AfterFunc(op.conn.server.closing, cancel)()
	switch err = syncprovider.Serve(ctx, request); {
	case errors.Is(err, context.DeadlineExceeded) && ctx.Err() != nil:
		return directory.ErrTimeLimit.Errorf("the search took longer than its limit of %d seconds", r.TimeLimit)
	case errors.Is(err, context.Canceled):
		return directory.ErrUnavailable.Errorf("the server is shutting down")
	}
	return err
}

// syncClient is an operation as a syncprovider.Client.
type syncClient struct {
	op     *operation
	search *wire.Search
}

func (c syncClient) OpenView(ctx context.Context) (syncprovider.View, error) {
	v, err := c.op.conn.openView(ctx, c.op.bound, service.Consistency{})
	switch {
	case err != nil:
		return syncprovider.View{}, err
	case v.Restricted:
		v.Close()
		return syncprovider.View{}, guard.ErrRestricted
	case v.Who.Anonymous() && !c.op.bound.Anonymous():
		// To go on as anonymous would tell a consumer to delete what it can no longer see.
		v.Close()
		return syncprovider.View{}, directory.ErrInsufficientAccess.Errorf("the account has been deleted or locked, or may no longer act as another")
	}
	return syncprovider.View{
		Store: v.Store, Grant: v.Grant, Attributes: v.expandClasses(c.search.Attributes),
		Assert: func() error { return c.op.checkAssertion(v, c.search.Base) },
	}, nil
}

func (c syncClient) SendEntry(e directory.Entry, typesOnly bool, controls ...wire.Control) error {
	return c.op.sendEntry(e, typesOnly, controls...)
}

func (c syncClient) QueueIntermediate(oid, value string) { c.op.out.Intermediate(c.op.ID, oid, value) }
func (c syncClient) Finish(oid, value string)            { c.op.respond(oid, wire.Buffer(value)) }
func (c syncClient) HasQueued() bool                     { return len(*c.op.out) > 0 }
func (c syncClient) Flush() error                        { return c.op.flush() }
func (c syncClient) FlushIfFull() error                  { return c.op.flushIfFull() }
