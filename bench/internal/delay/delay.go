// Package delay is a TCP proxy that makes loopback as slow to answer as a long cable.
//
// It holds back every byte for a fixed time in each direction, without limiting how
// many are under way. Start at Listen.
package delay

import (
	"bytes"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// Proxy passes connections on to one server.
type Proxy struct {
	listener net.Listener
	stop     context.CancelFunc
	workers  sync.WaitGroup
	relayed  atomic.Int64
}

// Listen starts a proxy for target on a free loopback port.
func Listen(target string, oneWay time.Duration) (*Proxy, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	p := &Proxy{listener: listener, stop: stop}
	p.workers.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			p.workers.Go(func() { p.relay(ctx, near, target, oneWay) })
		}
	})
	return p, nil
}

// Address returns where the proxy listens.
func (p *Proxy) Address() string { return p.listener.Addr().String() }

// Relayed counts the bytes that have passed, in both directions.
func (p *Proxy) Relayed() int64 { return p.relayed.Load() }

// Close breaks every connection, and waits until they are gone.
func (p *Proxy) Close() {
	p.stop()
	_ = p.listener.Close() // nothing is buffered in it
	p.workers.Wait()
}

func (p *Proxy) relay(ctx context.Context, near net.Conn, target string, oneWay time.Duration) {
	far, err := net.Dial("tcp", target)
	if err != nil {
		_ = near.Close() // which tells the client
		return
	}
	hangUp := func() { _, _ = near.Close(), far.Close() }
	defer context.AfterFunc(ctx, hangUp)()
	var both sync.WaitGroup
	both.Go(func() { p.carry(far, near, oneWay, hangUp) })
	both.Go(func() { p.carry(near, far, oneWay, hangUp) })
	both.Wait()
}

func (p *Proxy) carry(to, from net.Conn, oneWay time.Duration, hangUp func()) {
	type packet struct {
		data []byte
		due  time.Time
	}
	cable := make(chan packet, 1024)
	go func() {
		defer close(cable)
		for buffer := make([]byte, 64<<10); ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			cable <- packet{bytes.Clone(buffer[:n]), time.Now().Add(oneWay)}
		}
	}()
	for next := range cable {
		time.Sleep(time.Until(next.due))
		p.relayed.Add(int64(len(next.data)))
		if _, err := to.Write(next.data); err != nil {
			hangUp()
		}
	}
	hangUp()
}
