package node

import (
	"errors"
	"slices"
	"time"

	"github.com/repnode/repnode/vlsn"
)

const (
	upkeepEvery = 500 * time.Millisecond
	// leastHold is how much log a master keeps beyond KeepLog for replicas that are catching up,
	// or twice its store's size if that is more. Past that, a copy of the store is the shorter way.
	leastHold = 32 << 20
)

// runUpkeep trims the log, watches the disk's space, and clears away what is no longer needed.
func (n *Node) runUpkeep(d *disk) {
	ticker := time.NewTicker(upkeepEvery)
	defer ticker.Stop()
	// Only what was applied a tick ago may go, so a watcher that keeps up is never overtaken.
	var settled vlsn.VLSN
	// base is where the log began a tick ago, and reclaimed where it began when its space was last looked after.
	var base, reclaimed vlsn.VLSN
	// available is how far the store could have gone a tick ago.
	var available vlsn.VLSN
	keep := n.config.KeepLog
	if n.Witness() {
		keep = min(keep/8, leastLog)
	}
	for swept := false; d.ctx.Err() == nil; {
		d.failed(n.tendSpace(d))
		select {
		case now := <-ticker.C:
			d.failed(errors.Join(n.trim(d, settled, keep, true), n.provider.Expire(now), d.log.Witness()))
			settled = n.Applied()
			n.step(func(time.Duration) { n.core.SetBehind(settled < available) })
			available = n.applier.available.load()
			if base != d.log.Range().Base {
				base = d.log.Range().Base
			} else if base != reclaimed {
				reclaimed = base
				d.workers.Go(func() { d.failed(d.log.Reclaim(d.ctx)) })
			}
			if n.tendConnections(); !swept && n.caughtUp() {
				swept = true
				d.failed(n.folder.RemoveReplaced())
			}
		case <-n.space.wanted:
		case <-d.ctx.Done():
		}
	}
}

// trim cuts the log down to about keep bytes, but drops no record after limit.
func (n *Node) trim(d *disk, limit vlsn.VLSN, keep int64, forReplicas bool) error {
	log, store := d.log, d.currentStore()
	if n.Witness() {
		limit = min(limit, n.spare())
	}
	surplus, err := log.Surplus(keep)
	if limit = min(limit, surplus); err == nil && limit > log.Range().Base && forReplicas && n.heldFrom() < limit {
		surplus, err = log.Surplus(keep + max(leastHold, 2*store.Size()))
		limit = min(limit, max(surplus, n.heldFrom()))
	}
	if errors.Is(err, vlsn.ErrOutOfRange) {
		return nil // a rollback or a restore changed the log meanwhile
	} else if err != nil || limit <= log.Range().Base {
		return err
	}
	// The store has no write-ahead log: it needs ours for all that it has not flushed.
	if store.Flushed() < limit {
		if err := store.Flush(); err != nil && store == d.currentStore() {
			return storeFault{err}
		}
		// A replica may have started a syncup meanwhile.
		return n.trim(d, min(limit, store.Flushed()), keep, forReplicas)
	}
	return log.Trim(limit)
}

func (n *Node) heldFrom() vlsn.VLSN {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.core.TrimLimit(time.Since(n.started))
}

// caughtUp reports whether the group has all that this node ever acknowledged, as a master confirms.
func (n *Node) caughtUp() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.role.Master.Known() && !n.core.MayLackRecords
}

// tendConnections keeps connections to the members, and forgets those to addresses that none has any longer.
func (n *Node) tendConnections() {
	n.mu.Lock()
	addresses, copying := n.otherAddresses(), n.core.Restoring()
	n.mu.Unlock()
	// A copy may be coming from a member that this node has not heard of.
	if !copying {
		n.config.Endpoint.Keep(addresses)
	}
}

// otherAddresses returns where the other members are. It is called under n.mu.
func (n *Node) otherAddresses() (addresses []string) {
	members, _ := n.core.Members()
	for _, member := range members.Members {
		if member.ID != n.core.Self.ID {
			addresses = append(addresses, n.core.Locate(member.Peer).Address)
		}
	}
	if master := n.role.Master; master.Known() && !n.role.IsMaster && !slices.Contains(addresses, master.Address) {
		addresses = append(addresses, master.Address)
	}
	return addresses
}
