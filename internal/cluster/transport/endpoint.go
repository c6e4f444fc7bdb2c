package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
)

// Endpoint is a node's place on the network: its server, and its connections to others.
type Endpoint struct {
	*Pool
	// Server takes the node's services, before Serve.
	Server *grpc.Server

	listener net.Listener
	hub      *Hub
	serving  sync.WaitGroup
}

// Listen returns an endpoint on a TCP listener, which it then owns.
func Listen(listener net.Listener, config *tls.Config, dial Dialer) *Endpoint {
	return &Endpoint{Pool: NewPool(config, dial), Server: newServer(grpc.Creds(credentials.NewTLS(config))), listener: listener}
}

// Bind opens a TCP listener, with an error that a user can act on.
func Bind(address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if op, is := errors.AsType[*net.OpError](err); is {
		err = op.Err
	}
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", address, err)
	}
	return listener, nil
}

func newServer(options ...grpc.ServerOption) *grpc.Server {
	return grpc.NewServer(append(options,
		grpc.MaxRecvMsgSize(maxMessage), grpc.WaitForHandlers(true), grpc.ConnectionTimeout(pingTimeout),
		grpc.StaticStreamWindowSize(window), grpc.StaticConnWindowSize(4*window),
		// Standing workers keep their grown stacks from one call to the next.
		grpc.NumStreamWorkers(64),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingEvery, Timeout: pingTimeout}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: pingEvery / 2}),
	)...)
}

// Local reports whether the endpoint is within one process.
func (e *Endpoint) Local() bool { return e.hub != nil }

// Serve starts answering. A stream from within the process goes to feed, which
// must not block.
func (e *Endpoint) Serve(feed func(stream.Channel)) {
	if e.hub != nil {
		e.hub.open(e.listener.Addr().String(), feed)
	}
	e.serving.Go(func() {
		_ = e.Server.Serve(e.listener) // returns only once the listener is closed
	})
}

// Follow opens a replica's stream to the feeder at an address.
func (e *Endpoint) Follow(ctx context.Context, address string) (stream.Channel, error) {
	if e.hub != nil {
		return e.hub.follow(address)
	}
	conn, err := e.Conn(address)
	if err != nil {
		return nil, err
	}
	return stream.Dial(ctx, pb.NewReplicationClient(conn))
}

// Close breaks every connection, and waits for the handlers to return.
func (e *Endpoint) Close() {
	e.Pool.Close()
	e.Server.Stop()
	_ = e.listener.Close() // Stop has closed it already, if it was ever served
	e.serving.Wait()
}
