package node

import (
	"context"
	"errors"
	"time"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

const (
	batchBytes = 512 << 10
	// maxUnsynced is how much a replica takes in ahead of its disk.
	maxUnsynced = 8 << 20
	// maxQueued is far more than a handshake needs. A peer that asks without reading loses its stream.
	maxQueued = 256
	// helloWithin is how long a new stream may stay silent.
	helloWithin = 10 * time.Second
	// lastWords is how long a refusal may take to leave before its stream is cut.
	lastWords = time.Second
)

// pump moves one stream's messages between its channel and the core. Its queue is
// guarded by the node's mutex.
type pump struct {
	id       core.StreamID
	ctx      context.Context
	cancel   context.CancelFunc
	wake     signal
	queue    []stream.Message
	finished bool
}

func (n *Node) newPump(id core.StreamID) *pump {
	p := &pump{id: id, wake: newSignal()}
	p.ctx, p.cancel = context.WithCancel(n.ctx)
	n.pumps[id] = p
	return p
}

func (p *pump) enqueue(m stream.Message) {
	if last := len(p.queue) - 1; last >= 0 && isAck(m) && isAck(p.queue[last]) {
		p.queue = p.queue[:last]
	}
	if p.queue = append(p.queue, m); len(p.queue) > maxQueued {
		p.cancel()
	}
	p.wake.set()
}

func isAck(m stream.Message) bool {
	switch m.(type) {
	case stream.Ack, stream.FullAck, stream.AsideAck:
		return true
	}
	return false
}

// finish ends the stream, once a refusal has left.
func (p *pump) finish() {
	p.finished = true
	if len(p.queue) > 0 {
		if _, refuses := p.queue[len(p.queue)-1].(stream.Refusal); refuses {
			time.AfterFunc(lastWords, p.cancel)
			return
		}
	}
	p.cancel()
}

// dial opens the replica's end of a stream, and pumps it.
func (n *Node) dial(p *pump, address string) {
	channel, err := n.config.Endpoint.Follow(p.ctx, address)
	if err != nil {
		n.broken(p, err)
		return
	}
	n.pump(p, channel)
}

// accept takes the feeder's end of a stream, and pumps it.
func (n *Node) accept(channel stream.Channel) {
	ctx, cancel := context.WithTimeout(n.ctx, helloWithin)
	keep := context.AfterFunc(ctx, channel.Close)
	first, _ := channel.Recv()
	keep()
	cancel()
	hello, ok := first.(stream.Hello)
	if !ok {
		channel.Close()
		return
	}
	var p *pump
	n.step(func(now time.Duration) { p = n.newPump(n.core.Accept(now, hello)) })
	n.pump(p, channel)
}

func (n *Node) pump(p *pump, channel stream.Channel) {
	context.AfterFunc(p.ctx, channel.Close)
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		// A failed send is not the end: the receiver may still have a refusal to read.
		if err := n.send(p, channel); err == nil {
			p.cancel()
		}
	}()
	n.broken(p, n.receive(p, channel))
	<-sent
}

func (n *Node) broken(p *pump, cause error) {
	n.step(func(now time.Duration) { n.core.Broken(now, p.id, plainly(cause)) })
	p.cancel()
}

func (n *Node) receive(p *pump, channel stream.Channel) error {
	for {
		m, err := channel.Recv()
		if err != nil {
			return err
		}
		batch, isBatch := m.(stream.Batch)
		if isBatch && !n.roomToFollow(p.ctx, batch.Records) {
			return errNoRoom
		}
		if n.step(func(now time.Duration) { n.core.Receive(now, p.id, m) }); !isBatch {
			continue
		}
		for syncs := n.syncs.load(); n.disk().log.Unsynced() > maxUnsynced; syncs = n.syncs.load() {
			if !n.syncs.wait(p.ctx, nil, syncs+1) {
				return p.ctx.Err()
			}
		}
	}
}

// send returns nil when the stream is over, and an error if the channel failed.
func (n *Node) send(p *pump, channel stream.Channel) error {
	for shared := false; ; {
		select {
		case <-p.wake:
		case <-p.ctx.Done():
			return nil
		}
		n.gather(shared)
		n.mu.Lock()
		queue, finished := p.queue, p.finished
		p.queue = nil
		from, to, due := n.core.Due(p.id)
		n.mu.Unlock()
		if due {
			if batch, open := n.nextBatch(p, from, to); open {
				queue, shared = append(queue, batch), len(batch.Records) > 1
			}
		}
		for _, m := range queue {
			if err := channel.Send(m); err != nil {
				return err
			}
		}
		if finished {
			return nil
		}
	}
}

// nextBatch reads outside the node's mutex, so a replica that is served from disk delays nobody.
func (n *Node) nextBatch(p *pump, from, to vlsn.VLSN) (batch stream.Batch, open bool) {
	var records []vlsn.Record
	var err error
	if from <= to {
		records, err = n.disk().log.Read(from, to, batchBytes)
	}
	n.step(func(now time.Duration) { batch, open = n.core.Feed(now, p.id, records, err) })
	return batch, open
}

// plainly drops gRPC's wrapping from why a stream ended.
func plainly(cause error) error {
	if errors.Is(cause, stream.ErrProtocol) {
		return cause
	}
	return errors.New("the connection ended")
}
