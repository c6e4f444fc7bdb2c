package ldap

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/guard"
	"github.com/repnode/repnode/internal/store"
)

// operation is one request in progress.
type operation struct {
	wire.Message
	conn *conn
	// bound is the connection's identity when the request came, or the one that the request has assumed.
	// who is what the latest view has made of that.
	bound, who *guard.Identity
	// refusal is the answer already, if the request could not be decoded.
	refusal error

	// ctx ends when the client abandons the operation, or the connection ends.
	ctx     context.Context
	abandon context.CancelFunc
	claim   int64
	// began is when the operation started to run, plus the time that it has waited for the client to read.
	began time.Time

	// out holds the responses that are not sent yet.
	out *wire.Buffer
	// parted is set, and the connection's output locked, while a message has been sent only in part.
	parted bool
	// result is the last response. A handler's error sets its code and message.
	result wire.Result
	// afterwards, if set, runs once that has been sent.
	afterwards func()
}

// exclusive reports whether the operation changes how later requests are read or judged.
func (op *operation) exclusive() bool {
	extended, ok := op.Request.(*wire.Extended)
	return op.Kind == wire.KindBind || ok && extended.OID == wire.OIDStartTLS
}

func (op *operation) run() {
	defer op.conn.active.leave(op)
	op.out = buffers.Get().(*wire.Buffer)
	defer recycle(op.out)
	op.began = time.Now()
	err := op.perform()
	op.conn.active.settle(op)
	if op.ctx.Err() != nil {
		op.conn.server.metrics.count(op, directory.ErrCanceled)
		return
	}
	if err != nil {
		op.report(err)
	}
	op.conn.server.metrics.count(op, op.result.Code)
	op.out.Result(op.ID, op.Kind, op.result)
	if op.flush() == nil && op.afterwards != nil {
		op.afterwards()
	}
}

func (op *operation) perform() error {
	if op.Kind == wire.KindBind {
		// Whatever becomes of a bind, it ends the identity before it.
		op.conn.become(guard.Nobody)
	}
	if op.refusal != nil {
		return op.refusal
	}
	if err := op.checkControls(); err != nil {
		return err
	}
	if err := op.assumeIdentity(); err != nil {
		return err
	}
	switch request := op.Request.(type) {
	case *wire.Bind:
		return op.bind(request)
	case *wire.Search:
		return op.search(request)
	case *wire.Compare:
		return op.compare(request)
	case *wire.Write:
		return op.write(request.Change)
	case *wire.Extended:
		return op.extended(request)
	}
	panic(fmt.Sprintf("ldap: no handler for request %#x", op.Kind))
}

// sendEntry queues one result of a search. An operation that is about to wait must flush.
func (op *operation) sendEntry(e directory.Entry, typesOnly bool, controls ...wire.Control) error {
	return op.sendMatch(store.Match{Entry: e}, typesOnly, controls...)
}

// sendMatch is sendEntry for a match. A large one goes out in parts, with nothing of other operations between them.
func (op *operation) sendMatch(m store.Match, typesOnly bool, controls ...wire.Control) error {
	parts := wire.Parts{Size: partSize, Send: op.sendPart}
	for place, values := range m.Deferred {
		if values != nil {
			parts.Deferred = append(append(parts.Deferred, make([]wire.Values, place-len(parts.Deferred))...), values)
		}
	}
	start := len(*op.out)
	err := op.out.EntryInParts(op.ID, m.Entry, typesOnly, controls, parts)
	switch {
	case !op.parted && err == nil:
		return op.flushIfFull()
	case !op.parted:
		*op.out = (*op.out)[:start]
		return err
	case err == nil:
		err = op.sendPart(*op.out)
	default:
		op.conn.abort() // The client has half a message.
	}
	*op.out, op.parted = (*op.out)[:0], false
	op.conn.out.mu.Unlock()
	return err
}

func (op *operation) sendPart(part []byte) error {
	if !op.parted {
		op.conn.out.mu.Lock()
		op.parted = true
	}
	return op.sendBy(op.conn.out.writeLocked, part)
}

func (op *operation) flushIfFull() error {
	if len(*op.out) < flushSize {
		return nil
	}
	return op.flush()
}

// flush sends the queued responses, and waits until the client's socket has taken them.
func (op *operation) flush() error {
	err := op.sendBy(op.conn.out.write, *op.out)
	*op.out = (*op.out)[:0]
	return err
}

func (op *operation) sendBy(write func([]byte) error, bytes []byte) error {
	before := time.Now()
	err := write(bytes)
	op.began = op.began.Add(time.Since(before))
	if err != nil {
		op.conn.abort()
	}
	return err
}

// report makes err the result.
func (op *operation) report(err error) {
	r, server := &op.result, op.conn.server
	if violation, ok := errors.AsType[*account.Violation](err); ok {
		op.advise(account.Advice{Problem: violation.Problem})
	}
	if refusal, ok := errors.AsType[*directory.Error](err); ok {
		r.Code, r.MatchedDN = refusal.Code, refusal.MatchedDN
		r.Message = (&directory.Error{Code: refusal.Code, Message: refusal.Message}).Error()
		return
	}
	err = server.config.Service.ReadError(err)
	r.Code, r.Message = directory.ErrUnavailable, err.Error()
	for _, passing := range []error{host.ErrNoMaster, host.ErrUnknownOutcome, host.ErrBehind, host.ErrStopped, service.ErrInterrupted} {
		if errors.Is(err, passing) {
			return
		}
	}
	if errors.Is(err, context.DeadlineExceeded) {
		r.Code, r.Message = directory.ErrBusy, "the server is too busy; try again"
		return
	}
	server.config.Logger.Error("an LDAP operation failed", "error", err)
	r.Code, r.Message = directory.ErrOther, "internal error; see the server's log"
}

// withMasterTimeout returns a context for waiting on the master or for a turn at hashing.
func (op *operation) withMasterTimeout() (context.Context, context.CancelFunc) {
	ctx := withLazyTimeout(op.ctx, op.conn.server.config.MasterTimeout)
	return ctx, ctx.end
}
