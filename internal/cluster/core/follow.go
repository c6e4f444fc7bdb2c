package core

import (
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/internal/cluster/membership"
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

	retryAt, backoff time.Duration
	restoring        bool
}

// follow opens a stream, if there is a master to follow and it is time to try.
func (c *Core) follow() {
	up, master := &c.upstream, c.election.Master()
	if up.replica != nil || up.restoring || !master.Known() || c.now < up.retryAt {
		return
	}
	c.lastStream++
	hello := stream.Hello{Version: stream.Version, Group: c.Group, From: c.Self, Term: c.Term(), Local: c.Local}
	var opening []stream.Message
	up.replica, opening = replica.New(c.Log, c.Saver, hello)
	up.id, up.heard = c.lastStream, c.now
	c.effects.Dial = append(c.effects.Dial, Dial{up.id, c.Locate(master)})
	for _, m := range opening {
		c.send(up.id, m)
	}
}

func (c *Core) unfollow() {
	if up := &c.upstream; up.replica != nil {
		c.close(up.id)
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
			c.Fail(fmt.Errorf("%w: %s", ErrTurnedAway, m.Reason))
		} else {
			c.reportOnce("cannot follow: %s", m.Reason)
			c.loseStream(errors.New(m.Reason))
		}
		return
	case stream.Batch:
		if err := checkMemberships(m.Records); err != nil {
			c.loseStream(err)
			return
		}
		up.backoff = 0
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

// checkMemberships keeps an unreadable membership out of the log, where it would stop the node.
func checkMemberships(records []vlsn.Record) error {
	for _, record := range records {
		if record.Kind != vlsn.Membership {
			continue
		}
		if _, err := membership.Decode(record.Payload); err != nil {
			return fmt.Errorf("%w: record %d: %w", stream.ErrProtocol, record.VLSN, err)
		}
	}
	return nil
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
		c.report(EventRollback, "saved %d transactions that may have been lost, though the group probably holds them; `repnode lost` prints them", s.RolledBack)
	} else if s.RolledBack > 0 {
		c.report(EventRollback, "rolled back %d transactions that no majority held; `repnode lost` prints them", s.RolledBack)
	}
}

func (c *Core) acknowledge() {
	if ack, due := c.upstream.replica.Ack(); due {
		c.send(c.upstream.id, ack)
	}
}

// Restoring reports whether a restore has been asked for and has not ended. Until
// it does, the core leaves the log's records alone.
func (c *Core) Restoring() bool { return c.upstream.restoring }

// RestoreProgress tells the master to go on holding its log for this node.
func (c *Core) RestoreProgress() {
	if master := c.election.Master(); master.Known() && c.err == nil {
		c.notify(stream.Notice{Kind: stream.Restoring, To: master, Term: c.Term()})
	}
}

// Install ends a restore that fetched a copy. It adopts the provider's term first:
// only a master of that term or later is sure to hold all that the copy does.
// Then reset must switch the log and the store to the copy.
func (c *Core) Install(now time.Duration, providerTerm vlsn.Term, reset func() error) {
	c.now = now
	if c.observe(providerTerm); c.err != nil {
		return
	}
	if err := reset(); err != nil {
		c.Fail(err)
		return
	}
	c.loadMembers()
	c.report(EventRestore, "restored a copy at VLSN %d", c.Log.Last().VLSN)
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
