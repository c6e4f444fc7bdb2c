// Package faultnet cuts and heals the connections between nodes of one process,
// for the demo and for tests.
//
// The nodes talk real TCP; only their dialers go through a Net. Start at Net.Dialer.
package faultnet

import (
	"context"
	"errors"
	"net"
	"sync"
)

var errCut = errors.New("the network is cut")

// Net knows which nodes are cut off. The zero value has none.
type Net struct {
	mu    sync.Mutex
	names map[string]string
	cut   map[string]bool
	conns map[*conn]struct{}
}

type conn struct {
	net.Conn
	net      *Net
	from, to string
}

func (c *conn) Close() error {
	c.net.mu.Lock()
	delete(c.net.conns, c)
	c.net.mu.Unlock()
	return c.Conn.Close()
}

// Register says which node listens at an address.
func (n *Net) Register(name, address string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.names == nil {
		n.names = map[string]string{}
	}
	n.names[address] = name
}

// Dialer returns the dialer of the named node.
func (n *Net) Dialer(name string) func(context.Context, string) (net.Conn, error) {
	return func(ctx context.Context, address string) (net.Conn, error) {
		raw, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err != nil {
			return nil, err
		}
		c := &conn{Conn: raw, net: n, from: name, to: address}
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.crossesCut(c) {
			return nil, errors.Join(errCut, raw.Close())
		}
		if n.conns == nil {
			n.conns = map[*conn]struct{}{}
		}
		n.conns[c] = struct{}{}
		return c, nil
	}
}

func (n *Net) crossesCut(c *conn) bool { return n.cut[c.from] != n.cut[n.names[c.to]] }

// Cut separates the named nodes from all others, in place of any earlier cut.
func (n *Net) Cut(names ...string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cut = map[string]bool{}
	for _, name := range names {
		n.cut[name] = true
	}
	for c := range n.conns {
		if n.crossesCut(c) {
			_ = c.Conn.Close() // breaking it is the point
		}
	}
}

// Heal lets all nodes reach each other again.
func (n *Net) Heal() { n.Cut() }
