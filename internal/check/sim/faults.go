package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// faultMix is the mix of faults of one run. Each run draws its own, and leaves some
// kinds out: everything at once seldom gets far enough to be interesting.
type faultMix struct {
	faulty, local, seeds          bool
	latency, syncTime             time.Duration
	loss, hiccups, crashAfterVote float64
	batch                         int
	applyAtOnce, keepLog          vlsn.VLSN
	// outdated is the chance that a node starts out with a program of level 1.
	outdated float64
	// witnessCap is how many records a witness keeps for others.
	witnessCap int64
	// closing is the first record after the faults ended, or 0.
	closing vlsn.VLSN
}

// setUp founds the group, and books its clients and its faults.
func (w *world) setUp() {
	const ms = time.Millisecond
	w.mix = faultMix{
		faulty: true, local: w.chance(0.2), seeds: w.chance(0.3),
		latency: pick(w, ms/4, 2*ms, 20*ms), syncTime: pick(w, ms/4, 3*ms, 30*ms),
		loss: pick(w, 0, 0.02, 0.3), hiccups: pick(w, 0, 0.002, 0.02), crashAfterVote: pick(w, 0, 0.1, 0.6),
		outdated: pick(w, 0, 0.5, 1),
		batch:    pick(w, 1, 3, 64), applyAtOnce: pick[vlsn.VLSN](w, 2, 1000), keepLog: pick[vlsn.VLSN](w, 0, 5, 1<<20),
	}
	w.network.blocked = map[[2]*node]bool{}
	for i := range pick(w, 1, 2, 3, 3, 3, 4, 5, 5) {
		name := fmt.Sprint("n", i+1)
		w.nodes = append(w.nodes, &node{world: w, name: name, address: name, secondary: i > 0 && w.chance(0.08), level: membership.HighestLevel})
		if w.chance(w.mix.outdated) {
			w.nodes[i].level = 1
		}
	}
	w.castRoles()
	w.found(w.nodes[0])

	w.every(pick(w, 10*ms, 60*ms), func() { w.onEach((*node).write) })
	w.every(100*ms, func() { w.onEach((*node).read) })
	w.every(40*ms, func() { w.tend(pick(w, w.nodes...)) })
	faults := slices.DeleteFunc([]func(){
		w.crashAny, w.crashMaster, w.crashMaster, w.crashAll, w.isolateMaster, w.isolateMaster, w.partition, w.blockOneWay, w.flap,
		w.breakStream, w.wipe, w.move, w.removeMember, w.transfer, w.stepClocks,
		w.damage, w.damage, w.upgrade, w.upgrade, w.downgrade, w.fillDisk,
	}, func(func()) bool { return w.chance(0.4) })
	faults = append(faults, w.heal, w.heal)
	w.every(pick(w, 25*ms, 80*ms, 300*ms), func() {
		if w.mix.faulty {
			pick(w, faults...)()
		}
	})
}

// castRoles may make one of three or more voters a witness, and gives out priorities.
func (w *world) castRoles() {
	voters := slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return n.secondary })
	if n := voters[len(voters)-1]; len(voters) > 2 && w.chance(0.5) {
		n.witness, n.level, w.mix.witnessCap = true, membership.HighestLevel, pick[int64](w, 4, 40, 1<<20)
	}
	priorities := w.chance(0.3)
	for _, n := range w.nodes {
		if n.priority = membership.DefaultPriority; priorities {
			n.priority = pick[int32](w, 0, 1, 1, 2, 5)
		}
	}
}

func (w *world) onEach(do func(*node, *core.Core)) {
	for _, n := range w.nodes {
		if _, master := n.progress(); master && (w.mix.faulty || vlsn.VLSN(len(w.checker.committed)) < w.mix.closing) {
			n.step(func(c *core.Core) { do(n, c) })
		}
	}
}

// tend gives a node what it needs from time to time: a join, a restart, a flush, a trim.
func (w *world) tend(n *node) {
	switch {
	case !w.mix.faulty && n.level < membership.HighestLevel:
		w.install(n, membership.HighestLevel)
	case n.disk == nil:
		w.join(n)
	case n.core == nil:
		if !w.mix.faulty || w.chance(0.5) {
			n.start()
		}
	case !w.mix.faulty && w.stranded(n):
		w.discard(n)
	case !w.mix.faulty && w.outOfTouch(n):
		n.toldWhere = true
		n.crash()
	case n.core.Repairing():
		w.repair(n)
	default:
		n.step(func(c *core.Core) {
			if !w.mix.faulty || w.chance(0.3) {
				c.SetFull(n.clock(), false)
				c.Resume(n.clock())
			}
			if !w.mix.faulty && n.disk.rotten > n.disk.base.VLSN {
				c.Damaged(n.clock(), pebbledb.ErrDamaged) // The scan finds what no read has.
				return
			}
			if n.witness {
				n.disk.flushed = n.disk.applied
				n.disk.trim(c.Spare())
			} else if last := n.disk.Last().VLSN; last > w.mix.keepLog || w.chance(0.2) {
				n.disk.flushed = n.disk.applied
				n.disk.trim(min(last-min(last, w.mix.keepLog), c.TrimLimit(n.clock())))
			}
		})
	}
}

// currentMaster returns the master of the latest term, if it still is.
func (w *world) currentMaster() *node {
	for _, n := range w.nodes {
		if progress, master := n.progress(); master && !slices.ContainsFunc(w.nodes, func(other *node) bool { return other.core != nil && other.core.Term() > progress.Term }) {
			return n
		}
	}
	return nil
}

// master returns a master, perhaps a deposed one, or else any node.
func (w *world) master() *node {
	for _, n := range w.nodes {
		if _, master := n.progress(); master {
			return n
		}
	}
	return pick(w, w.nodes...)
}

func (w *world) crashAny()    { pick(w, w.nodes...).crash() }
func (w *world) crashMaster() { w.master().crash() }

func (w *world) crashAll() {
	for _, n := range w.nodes {
		n.crash()
	}
}

func (w *world) heal() {
	w.tell("the network heals")
	clear(w.network.blocked)
}

func (w *world) split(side func(*node) bool) {
	w.heal()
	for _, a := range w.nodes {
		if side(a) {
			w.tell("%s is on the far side of a partition", a.name)
		}
		for _, b := range w.nodes {
			w.network.blocked[[2]*node{a, b}] = side(a) != side(b)
		}
	}
}

func (w *world) isolateMaster() {
	master := w.master()
	w.split(func(n *node) bool { return n == master })
}

func (w *world) partition() {
	sides := w.rand.Uint64()
	w.split(func(n *node) bool { return sides>>slices.Index(w.nodes, n)&1 == 1 })
}

func (w *world) blockOneWay() {
	a, b := pick(w, w.nodes...), pick(w, w.nodes...)
	w.tell("nothing gets from %s to %s", a.name, b.name)
	w.network.blocked[[2]*node{a, b}] = a != b
}

func (w *world) flap() {
	n, period := pick(w, w.nodes...), w.upTo(timeout)
	for i := range 6 {
		w.after(time.Duration(i)*period, func() {
			if w.mix.faulty {
				w.split(func(other *node) bool { return other == n && i%2 == 0 })
			}
		})
	}
}

func (w *world) breakStream() {
	if n := pick(w, w.nodes...); len(n.ends) > 0 {
		id := pick(w, n.streamIDs()...)
		n.step(func(c *core.Core) { c.Broken(n.clock(), id, errBroken) })
	}
}

// stepClocks moves a wall clock by days either way, or leaps a timer's clock ahead,
// as a machine does that was suspended.
func (w *world) stepClocks() {
	const day = 24 * time.Hour
	n := pick(w, w.nodes...)
	if n.wallSkew += w.upTo(6*day) - 3*day; w.chance(0.5) {
		w.tell("the clock of %s leaps", n.name)
		n.leaps += w.upTo(pick(w, timeout, 3*day))
		n.step(func(c *core.Core) { c.Tick(n.clock()) })
	}
}

// fillDisk leaves a node short of space, or with none for the master's records, until it is tended.
func (w *world) fillDisk() {
	n := pick(w, w.nodes...)
	n.step(func(c *core.Core) {
		w.tell("the disk of %s fills", n.name)
		if c.SetFull(n.clock(), true); w.chance(0.3) {
			c.Pause(n.clock())
		}
	})
}

// endFaults ends the faults. The group must then take a few more writes, and converge.
func (w *world) endFaults() {
	w.heal()
	w.mix.faulty, w.mix.closing = false, vlsn.VLSN(len(w.checker.committed))+5
}

func (w *world) count(kind core.EventKind) {
	switch kind {
	case core.EventRollback:
		w.stats.Rollbacks++
	case core.EventMembership:
		w.stats.MemberChanges++
	}
	w.stats.Elections, w.stats.Acknowledged = len(w.checker.masters), len(w.checker.committed)
}
