package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/internal/cluster/membership"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/restore"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// restore replaces the store with a peer's copy, and the log with an empty one that
// continues from there.
func (n *Node) restore(response stream.RestoreResponse) {
	point, err := n.fetch(response)
	if errors.Is(err, restore.ErrStaging) {
		n.Fail(err)
	} else if err != nil {
		n.step(func(now time.Duration) { n.core.AbandonRestore(now, err) })
	} else if err := n.install(point); err != nil {
		n.Fail(err)
	}
}

func (n *Node) fetch(response stream.RestoreResponse) (restore.Point, error) {
	// Fetch gives up on a provider that stalls, so while it runs there is progress.
	ctx, fetched := context.WithCancel(n.ctx)
	defer fetched()
	n.spawn(func() {
		for beat := time.NewTicker(min(n.config.Timeout, time.Second)); ; {
			select {
			case <-beat.C:
				n.step(func(time.Duration) { n.core.RestoreProgress() })
			case <-ctx.Done():
				return
			}
		}
	})
	var providers []pb.ReplicationClient
	for _, peer := range response.Providers {
		if conn, err := n.config.Endpoint.Conn(peer.Address); err == nil {
			providers = append(providers, pb.NewReplicationClient(conn))
		}
	}
	staging := restore.Staging{FS: n.disk.folder.FS, Dir: n.disk.folder.Staging()}
	point, err := restore.Fetch(ctx, providers, max(response.MinVLSN, n.disk.log.Durable()), staging, nil)
	if err != nil {
		return point, err
	}
	members, err := inspect(n.config.Machine, staging, point)
	if err == nil && members.Group != n.Group() {
		err = fmt.Errorf("the copy %w, %s", ErrOtherGroup, members.Group)
	}
	return point, err
}

// inspect checks that a staged copy opens, and is what its manifest says.
func inspect(machine Machine, staging restore.Staging, point restore.Point) (membership.Membership, error) {
	store, err := machine.Open(staging.FS, staging.Dir, nil)
	if err != nil {
		return membership.Membership{}, fmt.Errorf("the copy does not open: %s", err.Error())
	}
	applied, members := store.Applied(), store.Membership()
	if err := store.Close(); err != nil {
		return membership.Membership{}, err
	}
	if applied != point.Position || !bytes.Equal(members, point.Membership) {
		return membership.Membership{}, fmt.Errorf("%w: it is at VLSN %d, and not the one that its manifest describes", restore.ErrDamaged, applied.VLSN)
	}
	return membership.Decode(members)
}

// install switches to the staged copy. The log's one commit names the new store, so
// a crash leaves the old content or the new.
func (n *Node) install(point restore.Point) error {
	if err := n.applier.acquire(n.ctx); err != nil {
		return err
	}
	defer n.applier.release()
	d, number := n.disk, n.disk.identity.Store+1
	if err := d.data.Adopt(d.folder.Staging(), number); err != nil {
		return err
	}
	store, err := n.config.Machine.Open(d.guarded, d.data.Store(number), n.Fail)
	if err != nil {
		return err
	}
	n.step(func(now time.Duration) {
		n.core.Install(now, point.Term, func() error {
			identity := d.identity
			identity.Store = number
			if err := d.log.Reset(point.Position, point.Membership, identity.Encode()); err != nil {
				return err
			}
			fresh := store
			d.identity, store = identity, *d.store.Swap(&fresh)
			n.applier.applied.raise(point.Position.VLSN)
			n.history.counts.Restores++
			return nil
		})
	})
	// Whichever store is not in use now goes.
	if err := errors.Join(store.Close(), n.Err()); err != nil {
		return err
	}
	return d.data.Sweep(number)
}

// takeCheckpoint copies the store for a peer, a backup or an operator's restore.
func (n *Node) takeCheckpoint(ctx context.Context, dir string, reach vlsn.VLSN) (restore.Point, error) {
	waiting, cancel := context.WithTimeout(ctx, 2*n.config.Timeout)
	defer cancel()
	if err := n.WaitApplied(waiting, max(reach, 1)); err != nil {
		return restore.Point{}, fmt.Errorf("this node has applied only up to VLSN %d", n.Applied())
	}
	fs := n.disk.folder.FS
	if err := fs.MkdirAll(fs.PathDir(dir), 0o700); err != nil {
		return restore.Point{}, err
	}
	position, membership, err := n.Store().Checkpoint(dir)
	if err = errors.Join(err, pebbledb.Fault(n.disk.guarded)); err != nil {
		return restore.Point{}, err
	}
	// A checkpoint links files without reading them, and would pass their damage on.
	if err := n.config.Machine.Check(fs, dir); err != nil {
		if errors.Is(err, pebbledb.ErrDamaged) {
			n.Fail(err)
		}
		return restore.Point{}, err
	}
	role, _ := n.Role()
	return restore.Point{Position: position, Membership: membership, Term: role.Term}, nil
}
