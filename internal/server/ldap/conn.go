package ldap

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service/guard"
)

const (
	maxAnonymousMessage = 256 << 10
	maxMessage          = directory.MaxTransactionSize
	handshakeTimeout    = 30 * time.Second
	// closeNotifyGrace is how long a client that does not read can delay the end of its TLS session.
	closeNotifyGrace = 250 * time.Millisecond
)

// conn is one client's connection. One goroutine at a time is its reader.
type conn struct {
	server *Server
	socket net.Conn
	// stream is the socket for reading and writing.
	stream net.Conn
	// ctx ends when the connection is aborted.
	ctx    context.Context
	cancel context.CancelFunc

	// in and session change only while no operation is in progress. session is nil without TLS.
	in      *bufio.Reader
	session atomic.Pointer[tls.Conn]
	out     output

	client  *guard.Session
	active  activeOps
	handoff readerHandoff
	// linked is set once the client has shown itself to be a link.
	linked atomic.Bool
	pages  pages
}

func newConn(s *Server, socket net.Conn) *conn {
	stream := direct(socket)
	c := &conn{server: s, socket: socket, stream: stream, in: bufio.NewReader(stream), out: output{to: stream}}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.client = s.config.Guard.Session(c.address(), c.origin())
	c.active.init()
	c.handoff.takeOver = func() { s.workers.Go(c.read) }
	return c
}

// become changes the connection's identity. Paged searches were begun under the old one, so they end.
func (c *conn) become(who *guard.Identity) {
	c.client.Become(who)
	c.pages.clear()
}

// address returns the client's IP address, or the zero address.
func (c *conn) address() netip.Addr {
	if tcp, ok := c.socket.RemoteAddr().(*net.TCPAddr); ok {
		return tcp.AddrPort().Addr().Unmap()
	}
	return netip.Addr{}
}

// local reports whether the client has come by the Unix socket.
func (c *conn) local() bool {
	_, is := c.socket.(*net.UnixConn)
	return is
}

// origin returns where the client is, for the log.
func (c *conn) origin() string {
	if c.local() {
		return "ldapi"
	}
	return c.address().WithZone("").String()
}

func (c *conn) serve(secure bool) {
	if secure && !c.handshake() {
		c.finish()
		return
	}
	c.read()
}

func (c *conn) handshake() bool {
	if c.server.tls == nil {
		return false
	}
	ctx, cancel := context.WithTimeout(c.ctx, handshakeTimeout)
	defer cancel()
	session := tls.Server(c.stream, c.server.tls)
	if err := session.HandshakeContext(ctx); err != nil {
		c.server.config.Logger.Debug("TLS handshake failed", "client", c.socket.RemoteAddr(), "error", err)
		return false
	}
	c.in.Reset(session)
	c.out.switchTo(session)
	c.session.Store(session)
	return true
}

// read takes requests until the connection ends, or another goroutine has become its reader.
func (c *conn) read() {
	for {
		op, err := c.next()
		if err != nil {
			c.end(err)
			return
		}
		switch alone := c.active.size() == 1; {
		case op == nil:
		case op.exclusive():
			op.run()
		case !alone || c.in.Buffered() > 0:
			c.server.workers.Go(op.run)
		case !c.handoff.runAsReader(op):
			return
		}
	}
}

var errUnbound = errors.New("the client has unbound")

// next returns the next operation, already active, or nil for a request that it has dealt with.
func (c *conn) next() (*operation, error) {
	if err := c.server.closing.Err(); err != nil {
		return nil, err
	}
	limit := maxMessage
	if c.client.Identity().Stranger() {
		limit = maxAnonymousMessage
	}
	content, err := wire.Read(c.in, limit)
	if err != nil {
		return nil, err
	}
	message, refusal := wire.Decode(content)
	switch {
	case errors.Is(refusal, wire.ErrMalformed):
		return nil, refusal
	case message.Kind == wire.KindUnbind:
		return nil, errUnbound
	case message.Kind == wire.KindBind:
		// A search that is meant to go on for ever must not keep a bind waiting as long.
		c.active.drain(c.server.config.MasterTimeout)
	}
	if abandon, ok := message.Request.(*wire.Abandon); ok {
		c.active.abandon(abandon.ID)
		return nil, nil
	}
	op := &operation{conn: c, Message: message, bound: c.client.Identity(), refusal: refusal}
	op.who = op.bound
	return op, c.active.admit(c.ctx, op, len(content))
}

// end tells the client why no more requests are read, if that is not its own doing.
func (c *conn) end(cause error) {
	refusal, tooLarge := errors.AsType[*directory.Error](cause)
	switch {
	case c.server.closing.Err() != nil:
		c.active.drain(closeGrace)
		c.notify(directory.ErrUnavailable, "the server is shutting down")
	case tooLarge:
		c.notify(refusal.Code, refusal.Message)
	case errors.Is(cause, wire.ErrMalformed):
		c.notify(directory.ErrProtocol, cause.Error())
	}
	c.finish()
}

func (c *conn) notify(code directory.Code, why string) {
	var notice wire.Buffer
	notice.Disconnection(code, why)
	_ = c.out.write(notice) // the connection is closed next in any case
}

// finish releases all that the connection holds. Only the reader calls it.
func (c *conn) finish() {
	c.abort()
	c.active.drain(0)
	if session := c.session.Load(); session != nil {
		_ = session.Close() // it sends close_notify, which only a client that has gone or does not read misses
	}
	c.handoff.stop()
	c.pages.clear()
	c.server.conns.remove(c)
}

// abort breaks the connection from any goroutine, and so makes its reader finish.
func (c *conn) abort() {
	c.cancel()
	c.active.cancel(everyID)
	if c.session.Load() == nil {
		c.closeSocket()
		return
	}
	// Without close_notify the client cannot tell the end from an attack. The reader sends it, since that may block.
	c.stopReading()
	time.AfterFunc(closeNotifyGrace, c.closeSocket)
}

func (c *conn) closeSocket() {
	_ = c.socket.Close() // it fails only if it is closed already
}

func (c *conn) stopReading() {
	_ = c.socket.SetReadDeadline(time.Unix(1, 0)) // it fails only on a closed socket
}
