package core

import (
	"errors"
	"time"

	"github.com/repnode/repnode/replica"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

const firstBackoff = 10 * time.Millisecond

// upstream is a replica's tie to its master.
type upstream struct {
	// replica is nil while there is no stream.
	replica *replica.Replica
	id      StreamID
	// heard is when the stream was opened or last spoke; heardOnce says that it has spoken.
	heard     time.Duration
	heardOnce bool
	// lost is when the last stream that had spoken ended.
	lost time.Duration

	retryAt, backoff time.Duration
	restoring        bool
	// acked is the stream's latest acknowledgement, or zero.
	acked stream.Ack
	// asking says that the stream serves only to learn the master's last record.
	asking bool
}

// follow opens a stream, if there is a master to follow and it is time to try.
func (c *Core) follow() {
	up, master := &c.upstream, c.election.Master()
	if up.replica != nil || up.restoring || c.disk.paused || !master.Known() || c.now < up.retryAt {
		return
	}
	c.lastStream++
	hello := stream.Hello{Version: stream.Version, Group: c.Group, From: c.Self, Term: c.Term(), Local: c.Local, Offer: c.Offer, MayLackRecords: c.MayLackRecords}
	hello.Durable, _ = c.Log.At(c.Log.Durable()) // If it is unreadable, the Hello does without.
	var opening []stream.Message
	up.replica, opening = replica.New(c.Log, c.Saver, hello)
	if up.asking = c.mustAsk(); up.asking {
		hello.Local = false
		opening = []stream.Message{hello, askLast}
	}
	up.id, up.heard, up.acked = c.lastStream, c.now, stream.Ack{}
	c.effects.Dial = append(c.effects.Dial, Dial{up.id, c.Locate(master)})
	for _, m := range opening {
		c.send(up.id, m)
	}
}

func (c *Core) unfollow() {
	if up := &c.upstream; up.replica != nil {
		if c.close(up.id); up.heardOnce {
			up.lost = c.now
		}
		up.replica, up.heardOnce = nil, false
	}
}

func (c *Core) loseStream(cause error) {
	wasFollowing := c.upstream.heardOnce
	c.unfollow()
	c.backOff()
	if wasFollowing {
		c.report(EventStream, "lost the stream from %s: %v", c.election.Master().Name, cause)
		c.election.Lost(c.facts())
	}
}

func (c *Core) backOff() {
	up := &c.upstream
	up.backoff = max(firstBackoff, min(2*up.backoff, c.Timeout/2))
	up.retryAt = c.now + up.backoff
}

func (c *Core) fromFeeder(m stream.Message) {
	up := &c.upstream
	switch m := m.(type) {
	case stream.Refusal:
		if m.Final {
			c.Fail(Refused(m.Reason))
		} else {
			c.reportOnce("cannot follow: %s", m.Reason)
			c.loseStream(errors.New(m.Reason))
		}
		return
	case stream.AlternateMatchpoint:
		if up.asking {
			c.disk.mustReach = m.Position
			c.unfollow()
			c.follow()
			return
		}
	case stream.Batch:
		if err := c.checkReadable(m.Records); err != nil {
			c.streamError(up.id, err)
			return
		}
		up.backoff, c.spare = 0, max(c.spare, m.Spare)
	}
	effects, err := up.replica.Step(m)
	if err != nil {
		c.streamError(up.id, err)
		return
	}
	up.heard, up.heardOnce = c.now, true
	if at, _ := c.Log.Membership(); at != c.membersAt {
		c.loadMembers()
	}
	if effects.Send != nil {
		c.send(up.id, effects.Send)
	}
	if effects.Syncup != nil {
		c.reportSyncup(effects.Syncup)
	}
	if effects.Restore != nil {
		c.unfollow()
		up.restoring, c.effects.Restore = true, effects.Restore
	} else if up.replica != nil {
		c.acknowledge()
	}
}

func (c *Core) reportSyncup(s *replica.Syncup) {
	c.effects.Syncup = s
	master := c.election.Master().Name
	if s.Found {
		c.report(EventSyncup, "following %s in term %d from matchpoint %d (round trips: %d)", master, c.Term(), s.Matchpoint, s.RoundTrips)
	} else {
		c.report(EventSyncup, "no matchpoint with %s: a restore is needed", master)
	}
	if s.RolledBack > 0 && !s.Found {
		c.report(EventRollback, "saved %d transactions that may have been lost, though the cluster probably holds them; `repnode lost` prints them", s.RolledBack)
	} else if s.RolledBack > 0 {
		c.report(EventRollback, "rolled back %d transactions that the master does not have; `repnode lost` prints them", s.RolledBack)
	}
}

func (c *Core) acknowledge() {
	if ack, due := c.upstream.replica.Ack(); due {
		c.upstream.acked = ack
		c.sendAck(ack)
	}
	c.checkCaughtUp()
}

func (c *Core) sendAck(ack stream.Ack) {
	switch {
	case c.disk.full || c.Witness && c.Kept() >= c.Cap:
		c.send(c.upstream.id, stream.FullAck{Ack: ack})
	case c.leaving || c.MayLackRecords || c.disk.behind || c.SlowDisk(c.now):
		c.send(c.upstream.id, stream.AsideAck{Ack: ack})
	default:
		c.send(c.upstream.id, ack)
	}
}

// Restoring reports whether a restore has been asked for and has not ended. Until
// it does, the core leaves the log's records alone.
func (c *Core) Restoring() bool { return c.upstream.restoring }

// RestoreProgress tells the master to go on holding its log for this node.
func (c *Core) RestoreProgress() {
	if master := c.election.Master(); master.Known() && !c.halted() {
		c.notify(stream.Notice{Kind: stream.Restoring, To: master, Term: c.Term()})
	}
}

// Install ends a restore that fetched a copy. It adopts the provider's term first:
// only a master of that term or later is sure to hold all that the copy does.
// Then reset must switch the log and the store to the copy.
func (c *Core) Install(now time.Duration, providerTerm vlsn.Term, reset func() error) {
	c.now = now
	if c.halted() {
		return
	}
	if c.observe(providerTerm); c.err != nil {
		return
	}
	if err := reset(); err != nil {
		c.Fail(err)
		return
	}
	c.loadMembers()
	if c.Witness {
		c.report(EventRestore, "skipped to VLSN %d, which a majority holds without this witness", c.Log.Last().VLSN)
	} else {
		c.report(EventRestore, "restored a copy at VLSN %d", c.Log.Last().VLSN)
	}
	c.upstream.restoring = false
	if c.err == nil {
		c.follow()
	}
}

// AbandonRestore ends a restore that failed. A new syncup follows.
func (c *Core) AbandonRestore(now time.Duration, cause error) {
	c.now, c.upstream.restoring = now, false
	c.report(EventRestore, "the restore failed, and will be tried again: %v", cause)
	c.backOff()
}
