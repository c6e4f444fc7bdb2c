package sim

import (
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// damage spoils a record, which may go unnoticed for long, or something that is found at once.
func (w *world) damage() {
	n := pick(w, w.nodes...)
	if !w.expendable(n) || n.disk.condemned {
		return
	}
	if d := n.disk; d.synced > d.base.VLSN && w.chance(0.7) {
		d.rotten = d.synced - vlsn.VLSN(w.rand.IntN(min(pick(w, 1, 4, 1000), int(d.synced-d.base.VLSN))))
		w.tell("record %d rots on %s", d.rotten, n.name)
		if w.chance(0.3) {
			return
		}
	}
	if n.core == nil {
		n.disk.condemned = true
	}
	n.step(func(c *core.Core) { c.Damaged(n.clock(), pebbledb.ErrDamaged) })
}

// repair does as the real node does, with a copy from any node that can serve one. A node
// whose identity is unreadable is one whose disk is wiped.
func (w *world) repair(n *node) {
	old, provider := n.disk, pick(w, w.nodes...)
	if n.witness {
		_, members := old.Membership()
		d := &disk{checker: old.checker, id: old.id, witness: true, vote: old.vote, saved: old.saved, before: old, mayLack: true}
		d.reset(content{at: vlsn.Origin(groupID), membership: members})
		w.tell("%s is repaired with an empty log", n.name)
		w.repaired(n, d)
		return
	}
	if !w.serves(provider, n, old.base.VLSN) || levelOf(provider.disk.applied.membership) > n.level {
		return
	}
	copied, vote, tail := provider.disk.applied, old.vote, core.Unreadable
	// Where the last record is unreadable, the log does not open, and nobody knows how far it went.
	if opens := old.rotten != old.Last().VLSN || old.rotten == 0; opens {
		if tail = core.JudgeTail(old, copied.at); tail != core.Kept && copied.at.VLSN < old.durable {
			return
		}
	}
	if term := provider.core.Term(); term > vote.Term {
		vote = vlsn.Vote{Term: term}
	}
	d := &disk{checker: old.checker, id: old.id, vote: vote, saved: old.saved, before: old, mayLack: old.mayLack || tail == core.Unreadable}
	if d.reset(copied); tail == core.Kept {
		d.Append(old.records[copied.at.VLSN-old.base.VLSN:]...)
		d.SetDurable(old.durable)
		d.synced, d.storedDurable = d.Last().VLSN, d.durable
	}
	w.tell("%s is repaired from %s at VLSN %d, and may lack records: %t", n.name, provider.name, copied.at.VLSN, d.mayLack)
	w.repaired(n, d)
}

func (w *world) repaired(n *node, d *disk) {
	if w.stats.Repairs++; d.mayLack {
		w.stats.Abstentions++
	}
	n.disk, n.newest, w.checker.disks[d.id] = d, directory.CSN{}, d
	n.step(func(c *core.Core) { c.Repaired(n.clock(), d.id, d, d.mayLack) })
}
