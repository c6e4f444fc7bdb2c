// Package transport connects nodes and clients by gRPC: over mutual TLS, or
// within one process without sockets.
//
// A Pool dials and an Endpoint also listens. Failed connections are retried
// within tens of milliseconds, since failover waits on them.
package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"

	"github.com/repnode/repnode/vlsn"
)

const (
	// maxMessage fits the largest record behind a full batch.
	maxMessage = vlsn.MaxPayload + 4<<20
	// window is fixed because gRPC's adaptive one costs a ping for each burst of data.
	window      = 4 << 20
	pingEvery   = 10 * time.Second
	pingTimeout = 5 * time.Second
	// connectWithin bounds a whole attempt, most of which a name server may take. stepWithin
	// bounds TCP's handshake and that of TLS, so that an attempt made during a partition ends soon.
	connectWithin = 30 * time.Second
	stepWithin    = 2 * time.Second
	// forgetAfter is how long a connection that Keep does not list outlives its last use.
	forgetAfter = 5 * time.Second
)

// ErrUntrusted reports a peer whose certificate comes from another secret or CA.
var ErrUntrusted = errors.New("it does not share this secret (or certificate authority)")

// ErrClosed reports a use of a closed pool.
var ErrClosed = errors.New("the connections are closed")

// Dialer opens a raw connection.
type Dialer func(ctx context.Context, address string) (net.Conn, error)

// Pool holds one connection per address.
type Pool struct {
	tls  *tls.Config
	dial Dialer

	mu    sync.Mutex
	conns map[string]*conn
}

type conn struct {
	*grpc.ClientConn
	// failure keeps the last attempt's error, which gRPC flattens into text.
	failure atomic.Pointer[error]
	// used is guarded by the pool's mutex.
	used time.Time
}

// NewPool returns a pool that dials TCP, unless dial is given. Only a pool within
// one process may lack a TLS configuration.
func NewPool(config *tls.Config, dial Dialer) *Pool {
	if dial == nil {
		dial = dialTCP
	}
	return &Pool{tls: config, dial: dial, conns: map[string]*conn{}}
}

// Sibling returns another pool that dials alike. Keep has no hold on its connections.
func (p *Pool) Sibling() *Pool { return NewPool(p.tls, p.dial) }

func dialTCP(ctx context.Context, address string) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	limit := time.AfterFunc(connectWithin, cancel)
	defer limit.Stop()
	// Control is called once the name is resolved.
	dialer := net.Dialer{Control: func(string, string, syscall.RawConn) error {
		limit.Reset(stepWithin)
		return nil
	}}
	raw, err := dialer.DialContext(ctx, "tcp", address)
	if errors.Is(err, context.Canceled) {
		err = os.ErrDeadlineExceeded
	}
	return raw, err
}

// Conn returns the connection to an address. It connects on first use.
func (p *Pool) Conn(address string) (*grpc.ClientConn, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	c, err := p.connect(address)
	if err != nil {
		return nil, err
	}
	c.used = time.Now()
	return c.ClientConn, nil
}

// connect is called under p.mu.
func (p *Pool) connect(address string) (*conn, error) {
	if p.conns == nil {
		return nil, ErrClosed
	}
	if c, open := p.conns[address]; open {
		return c, nil
	}
	c := &conn{}
	creds := insecure.NewCredentials()
	if p.tls != nil {
		creds = watchedTLS{credentials.NewTLS(p.tls), c, p, address}
	}
	target := "passthrough:///" + address
	if p.tls == nil {
		target = "passthrough:///in-process"
	}
	var err error
	c.ClientConn, err = grpc.NewClient(target,
		grpc.WithTransportCredentials(creds),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			raw, err := p.dial(ctx, address)
			if err != nil {
				c.failure.Store(&err)
			}
			return raw, err
		}),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 10 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 200 * time.Millisecond},
			MinConnectTimeout: connectWithin,
		}),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingEvery, Timeout: pingTimeout}),
		grpc.WithStaticStreamWindowSize(window), grpc.WithStaticConnWindowSize(4*window),
		grpc.WithIdleTimeout(time.Minute), grpc.WithDisableRetry(),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessage)),
	)
	if err != nil {
		return nil, fmt.Errorf("address %q: %w", address, err)
	}
	p.conns[address] = c
	return c, nil
}

// Keep holds connections to some addresses open, so that an election waits for no name
// server, and closes the others once they are out of use.
func (p *Pool) Keep(addresses []string) {
	var forgotten []*conn
	p.mu.Lock()
	for _, address := range addresses {
		if c, err := p.connect(address); err == nil && c.GetState() == connectivity.Idle {
			c.Connect()
		}
	}
	for address, c := range p.conns {
		if !slices.Contains(addresses, address) && time.Since(c.used) > forgetAfter {
			delete(p.conns, address)
			forgotten = append(forgotten, c)
		}
	}
	p.mu.Unlock()
	for _, c := range forgotten {
		_ = c.Close() // fails only if closed before
	}
}

// Settle returns once the first attempt to reach one of the addresses has succeeded, all have failed, or ctx has ended.
func (p *Pool) Settle(ctx context.Context, addresses ...string) {
	ctx, reached := context.WithCancel(ctx)
	defer reached()
	var waiting sync.WaitGroup
	for _, address := range addresses {
		waiting.Go(func() {
			c, err := p.Conn(address)
			for err == nil {
				c.Connect()
				switch state := c.GetState(); {
				case state == connectivity.Ready:
					reached()
					return
				case state != connectivity.Idle && state != connectivity.Connecting, !c.WaitForStateChange(ctx, state):
					return
				}
			}
		})
	}
	waiting.Wait()
}

func (p *Pool) lookUp(address string) *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.conns[address]
}

// Heard tells that an address is up, so a connection that is backing off tries at once.
func (p *Pool) Heard(address string) {
	if c := p.lookUp(address); c != nil && c.GetState() == connectivity.TransientFailure {
		c.ResetConnectBackoff()
	}
}

// Explain turns the error of a call that did not get through into one plain line.
func (p *Pool) Explain(address string, err error) error {
	if c := p.lookUp(address); c != nil {
		if failure := c.failure.Load(); failure != nil && *failure != nil {
			cause := *failure
			if op, is := errors.AsType[*net.OpError](cause); is {
				cause = op.Err
			}
			return fmt.Errorf("cannot reach %s: %w", address, cause)
		}
	}
	return fmt.Errorf("no answer from %s: %s", address, status.Convert(err).Message())
}

// Close closes every connection.
func (p *Pool) Close() {
	p.mu.Lock()
	conns := p.conns
	p.conns = nil
	p.mu.Unlock()
	for _, c := range conns {
		_ = c.Close() // fails only if closed before
	}
}

type watchedTLS struct {
	credentials.TransportCredentials
	conn    *conn
	pool    *Pool
	address string
}

func (w watchedTLS) ClientHandshake(ctx context.Context, authority string, raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, stepWithin)
	defer cancel()
	secured, info, err := w.TransportCredentials.ClientHandshake(ctx, authority, raw)
	failure := w.pool.diagnose(ctx, w.address, err)
	w.conn.failure.Store(&failure)
	return secured, info, err
}

func (w watchedTLS) Clone() credentials.TransportCredentials {
	return watchedTLS{w.TransportCredentials.Clone(), w.conn, w.pool, w.address}
}
