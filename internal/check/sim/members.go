package sim

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

var groupID = stream.GroupID{1}

func (w *world) newID() (id stream.MemberID) {
	binary.BigEndian.PutUint64(id[:], w.rand.Uint64()|1)
	return id
}

func (w *world) format(n *node, id stream.MemberID, members membership.Membership, term vlsn.Term) {
	n.disk = &disk{checker: &w.checker, id: id, witness: n.witness, vote: vlsn.Vote{Term: term}, saved: map[vlsn.Fingerprint]bool{}}
	n.disk.reset(content{at: vlsn.Origin(groupID), membership: members.Encode()})
	n.joinAs, w.checker.disks[id] = stream.MemberID{}, n.disk
}

func (w *world) found(n *node) {
	id := w.newID()
	members := membership.Found(groupID, stream.Peer{ID: id, Name: n.name, Address: n.address}, n.offer())
	w.format(n, id, members, 1)
	n.disk.Append(n.disk.Last().Next(1, vlsn.Membership, members.Encode()))
	n.disk.synced, n.disk.durable, n.disk.storedDurable = 1, 1, 1
	w.checker.commit(n.disk, 1, members, members)
	n.start()
}

// join asks a master, perhaps a deposed one, to admit an empty node.
func (w *world) join(n *node) {
	if n.joinAs == (stream.MemberID{}) {
		n.joinAs = w.newID()
	}
	joiner := membership.Member{Peer: stream.Peer{ID: n.joinAs, Name: n.name, Address: n.address}, Role: membership.Joining, Witness: n.witness}
	if n.secondary {
		joiner.Role = membership.Secondary
	}
	master := w.master()
	if !w.connected(n, master) {
		return
	}
	master.step(func(c *core.Core) {
		if c.Join(master.clock(), joiner, n.offer()) == nil {
			members, _ := c.Members()
			n.checkReadable(0, members.Level)
			w.format(n, joiner.ID, members, c.Term())
		}
	})
}

// everyMembership calls check with every membership that is, or may yet come to be, in force.
func (w *world) everyMembership(check func(membership.Membership) bool) bool {
	for _, n := range w.nodes {
		if n.disk == nil {
			continue
		}
		for i, record := range n.disk.memberships {
			superseded := i+1 < len(n.disk.memberships) && n.disk.memberships[i+1].VLSN <= min(n.disk.synced, n.disk.storedDurable)
			if members, _ := membership.Decode(record.Payload); !superseded && !check(members) {
				return false
			}
		}
	}
	return true
}

// gone reports whether a member's vote is lost, for good or until it has a master again.
func (w *world) gone(id stream.MemberID) bool {
	d := w.checker.disks[id]
	return d != nil && (d.wiped || d.mayLack || d.condemned || d.rotten > d.base.VLSN)
}

// wipe destroys a disk.
func (w *world) wipe() {
	if n := pick(w, w.nodes...); w.expendable(n) {
		w.stats.Wipes++
		w.discard(n)
	}
}

// expendable reports whether a majority of the disks is left without a node's: the promises end there.
func (w *world) expendable(n *node) bool {
	return n.disk != nil && w.everyMembership(func(members membership.Membership) bool {
		balance := 0
		for _, m := range members.Members {
			if lost := w.gone(m.ID) || m.ID == n.disk.id; lost && m.Role != membership.Secondary {
				balance--
			} else if m.Role == membership.Voter {
				balance++
			}
		}
		return balance > 0
	})
}

func (w *world) discard(n *node) {
	n.crash()
	w.tell("the disk of %s is wiped", n.name)
	n.disk.wiped, n.disk = true, nil
}

func (w *world) removed(n *node) bool {
	_, member := w.checker.members.ByID(n.disk.id)
	return !member
}

// turnedAway checks that a node which stops was really removed. It comes back empty.
func (w *world) turnedAway(n *node) {
	if !w.removed(n) {
		violated("%s is turned away, but is a member", n.name)
	}
	w.discard(n)
}

// stranded reports whether a removed node can never learn so: nobody calls it, and
// all the members that it knows of have moved.
func (w *world) stranded(n *node) bool {
	members, _ := n.core.Members()
	return w.removed(n) && !slices.ContainsFunc(members.Members, func(m membership.Member) bool {
		other := w.at(m.Address)
		return other != nil && other != n && other.disk != nil && !w.removed(other)
	})
}

// outOfTouch reports whether a member that has moved knows only addresses that the others have left, as a joiner
// can while it goes through old memberships. The manual then says to start it with --join.
func (w *world) outOfTouch(n *node) bool {
	listed, member := w.checker.members.ByID(n.disk.id)
	if n.toldWhere || !member || listed.Address == n.address || w.now < faultsLast+convergeWithin/6 {
		return false
	}
	members, _ := n.core.Members()
	return !slices.ContainsFunc(members.Members, func(m membership.Member) bool {
		other := w.at(m.Address)
		return other != nil && other != n
	})
}

// removeMember is an operator who knows not to remove a member while another's disk is lost.
func (w *world) removeMember() {
	n, master := pick(w, w.nodes...), w.master()
	if n.disk != nil && w.everyMembership(func(members membership.Membership) bool {
		return !slices.ContainsFunc(members.Members, func(m membership.Member) bool { return w.gone(m.ID) })
	}) {
		id := n.disk.id
		master.step(func(c *core.Core) { w.tell("remove %s: %v", n.name, c.Remove(master.clock(), id)) })
	}
}

func (w *world) transfer() {
	if n, master := pick(w, w.nodes...), w.master(); n.disk != nil {
		id := n.disk.id
		master.step(func(c *core.Core) { w.tell("transfer to %s: %v", n.name, c.Transfer(master.clock(), id)) })
	}
}

// move restarts a node at a new address, once all know where the others are: nodes
// that move at the same time could not find each other.
func (w *world) move() {
	if slices.ContainsFunc(w.nodes, func(n *node) bool { return n.disk == nil }) || !w.everyMembership(func(members membership.Membership) bool {
		return len(members.Members) == len(w.nodes) && !slices.ContainsFunc(members.Members, func(m membership.Member) bool { return w.at(m.Address) == nil })
	}) {
		return
	}
	n := pick(w, w.nodes...)
	n.crash()
	n.address += "'"
}

// converged reports whether every node is a full member that has applied the whole history, under a master of the highest priority.
func (w *world) converged() bool {
	committed := w.checker.committed
	if vlsn.VLSN(len(committed)) < w.mix.closing {
		return false
	}
	for _, n := range w.nodes {
		if n.core == nil || n.disk.applied.at != committed[len(committed)-1] {
			return false
		}
		members, _ := n.core.Members()
		self, _ := members.ByID(n.disk.id)
		if self.Address != n.address || self.Role == membership.Joining || members.Level < membership.HighestLevel || w.gone(n.disk.id) {
			return false
		}
		if master := w.currentMaster(); master == nil || master.witness || self.VotesWithData() && n.priority > master.priority {
			return false
		}
	}
	return true
}

func (w *world) describe() string {
	var lines []string
	for _, n := range w.nodes {
		line := n.name + " is down"
		if n.core != nil {
			members, _ := n.core.Members()
			line = fmt.Sprintf("%s: term %d, master %q, log %v, applied %d, %d of %d members vote",
				n.name, n.core.Term(), n.core.Master().Name, n.disk.Range(), n.disk.applied.at.VLSN, len(members.Voters()), len(members.Members))
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "; ")
}
