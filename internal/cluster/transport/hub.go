package transport

import (
	"context"
	"fmt"
	"net"
	"sync"

	"google.golang.org/grpc/test/bufconn"

	"github.com/repnode/repnode/stream"
)

// Hub joins the endpoints of one process. Holding it is the only credential.
// The zero value is an empty hub.
type Hub struct {
	mu    sync.Mutex
	ports map[string]*port
}

// port is one endpoint's listener on a hub.
type port struct {
	*bufconn.Listener
	hub     *Hub
	address hubAddress
	feed    func(stream.Channel)
}

type hubAddress string

func (hubAddress) Network() string  { return "in-process" }
func (a hubAddress) String() string { return string(a) }

func (p *port) Addr() net.Addr { return p.address }

func (p *port) Close() error {
	p.hub.mu.Lock()
	defer p.hub.mu.Unlock()
	if p.hub.ports[string(p.address)] == p {
		delete(p.hub.ports, string(p.address))
	}
	return p.Listener.Close()
}

// Listen returns an endpoint under an address, which may be any text.
func (h *Hub) Listen(address string) (*Endpoint, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.ports[address] != nil {
		return nil, fmt.Errorf("the in-process address %q is in use", address)
	}
	if h.ports == nil {
		h.ports = map[string]*port{}
	}
	p := &port{Listener: bufconn.Listen(64 << 10), hub: h, address: hubAddress(address)}
	h.ports[address] = p
	return &Endpoint{Pool: NewPool(nil, h.dial), Server: newServer(), listener: p, hub: h}, nil
}

func (h *Hub) open(address string, feed func(stream.Channel)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ports[address].feed = feed
}

func (h *Hub) find(address string) (*port, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if p := h.ports[address]; p != nil && p.feed != nil {
		return p, nil
	}
	return nil, fmt.Errorf("nothing in this process listens at %q", address)
}

func (h *Hub) dial(ctx context.Context, address string) (net.Conn, error) {
	p, err := h.find(address)
	if err != nil {
		return nil, err
	}
	return p.DialContext(ctx)
}

func (h *Hub) follow(address string) (stream.Channel, error) {
	p, err := h.find(address)
	if err != nil {
		return nil, err
	}
	replica, feeder := stream.Pipe()
	p.feed(feeder)
	return replica, nil
}
