package node

import (
	"errors"
	"time"

	"github.com/repnode/repnode/vlsn"
)

const trimEvery = 500 * time.Millisecond

func (n *Node) runTrimmer() {
	ticker := time.NewTicker(trimEvery)
	defer ticker.Stop()
	// Only what was applied a tick ago may go, so a watcher that keeps up is never overtaken.
	for settled := vlsn.VLSN(0); ; settled = n.Applied() {
		select {
		case now := <-ticker.C:
			if err := errors.Join(n.trim(settled), n.provider.Expire(now), n.disk.log.Witness()); err != nil {
				n.Fail(err)
			}
		case <-n.ctx.Done():
			return
		}
	}
}

func (n *Node) trim(limit vlsn.VLSN) error {
	log, store := n.disk.log, n.Store()
	surplus, err := log.Surplus(n.config.KeepLog)
	if errors.Is(err, vlsn.ErrOutOfRange) {
		return nil // a rollback or a restore changed the log meanwhile
	}
	if limit = min(limit, surplus, n.trimLimit()); err != nil || limit <= log.Range().Base {
		return err
	}
	// The store has no write-ahead log: it needs ours for all that it has not flushed.
	if store.Flushed() < limit {
		if err := store.Flush(); err != nil && store == n.Store() {
			return err
		}
	}
	return log.Trim(min(limit, store.Flushed(), n.trimLimit()))
}

func (n *Node) trimLimit() vlsn.VLSN {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.core.TrimLimit(time.Since(n.started))
}
