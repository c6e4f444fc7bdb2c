package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/restore"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// A repair replaces both the log and the store, and keeps what it can of the old:
//
//	the store                 if only the log is damaged; otherwise a peer's is copied
//	the records after it      if they are readable; otherwise the node abstains until it has caught up
//	identity, term and vote   if they are readable; otherwise it joins as a new member
//
// It builds new data beside the old, so a crash at any step leaves one or the other.

// repairTimeouts is how many election timeouts a damaged node waits for a healthy peer.
const repairTimeouts = 10

// ErrRepairing says that the node has found damage, and serves nothing until it has repaired it.
var ErrRepairing = errors.New("this node is repairing itself")

// unusable returns an ErrRepairing if d is damaged. That is no ErrDamaged, which would be reported again.
func (d *disk) unusable() error {
	if cause := d.damage(); cause != nil {
		return fmt.Errorf("%w: %s", ErrRepairing, cause.Error())
	}
	return nil
}

// Repairing returns an ErrRepairing with the cause while the node repairs itself, and otherwise nil.
func (n *Node) Repairing() error { return n.disk().unusable() }

// remains is what is left of damaged data.
type remains struct {
	data  folder.Data
	cause error
	// log is nil if the identity, the term or the vote is unreadable. It shows no records unless it is whole.
	log      *vlsn.Log
	whole    bool
	identity folder.Identity
	members  membership.Membership
	// addresses lists more places to look for peers.
	addresses []string
	// seen is how far a copy must reach, since readers have seen that much in the very state that it replaces.
	seen vlsn.VLSN
}

// repairRunning repairs a disk whose goroutines have ended, and goes on with the new one.
func (n *Node) repairRunning(d *disk) {
	if n.applier.acquire(n.ctx) != nil {
		return
	}
	// Closing it ends the views, so that nothing more is served from it.
	_ = d.currentStore().Close() // it could only repeat the damage
	n.applier.release()
	r := remains{data: d.data, cause: d.damage(), log: d.log, whole: true}
	if _, inPlace := d.currentStore().(Loader); inPlace {
		r.seen = d.currentStore().Applied().VLSN
	}
	n.mu.Lock()
	r.identity, r.addresses = d.identity, n.otherAddresses()
	r.members, _ = n.core.Members()
	n.mu.Unlock()
	err := n.repair(n.ctx, r)
	_ = d.close() // as above
	if err == nil {
		d, err = n.openDisk()
	}
	if err != nil {
		n.halt(err)
		return
	}
	n.step(func(now time.Duration) {
		n.applier.applied.raise(d.currentStore().Applied().VLSN)
		n.current.Store(d)
		n.core.Repaired(now, d.identity.Member, d.log, d.identity.MayLackRecords)
	})
}

// repairStopped repairs the folder's current data, which has failed to open.
func (n *Node) repairStopped(ctx context.Context, cause error) (err error) {
	r := remains{cause: cause}
	r.data, _ = n.folder.Current()
	if !errors.Is(cause, errLogWentBack) {
		options := vlsn.Options{FS: n.folder.FS, Logger: n.logger, ReadOnly: true}
		if r.log, err = vlsn.Open(r.data.Log(), options); err != nil {
			r.log, _ = vlsn.Salvage(r.data.Log(), options) // If this fails too, there is no log.
		}
		r.whole = err == nil
	}
	if log := r.log; log != nil {
		defer func() { _ = log.Close() }() // it was only read
		_, encoded := log.Membership()
		if r.identity, err = folder.DecodeIdentity(log.Label()); err == nil {
			r.members, err = membership.Decode(encoded)
		}
		if err != nil {
			r.log, r.whole = nil, false
		}
	}
	if r.log == nil {
		r.members = n.storedMembers(r.data)
	} else if _, err := n.machineFor(r.identity, r.members); err != nil {
		return err
	} else if id := r.identity; id.Member == (stream.MemberID{}) || id.TurnedAway != "" || id.Retired != "" {
		return cause // It is no member, and a repair must not make it one.
	}
	r.addresses = r.members.Addresses()
	return n.repair(ctx, r)
}

// storedMembers returns the membership that a store in data knows of, if one opens.
func (n *Node) storedMembers(data folder.Data) (members membership.Membership) {
	for _, dir := range data.Stores() {
		if store, err := n.config.Machine.Open(n.folder.FS, dir, nil); err == nil {
			members, _ = membership.Decode(store.Membership()) // An empty store has none.
			_ = store.Close()                                  // it was only read
		}
	}
	return members
}

func (n *Node) repair(ctx context.Context, r remains) error {
	n.note(core.EventDisk, "repairing: "+r.cause.Error())
	n.config.OnWait("repairing itself: " + r.cause.Error())
	if r.data.Damage() == nil {
		if err := r.data.MarkDamaged(r.cause); err != nil {
			return err
		}
	}
	if err := n.folder.RemoveUnfinished(); err != nil {
		return err
	}
	point, tail, source := n.copyOwnStore(r), core.Unreadable, "its own store"
	if point.Position.VLSN > 0 {
		tail = core.JudgeTail(r.log, point.Position)
	}
	var err error
	if n.Witness() {
		if point, err = n.emptyCopy(ctx, &r); err != nil {
			return fmt.Errorf("%w; no other node could tell it its cluster (%w)", r.cause, err)
		}
		source = "nothing, as a witness does"
	} else if tail == core.Unreadable {
		if point, tail, err = n.copyPeer(ctx, &r); err != nil {
			return errors.Join(fmt.Errorf("%w; no other node could supply a copy (%w)", r.cause, err), n.folder.FS.RemoveAll(n.folder.Staging()))
		}
		source = "another node"
	}
	s, err := n.repairedLog(ctx, r, point, tail)
	if err != nil {
		return err
	}
	data, err := n.folder.NextRepair()
	if err == nil && !n.Witness() {
		err = data.Adopt(n.folder.Staging(), s.identity.Store)
	}
	if err == nil {
		err = createLog(n.folder, data, s)
	}
	if err != nil {
		return err
	}
	text := fmt.Sprintf("repaired from %s, at VLSN %d", source, point.Position.VLSN)
	if r.log == nil {
		text += ", as a new node: its identity, term or vote was unreadable"
	} else if s.identity.MayLackRecords {
		text += "; it may lack records that it acknowledged, so it does not vote until it has caught up with a master"
	}
	n.mu.Lock()
	n.history.counts.Repairs++
	n.record(core.Event{Kind: core.EventRepair, Text: text})
	n.mu.Unlock()
	return nil
}

// copyOwnStore stages a copy of the node's own store if that is sound, and otherwise returns the zero Point.
func (n *Node) copyOwnStore(r remains) restore.Point {
	if _, blamed := errors.AsType[storeFault](r.cause); blamed || !r.whole || n.Witness() {
		return restore.Point{}
	}
	staging, machine := stagingIn(n.folder), n.config.Machine
	store, err := machine.Open(staging.FS, r.data.Store(r.identity.Store), nil)
	if err != nil {
		return restore.Point{}
	}
	point := restore.Point{Term: r.log.Vote().Term}
	if err = staging.FS.RemoveAll(staging.Dir); err == nil {
		point.Position, point.Membership, err = store.Checkpoint(staging.Dir)
	}
	if errors.Join(err, store.Close()) != nil || point.Position.VLSN < r.seen || machine.Check(staging.FS, staging.Dir) != nil {
		point = restore.Point{}
	}
	return point
}

// copyPeer stages a peer's store. It gives up when none has served one for a while.
func (n *Node) copyPeer(ctx context.Context, r *remains) (point restore.Point, tail core.Tail, err error) {
	addresses := n.seeds(r.addresses...)
	if len(addresses) == 0 {
		return point, tail, errors.New("it knows of none")
	}
	// The files of the node's own store are linked there, and a fetch would append to them.
	if err := n.folder.FS.RemoveAll(n.folder.Staging()); err != nil {
		return point, tail, err
	}
	var reach vlsn.VLSN
	if r.log != nil {
		reach = max(r.log.Range().Base, r.seen)
	}
	for giveUp := time.Now().Add(repairTimeouts * n.config.Timeout); ; {
		var peers []stream.Peer
		if peers, err = n.healthyPeers(ctx, addresses, r); err == nil {
			point, err = n.fetch(ctx, peers, reach, r.members.Group)
		}
		if tail = core.Unreadable; err == nil && r.whole {
			tail = core.JudgeTail(r.log, point.Position)
		}
		switch {
		case err == nil && r.whole && tail != core.Kept && point.Position.VLSN < r.log.Durable():
			// The durable VLSN never goes down: readers may have seen that far.
			reach = r.log.Durable()
		case err == nil || time.Now().After(giveUp) || !sleep(ctx, n.config.Timeout/10):
			return point, tail, err
		}
	}
}

// healthyPeers returns the members that answer, those that follow a master first. If the
// remains do not tell their group, it is the one that answers.
func (n *Node) healthyPeers(ctx context.Context, addresses []string, r *remains) (peers []stream.Peer, _ error) {
	sightings := Survey(ctx, n.config.Endpoint.Pool, addresses)
	if r.members.Group == (stream.GroupID{}) {
		if err := OneGroup(sightings); err != nil {
			return nil, err
		}
	}
	var reason error
	for _, s := range sightings {
		if s.Err == nil && r.members.Group == (stream.GroupID{}) {
			r.members = s.Members
		}
		switch s.Self.Address = s.Address; {
		case s.Err != nil:
			reason = s.Err
		case s.Members.Group != r.members.Group:
			reason = fmt.Errorf("%s %w", s.Address, ErrOtherGroup)
		case s.Witness:
			reason = fmt.Errorf("%s is a witness", s.Address)
		case s.Master.Known() && s.Master.ID != s.Self.ID && !s.Ailing:
			peers = slices.Insert(peers, 0, s.Self)
		default:
			peers = append(peers, s.Self)
		}
	}
	if len(peers) == 0 {
		return nil, reason
	}
	return peers, nil
}
