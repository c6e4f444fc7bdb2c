package node

import (
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/repnode/repnode/internal/cluster/core"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

const (
	// idleSync is how soon a durable VLSN is stored when no append carries it.
	idleSync = 20 * time.Millisecond
	// idlePublish is how soon replicas hear of it when no record carries it.
	idlePublish = 2 * time.Millisecond
	// maxNotices bounds the notices on their way to one address. More are dropped.
	maxNotices = 32
)

// driver is the core, with what the node keeps in step with it.
type driver struct {
	core       *core.Core
	pumps      map[core.StreamID]*pump
	notices    map[string]int
	mastership *Mastership

	role        Role
	roleChanged chan struct{}
	history     history

	clock       *time.Timer
	clockAt     time.Duration
	syncNow     signal
	syncSoon    *time.Timer
	publishSoon *time.Timer
	durableAt   vlsn.VLSN
	syncs       watermark[uint64]
}

func (d *driver) init() {
	d.pumps, d.notices, d.roleChanged = map[core.StreamID]*pump{}, map[string]int{}, make(chan struct{})
	d.clock, d.syncNow = time.NewTimer(0), newSignal()
	d.publishSoon = time.NewTimer(idlePublish)
	d.syncSoon = time.NewTimer(idleSync)
}

// step runs one step of the core, and carries out its effects. Every change to the
// core goes through here.
func (n *Node) step(do func(now time.Duration)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.stepLocked(do)
	n.wake()
}

// stepLocked leaves it to the caller to wake anybody.
func (n *Node) stepLocked(do func(now time.Duration)) {
	if n.ctx.Err() != nil {
		n.core.Fail(n.Err())
	}
	do(time.Since(n.started))
	if err := n.core.Err(); err != nil && n.ctx.Err() == nil {
		if errors.Is(err, core.ErrSecondGroup) {
			err = n.retire(err)
		}
		n.halt(n.disk().remember(err))
	}
	n.carryOut(n.core.Effects())
}

func (n *Node) carryOut(effects core.Effects) {
	for _, dial := range effects.Dial {
		p := n.newPump(dial.Stream)
		n.workers.Go(func() { n.dial(p, dial.To.Address) })
	}
	for _, out := range effects.Send {
		if p := n.pumps[out.Stream]; p != nil {
			p.enqueue(out.Message)
		}
	}
	for _, id := range effects.Close {
		if p := n.pumps[id]; p != nil {
			delete(n.pumps, id)
			p.finish()
		}
	}
	for _, notice := range effects.Notices {
		if n.notices[notice.To.Address] < maxNotices {
			n.notices[notice.To.Address]++
			n.workers.Go(func() { n.notify(notice) })
		}
	}
	if response := effects.Restore; response != nil {
		d := n.disk()
		d.workers.Go(func() { n.restore(d, *response) })
	}
	if effects.Damage != nil {
		n.disk().condemn(effects.Damage)
	}
	if effects.Syncup != nil {
		n.history.syncup = effects.Syncup
		n.history.counts.Syncups++
		if effects.Syncup.Found {
			n.history.counts.RolledBack += effects.Syncup.RolledBack
		}
	}
	for _, event := range effects.Events {
		n.record(event)
	}
}

// wake wakes whoever the step has given work or an answer.
func (n *Node) wake() {
	log := n.disk().log
	durable, synced := log.Durable(), log.Synced()
	n.mirrorRole()
	if n.ctx.Err() != nil {
		n.clock.Stop()
		n.syncSoon.Stop()
		return
	}
	// Feeders first: the master sends while it syncs.
	for id, p := range n.pumps {
		if _, _, due := n.core.Due(id); due {
			p.wake.set()
		}
	}
	if synced < log.Last().VLSN {
		n.syncNow.set()
	}
	if durable > n.durableAt {
		n.durableAt = durable
		if n.syncSoon.Reset(idleSync); n.mastership != nil {
			n.publishSoon.Reset(idlePublish)
		}
	}
	n.applier.available.raise(n.core.Applicable())
	if deadline := n.core.Deadline(); deadline < n.clockAt {
		n.clockAt = deadline
		n.clock.Reset(deadline - time.Since(n.started))
	}
}

// Publish tells the replicas at once how far the log is durable, for one that is waiting.
func (n *Node) Publish() { n.step(func(time.Duration) { n.core.Publish() }) }

func (n *Node) runClock() {
	for {
		select {
		case <-n.clock.C:
			n.step(func(now time.Duration) {
				n.core.Tick(now)
				n.clockAt = n.core.Deadline()
				n.clock.Reset(n.clockAt - now)
			})
		case <-n.publishSoon.C:
			n.Publish()
		case <-n.ctx.Done():
			// A failure may come from anywhere; this step ends the streams and the mastership.
			n.step(func(time.Duration) {})
			return
		}
	}
}

// runSyncer is the group commit: whatever is appended during one sync shares the next.
func (n *Node) runSyncer(d *disk) {
	for shared := false; ; {
		select {
		case <-n.syncNow:
			n.gather(shared)
			// The signal may date from before the last sync, which has then done its work.
			if d.log.Unsynced() == 0 {
				continue
			}
		case <-n.syncSoon.C:
		case <-d.ctx.Done():
			return
		}
		before := d.log.Synced()
		if err := d.log.Sync(); err != nil {
			d.failed(err)
			return
		}
		n.step(func(now time.Duration) {
			n.core.Synced(now)
			shared = n.mastership != nil && d.log.Last().VLSN > before+1
		})
		n.syncs.raise(n.syncs.load() + 1)
	}
}

// gather lets the writers that are ready to run go first, so that they share the sync or
// the message that follows. A lone writer is spared that, since it wakes another thread.
func (n *Node) gather(severalWriters bool) {
	if severalWriters {
		n.applier.applied.letRun()
		runtime.Gosched()
	}
}

func (n *Node) notify(notice stream.Notice) {
	ctx, cancel := context.WithTimeout(n.ctx, n.config.Timeout)
	defer cancel()
	address := notice.To.Address
	conn, err := n.config.Endpoint.Conn(address)
	if err == nil {
		_, err = pb.NewReplicationClient(conn).Notify(ctx, notice.Proto())
	}
	if err != nil {
		err = n.config.Endpoint.Explain(address, err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.notices[address]--; n.notices[address] == 0 {
		delete(n.notices, address)
	}
	n.recordDistrust(err)
}
