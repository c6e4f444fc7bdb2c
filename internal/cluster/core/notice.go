package core

import (
	"fmt"
	"slices"
	"time"

	"github.com/repnode/repnode/internal/cluster/election"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Notice takes a notice from another node.
func (c *Core) Notice(now time.Duration, n stream.Notice) {
	if c.now = now; c.err != nil || !n.From.Known() || n.From.ID == c.Self.ID {
		return
	}
	if n.Group != c.Group {
		c.foreignNotice(n)
		return
	}
	// A wiped node at a voter's address is another member, and must not vote for it.
	// It can still say who is master.
	if n.To.ID != c.Self.ID {
		if n.Kind != stream.Seek && n.Kind != stream.PreVoteRequest {
			return
		}
		n.Kind = stream.Seek
	}
	c.heardFrom(n.From)
	// Whoever names a master is in touch with it, and knows where it is better than we do.
	if n.Term >= c.Term() && !c.upstream.heardOnce {
		c.heardFrom(n.Master)
	}
	switch {
	case n.Kind == stream.Superseded:
		c.Fail(fmt.Errorf("%w: %s", ErrTurnedAway, superseded(n.From)))
	case n.Kind == stream.Restoring && c.mastership != nil:
		c.mastership.renewHold(n.From.ID, now)
	default:
		c.elect(c.election.Receive(c.facts(), n))
	}
}

func (c *Core) heardFrom(peer stream.Peer) {
	if _, member := c.members.ByID(peer.ID); member {
		c.addresses[peer.ID] = peer.Address
	}
}

func (c *Core) foreignNotice(n stream.Notice) {
	switch {
	case n.Kind == stream.Superseded:
	case slices.Contains(c.members.Former, n.Group):
		c.effects.Notices = append(c.effects.Notices, stream.Notice{Kind: stream.Superseded, Group: n.Group, From: c.Self, To: n.From})
	// Once others vote with it, a founder is no mistake, and the caller may be the stale one.
	case c.Founder && len(c.members.Voters()) == 1 && n.To.Name == c.Self.Name && n.To.Address == c.Self.Address:
		c.Fail(fmt.Errorf("%w: group %s (%s at %s) already lists %s at %s", ErrSecondGroup, n.Group, n.From.Name, n.From.Address, c.Self.Name, c.Self.Address))
	default:
		c.reportOnce("ignoring %s at %s: it belongs to group %s, and this node to group %s", n.From.Name, n.From.Address, n.Group, c.Group)
	}
}

func superseded(by stream.Peer) string {
	return fmt.Sprintf("it was recovered without this node, and lives on at %s", by.Address)
}

func (c *Core) observe(term vlsn.Term) { c.elect(c.election.Observe(c.facts(), term)) }

// elect carries out a step of the election, and takes the role that it leaves.
func (c *Core) elect(effects election.Effects) {
	master := c.election.State() == election.Master
	if c.mastership != nil && (!master || c.mastership.term != c.Term()) {
		c.endMastership()
	}
	if effects.StoreVote {
		c.unfollow()
		c.upstream.backoff, c.upstream.retryAt = 0, 0
		if err := c.Log.SetVote(c.election.Vote()); err != nil {
			c.Fail(err)
		}
	}
	if c.err != nil {
		return
	}
	for _, n := range effects.Send {
		c.notify(n)
	}
	if master && c.mastership == nil {
		c.beginMastership()
	}
	c.follow()
}

func (c *Core) notify(n stream.Notice) {
	n.Group, n.From, n.To = c.Group, c.Self, c.Locate(n.To)
	if n.Master.ID == c.Self.ID {
		n.Master = c.Self
	}
	c.effects.Notices = append(c.effects.Notices, n)
}
