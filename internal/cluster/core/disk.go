package core

import (
	"slices"
	"time"

	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// slowTimeouts is how many election timeouts a disk counts as slow after it has cost a mastership.
const slowTimeouts = 30

// diskState is what the core knows of trouble with its own disk.
type diskState struct {
	damaged bool
	// mustReach is a master's last record after a repair, or zero while that is not known.
	mustReach vlsn.Position
	// full keeps a master from taking most writes, and paused a replica from following.
	full, paused bool
	slowUntil    time.Duration
	// behind says that the store is slow to apply what is durable.
	behind bool
}

// lead is a record that a majority had synced at some time.
type lead struct {
	durable vlsn.VLSN
	since   time.Duration
}

// SetFull tells whether the disk is short of space.
func (c *Core) SetFull(now time.Duration, full bool) {
	if c.now, c.disk.full = now, full; c.mastership != nil {
		c.relieveDisk()
	} else if up := c.upstream; up.replica != nil && up.acked != (stream.Ack{}) {
		c.sendAck(up.acked)
	}
}

// SetBehind tells whether the store is so far behind the log that, as master, it would keep writers waiting.
func (c *Core) SetBehind(behind bool) { c.disk.behind = behind }

// Pause stops following, for want of room for the master's records, until Resume or the next term.
func (c *Core) Pause(now time.Duration) {
	c.now, c.disk.paused = now, true
	c.unfollow()
}

// Paused reports whether Pause is in force.
func (c *Core) Paused() bool { return c.disk.paused }

// Resume undoes Pause.
func (c *Core) Resume(now time.Duration) {
	if c.now, c.disk.paused = now, false; !c.halted() {
		c.follow()
	}
}

// SlowDisk reports whether this node has lately given up mastership because its disk lagged.
func (c *Core) SlowDisk(now time.Duration) bool { return now < c.disk.slowUntil }

// ShortOfSpace names the voters with data whose disks are short of space, if a master cannot do without them.
func (c *Core) ShortOfSpace() (names []string) {
	if c.mastership == nil || !c.disk.full && !c.mastership.anyFull() {
		return nil
	}
	for _, member := range c.members.Members {
		if member.VotesWithData() && c.full(member.ID) {
			names = append(names, member.Name)
		}
	}
	if len(names) == 0 || !c.disk.full && c.members.Majority(c.takesRecords) {
		return nil
	}
	return names
}

func (m *mastership) anyFull() bool {
	return slices.ContainsFunc(m.feeds, func(f *feed) bool { return f.full })
}

func (c *Core) full(id stream.MemberID) bool {
	if id == c.Self.ID {
		return c.disk.full
	}
	f := c.mastership.feedOf(id)
	return f != nil && f.full
}

func (c *Core) takesRecords(id stream.MemberID) bool { return c.streaming(id) && !c.full(id) }

// relieveDisk hands over if the others can take writes that this node's disk holds up. A write
// is answered only once the master has applied it, which waits for the master's own sync.
func (c *Core) relieveDisk() {
	m := c.mastership
	if c.Log.Synced() >= m.lead.durable {
		m.lead = lead{m.count.Durable, c.now}
	}
	slow := c.now-m.lead.since >= c.Timeout
	others := func(id stream.MemberID) bool { return id != c.Self.ID && c.takesRecords(id) }
	if !slow && !c.disk.full || m.handingOver() || !c.members.Majority(others) || c.Witness {
		return
	}
	successor := c.bestSuccessor()
	if !others(successor) {
		return
	}
	if slow {
		c.disk.slowUntil = c.now + slowTimeouts*c.Timeout
		c.report(EventDisk, "handing over: this node's disk has not synced in %v what a majority has", (c.now - m.lead.since).Round(time.Millisecond))
	} else {
		c.report(EventDisk, "handing over: this node's disk is short of space")
	}
	c.startHandOver(successor)
}
