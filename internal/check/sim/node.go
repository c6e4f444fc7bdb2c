package sim

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// node is a machine: a disk, and perhaps a process that runs on it.
type node struct {
	world         *world
	name, address string
	secondary     bool
	witness       bool
	priority      int32
	// level is the highest that its program knows.
	level stream.Level
	// toldWhere says that an operator has given it the others' addresses.
	toldWhere bool
	// disk is nil until the node has joined, under joinAs.
	disk   *disk
	joinAs stream.MemberID
	// wallSkew and leaps are how far its two clocks have stepped.
	wallSkew, leaps time.Duration
	process
}

// process is what a crash loses. Its core is nil while the node is down.
type process struct {
	core    *core.Core
	ends    map[core.StreamID]*end
	syncing bool
	alarm   time.Duration
	// voters is the membership before the current step.
	voters membership.Membership
	newest directory.CSN
	reads  []read
}

// read is a linearizable read that awaits its round.
type read struct {
	term         vlsn.Term
	round        stream.Round
	covers, must vlsn.VLSN
}

func (n *node) clock() time.Duration { return n.world.now + n.leaps }

func (n *node) start() {
	w := n.world
	started, err := core.New(core.Config{
		Self: stream.Peer{ID: n.disk.id, Name: n.name, Address: n.address}, Group: groupID, Seeds: w.seeds(n), Local: w.mix.local,
		Timeout: timeout, Rand: rand.New(rand.NewPCG(w.rand.Uint64(), 0)), Log: n.disk, Saver: n.disk,
		Offer: n.offer(), Readable: n.readable, MayLackRecords: n.disk.mayLack, Witness: n.witness, Cap: w.mix.witnessCap,
		CaughtUp: func() error {
			n.disk.mayLack = false
			return nil
		},
	})
	if err != nil && n.disk.level() > n.level {
		w.tell("%s does not start: %v", n.name, err)
		return
	} else if err != nil {
		violated("%s does not start: %v", n.name, err)
	}
	// The checks follow whoever the core takes itself for.
	n.disk.id, w.checker.disks[started.Self.ID] = started.Self.ID, n.disk
	w.tell("%s starts at %s", n.name, n.address)
	n.process = process{core: started, ends: map[core.StreamID]*end{}}
	n.step(func(c *core.Core) {
		if n.disk.condemned {
			c.Damaged(n.clock(), pebbledb.ErrDamaged)
		}
		c.Tick(n.clock())
	})
}

func (n *node) crash() {
	if n.core == nil {
		return
	}
	n.world.tell("%s crashes", n.name)
	n.world.stats.Crashes++
	// A dead process breaks its connections; a dead machine leaves them silent.
	loud := n.world.chance(0.6)
	for _, id := range n.streamIDs() {
		n.ends[id].close(loud)
	}
	// Views of its log that other nodes of the process hold end with it.
	n.core.Fail(errBroken)
	n.process = process{}
	n.disk.crash()
}

func (n *node) streamIDs() []core.StreamID {
	ids := make([]core.StreamID, 0, len(n.ends))
	for id := range n.ends {
		ids = append(ids, id)
	}
	slices.Sort(ids)
	return ids
}

// later runs a step after a delay, unless the process has died by then.
func (n *node) later(delay time.Duration, do func(*core.Core)) {
	running := n.core
	n.world.after(delay, func() {
		if n.core == running {
			n.step(do)
		}
	})
}

// step does what the real driver does: it runs one step, and carries out its effects.
func (n *node) step(do func(*core.Core)) {
	c, w := n.core, n.world
	if c == nil {
		return
	}
	do(c)
	if err := c.Err(); errors.Is(err, core.ErrTurnedAway) {
		w.tell("%s: %v", n.name, err)
		w.turnedAway(n)
		return
	} else if err != nil && membership.IsLevelRefusal(err.Error()) {
		w.refusedForLevel(n, err)
		return
	} else if err != nil {
		violated("%s stops: %v", n.name, err)
	}
	w.checker.observe(n)
	voted := n.carryOut(c.Effects())
	n.answerReads()
	if c.Repairing() {
		return
	}
	n.disk.applyUpTo(min(c.Applicable(), n.disk.applied.at.VLSN+w.mix.applyAtOnce))
	n.schedule()
	if voted && w.mix.faulty && w.chance(w.mix.crashAfterVote) {
		n.crash()
		n.start()
	}
}

func (n *node) carryOut(effects core.Effects) (voted bool) {
	w := n.world
	for _, event := range effects.Events {
		w.tell("%s: %s", n.name, event.Text)
		if w.count(event.Kind); strings.Contains(event.Text, "whose priority") {
			if w.stats.Yields++; !slices.ContainsFunc(w.nodes, func(other *node) bool { return other.priority > n.priority }) {
				violated("mastership flaps: %s hands over, although no voter has a higher priority", n.name)
			}
		}
	}
	for _, dial := range effects.Dial {
		w.dial(n, dial)
	}
	for _, out := range effects.Send {
		n.ends[out.Stream].send(out.Message)
	}
	if s := effects.Syncup; s != nil && s.Found {
		for _, master := range w.nodes {
			if progress, is := master.progress(); is && progress.Term == n.core.Term() {
				w.checker.matched(n.disk, master.disk, s.Matchpoint)
			}
		}
	}
	for _, id := range effects.Close {
		n.ends[id].close(true)
		delete(n.ends, id)
	}
	for _, notice := range effects.Notices {
		w.checker.sending(n.disk, notice)
		if w.notify(n, notice); notice.Kind == stream.HandOver && n.witness {
			w.stats.PassOns++
		}
		voted = voted || (notice.Kind == stream.VoteReply && notice.Granted)
	}
	if effects.Damage != nil {
		w.tell("%s finds damage", n.name)
		n.disk.condemned = true
		n.disk.generation++
	}
	if effects.Restore != nil {
		n.restore(*effects.Restore)
	}
	return voted
}

func (n *node) progress() (core.Progress, bool) {
	if n.core == nil {
		return core.Progress{}, false
	}
	return n.core.Progress()
}

// schedule books the work that the real driver's goroutines would wake up for.
func (n *node) schedule() {
	c, d, w := n.core, n.disk, n.world
	if last := d.Last().VLSN; !n.syncing && (d.synced < last || d.storedDurable < d.durable) {
		n.syncing = true
		durable, generation := d.durable, d.generation
		n.later(w.delay(w.mix.syncTime), func(c *core.Core) {
			if n.syncing = false; generation == d.generation {
				d.synced, d.storedDurable = last, durable
			}
			if c.Synced(n.clock()); w.chance(0.5) {
				c.Publish()
			}
		})
	}
	if _, master := c.Progress(); master {
		for _, id := range n.streamIDs() {
			n.feed(id, n.ends[id])
		}
	}
	if deadline := c.Deadline(); n.alarm <= n.clock() || deadline < n.alarm {
		n.alarm = max(deadline, n.clock()+1)
		alarm := n.alarm
		n.later(alarm-n.clock(), func(c *core.Core) {
			if alarm == n.alarm {
				c.Tick(n.clock())
			}
		})
	}
}

// feed reads a batch now and sends it a moment later, as the real driver does outside its lock.
func (n *node) feed(id core.StreamID, e *end) {
	from, to, due := n.core.Due(id)
	if !due || e.feeding {
		return
	}
	e.feeding = true
	var records []vlsn.Record
	var err error
	if from <= to {
		records, err = n.disk.Read(from, min(to, from+vlsn.VLSN(n.world.rand.IntN(n.world.mix.batch))), 0)
	}
	n.later(n.world.delay(200*time.Microsecond), func(c *core.Core) {
		e.feeding = false
		if batch, open := c.Feed(n.clock(), id, records, err); open {
			e.send(batch)
		}
	})
}

func (n *node) restore(response stream.RestoreResponse) {
	w := n.world
	var copied content
	var term vlsn.Term
	if n.witness {
		w.stats.Skips++
		copied, term = content{at: response.Base, membership: response.Membership}, n.core.Term()
	}
	for _, peer := range response.Providers {
		if p := w.at(peer.Address); w.serves(p, n, max(response.MinVLSN, n.disk.durable)) {
			// The level may have risen since this node was removed. It then finds the copy unreadable, and tries again.
			if members, _ := membership.Decode(p.disk.applied.membership); members.Level > n.level && w.removed(n) {
				continue
			}
			copied, term = p.disk.applied, p.core.Term()
			n.checkReadable(copied.at.VLSN, levelOf(copied.membership))
			break
		}
	}
	restoring := n.disk
	n.later(w.upTo(timeout/2), (*core.Core).RestoreProgress)
	n.later(w.delay(timeout), func(c *core.Core) {
		if restoring.condemned {
			return
		}
		if term == 0 || (w.mix.faulty && w.chance(0.2)) {
			c.AbandonRestore(n.clock(), errors.New("no provider served a copy"))
			return
		}
		c.Install(n.clock(), term, func() error {
			w.stats.Restores++
			w.checker.dropping(n.disk, n.disk.durable, false)
			n.disk.reset(copied)
			return nil
		})
	})
}

// serves reports whether a provider, which may be nil, can give a node a copy that reaches a VLSN.
func (w *world) serves(provider, n *node, reach vlsn.VLSN) bool {
	return provider != nil && provider.core != nil && !provider.witness && !provider.core.Repairing() && w.connected(n, provider) && provider.disk.applied.at.VLSN >= max(reach, 1)
}

// write stamps a CSN as the store's planner does, and proposes it.
func (n *node) write(c *core.Core) {
	progress, master := c.Progress()
	if !master || n.disk.applied.at.VLSN < progress.Start {
		return
	}
	if n.disk.applied.newest.Compare(n.newest) > 0 {
		n.newest = n.disk.applied.newest
	}
	csn := n.newest.Next(time.Unix(1_800_000_000, 0).Add(n.world.now+n.wallSkew), 0)
	level := pick(n.world, 1, 1, n.level)
	if _, err := c.Propose(progress.Term, level, append([]byte(csn.String()), byte(level))); err == nil {
		if n.newest = csn; n.witness {
			violated("%s takes a write, and is a witness", n.name)
		}
	} else if errors.Is(err, core.ErrWitnessFull) {
		n.world.stats.CapRefusals++
	} else if errors.Is(err, core.ErrLevel) {
		n.world.stats.LevelRefusals++
	}
}

func (n *node) read(c *core.Core) {
	if round, covers, err := c.Confirm(c.Term()); err == nil {
		n.reads = append(n.reads, read{c.Term(), round, covers, vlsn.VLSN(len(n.world.checker.committed))})
	}
}

func (n *node) answerReads() {
	progress, master := n.core.Progress()
	n.reads = slices.DeleteFunc(n.reads, func(r read) bool {
		if !master || progress.Term != r.term {
			return true
		}
		if progress.Round < r.round {
			return false
		}
		if n.world.stats.Reads++; r.covers < r.must {
			violated("a linearizable read on %s sees VLSN %d, after %d was acknowledged", n.name, r.covers, r.must)
		}
		return true
	})
}
