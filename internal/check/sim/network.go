package sim

import (
	"errors"
	"time"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/stream"
)

var errBroken = errors.New("the connection broke")

// network holds the directions in which nothing gets through.
type network struct {
	blocked map[[2]*node]bool
}

func (w *world) connected(a, b *node) bool {
	return !w.network.blocked[[2]*node{a, b}] && !w.network.blocked[[2]*node{b, a}]
}

func (w *world) at(address string) *node {
	for _, n := range w.nodes {
		if n.address == address {
			return n
		}
	}
	return nil
}

// seeds returns where a node is told to look for the others. A witness always is: a repair can leave it with an old membership.
func (w *world) seeds(of *node) (all []string) {
	if w.mix.seeds || of.witness || of.toldWhere {
		for _, n := range w.nodes {
			all = append(all, n.address)
		}
	}
	return all
}

// delay is about the usual time, but while faults go on, now and then far longer.
func (w *world) delay(usual time.Duration) time.Duration {
	if w.mix.faulty && w.chance(w.mix.hiccups) {
		return w.upTo(3 * timeout)
	}
	return w.upTo(usual)
}

// notify sends a notice, which may be lost, delayed or repeated.
func (w *world) notify(from *node, notice stream.Notice) {
	if w.mix.faulty && w.chance(w.mix.loss) {
		return
	}
	for again := true; again; again = w.mix.faulty && w.chance(w.mix.loss) {
		w.after(w.delay(w.mix.latency), func() {
			if to := w.at(notice.To.Address); to != nil && !w.network.blocked[[2]*node{from, to}] {
				to.step(func(c *core.Core) { c.Notice(to.clock(), notice) })
			}
		})
	}
}

// end is one end of a stream. What it sends arrives in order, however long a partition lasts.
type end struct {
	node    *node
	id      core.StreamID
	other   *end
	closed  bool
	feeding bool
	// accepted is false at the feeder's end until the Hello has arrived.
	accepted bool
	// outbox ends with nil once the end is closed.
	outbox []stream.Message
}

func (w *world) dial(from *node, dial core.Dial) {
	near := &end{node: from, id: dial.Stream, accepted: true}
	near.other = &end{node: w.at(dial.To.Address), other: near}
	from.ends[dial.Stream] = near
	if near.other.node == nil {
		near.other.node, near.other.closed = from, true
	}
}

func (e *end) send(m stream.Message) {
	if e.outbox = append(e.outbox, m); len(e.outbox) == 1 {
		e.node.world.after(e.node.world.delay(e.node.world.mix.latency), e.deliver)
	}
}

// close ends the stream. Unless it is loud, the other end learns of it only by sending.
func (e *end) close(loud bool) {
	if e.closed = true; loud {
		e.send(nil)
	}
}

func (e *end) deliver() {
	w, far := e.node.world, e.other
	if w.network.blocked[[2]*node{e.node, far.node}] {
		w.after(timeout/4, e.deliver)
		return
	}
	m := e.outbox[0]
	if e.outbox = e.outbox[1:]; len(e.outbox) > 0 {
		w.after(w.upTo(w.mix.latency/8), e.deliver)
	}
	hello, opens := m.(stream.Hello)
	switch n := far.node; {
	case far.closed || n.core == nil:
		if far.closed = true; !e.closed && w.chance(0.5) {
			far.send(nil)
		}
	case opens:
		n.step(func(c *core.Core) {
			far.id, far.accepted = c.Accept(n.clock(), hello), true
			n.ends[far.id] = far
		})
	case !far.accepted:
	case m == nil:
		n.step(func(c *core.Core) { c.Broken(n.clock(), far.id, errBroken) })
	default:
		batch, _ := m.(stream.Batch)
		for _, record := range batch.Records {
			n.checkReadable(record.VLSN, needs(record))
		}
		n.step(func(c *core.Core) { c.Receive(n.clock(), far.id, m) })
	}
}
