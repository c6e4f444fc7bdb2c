package node

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/membership"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/restore"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// restore replaces the store with a peer's copy, and the log with an empty one that
// continues from there.
func (n *Node) restore(d *disk, response stream.RestoreResponse) {
	if n.Witness() {
		n.skipAhead(d, response)
		return
	}
	point, err := n.fetchForRestore(d, response)
	switch {
	case errors.Is(err, restore.ErrStaging):
		d.failed(err)
	case err != nil:
		n.step(func(now time.Duration) {
			n.core.AbandonRestore(now, err)
			if large, is := errors.AsType[copyTooLarge](err); is {
				n.pause(now, int64(large))
			}
		})
	default:
		d.storeFailed(n.install(d, point))
	}
}

func (n *Node) fetchForRestore(d *disk, response stream.RestoreResponse) (restore.Point, error) {
	// Fetch gives up on a provider that stalls, so while it runs there is progress.
	ctx, fetched := context.WithCancel(d.ctx)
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
	return n.fetch(ctx, response.Providers, max(response.MinVLSN, d.log.Durable()), n.Group())
}

// copyTooLarge is the size of a copy for which the disk has no room.
type copyTooLarge int64

func (e copyTooLarge) Error() string {
	return "the disk has no room for a copy of " + inUnits(int64(e))
}

// fetch stages a copy from the first of the peers that can serve one, and checks it.
func (n *Node) fetch(ctx context.Context, peers []stream.Peer, reach vlsn.VLSN, group stream.GroupID) (restore.Point, error) {
	var providers []pb.ReplicationClient
	for _, peer := range peers {
		if conn, err := n.config.Endpoint.Conn(peer.Address); err == nil {
			providers = append(providers, pb.NewReplicationClient(conn))
		}
	}
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	staging := stagingIn(n.folder)
	point, err := restore.Fetch(ctx, providers, reach, staging, func(done, total int64) {
		if space := n.measure(0); space.Total > 0 && space.Free < space.Floor/2 && total-done > leastLog {
			giveUp(copyTooLarge(total))
		}
	})
	if large, is := errors.AsType[copyTooLarge](context.Cause(ctx)); is {
		return point, errors.Join(large, staging.FS.RemoveAll(staging.Dir))
	} else if err != nil {
		return point, err
	}
	members, err := inspect(n.config.Machine, staging, point)
	if err == nil && members.Group != group {
		err = fmt.Errorf("the copy %w, %s", ErrOtherGroup, members.Group)
	}
	return point, cmp.Or(err, members.CheckOffer("this node", n.config.Offer))
}

func stagingIn(dir *folder.Folder) restore.Staging {
	return restore.Staging{FS: dir.FS, Dir: dir.Staging()}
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
func (n *Node) install(d *disk, point restore.Point) error {
	if n.applier.acquire(d.ctx) != nil {
		return nil // The node is stopping, or a repair takes over.
	}
	defer n.applier.release()
	number := d.identity.Store + 1
	if err := d.folder.RaiseFormat(formatFor(d.identity, point.Membership)); err != nil {
		return err
	}
	if err := d.data.Adopt(d.folder.Staging(), number); err != nil {
		return err
	}
	store, err := n.config.Machine.Open(d.guarded, d.data.Store(number), d.storeFailed)
	if err != nil {
		return err
	}
	// Readers must find the copy's content as soon as the applied VLSN says so.
	if err := load(store); err != nil {
		return errors.Join(err, store.Close())
	}
	inUse := number - 1
	n.step(func(now time.Duration) {
		n.core.Install(now, point.Term, func() error {
			identity := d.identity
			identity.Store = number
			if err := d.log.Reset(point.Position, point.Membership, identity.Encode()); err != nil {
				return err
			}
			fresh := store
			d.identity, store = identity, *d.store.Swap(&fresh)
			inUse = number
			n.applier.applied.raise(point.Position.VLSN)
			n.history.counts.Restores++
			return nil
		})
	})
	// Whichever store is not in use now goes.
	if err := errors.Join(store.Close(), n.Err()); err != nil {
		return err
	}
	return d.data.Sweep(inUse)
}

// takeCheckpoint copies the store for a peer, a backup or an operator's restore.
func (n *Node) takeCheckpoint(ctx context.Context, dir string, reach vlsn.VLSN) (restore.Point, error) {
	d := n.disk()
	if n.Witness() {
		return restore.Point{}, ErrWitness
	} else if err := d.unusable(); err != nil {
		return restore.Point{}, err
	}
	waiting, cancel := context.WithTimeout(ctx, 2*n.config.Timeout)
	defer cancel()
	if err := n.WaitApplied(waiting, max(reach, 1)); err != nil {
		return restore.Point{}, fmt.Errorf("this node has applied only up to VLSN %d", n.Applied())
	}
	fs := n.folder.FS
	if err := fs.MkdirAll(fs.PathDir(dir), 0o700); err != nil {
		return restore.Point{}, err
	}
	position, members, err := d.currentStore().Checkpoint(dir)
	if err = errors.Join(err, pebbledb.Fault(d.guarded)); err != nil {
		return restore.Point{}, err
	}
	// A checkpoint links files without reading them, and would pass their damage on.
	if err := n.config.Machine.Check(fs, dir); err != nil {
		if errors.Is(err, pebbledb.ErrDamaged) {
			d.storeFailed(err)
		}
		return restore.Point{}, err
	}
	role, _ := n.Role()
	return restore.Point{Position: position, Membership: members, Term: role.Term}, nil
}
