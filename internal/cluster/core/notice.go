package core

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/repnode/repnode/internal/cluster/election"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/rollback"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Notice takes a notice from another node.
func (c *Core) Notice(now time.Duration, n stream.Notice) {
	if c.now = now; c.halted() || !n.From.Known() {
		return
	}
	if n.From.ID == c.Self.ID {
		c.fromTwin(n)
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
	if n.Term >= c.Term() {
		c.heardFrom(n.Master)
	}
	c.askTwin(n)
	switch {
	case n.Kind == stream.Superseded:
		c.Fail(Refused(Superseded(n.From.Address)))
	case n.Kind == stream.Restoring && c.mastership != nil:
		c.mastership.renewHold(n.From.ID, now)
	default:
		c.elect(c.election.Receive(c.facts(), n))
	}
}

// heardFrom notes a member's address, unless a stream says more: the notice may be a twin's.
func (c *Core) heardFrom(peer stream.Peer) {
	if c.upstream.heardOnce || c.mastership != nil && c.mastership.feedOf(peer.ID) != nil {
		return
	}
	// A joiner that is catching up goes through old memberships, which may lack somebody that it has heard from.
	if _, member := c.members.ByID(peer.ID); member || c.addresses[peer.ID] != "" {
		c.addresses[peer.ID] = peer.Address
	}
}

func (c *Core) foreignNotice(n stream.Notice) {
	switch {
	case n.Kind == stream.Superseded:
	case slices.Contains(c.members.Former, n.Group):
		c.effects.Notices = append(c.effects.Notices, stream.Notice{Kind: stream.Superseded, Group: n.Group, From: c.Self, To: n.From})
	case c.foundedByMistake(n):
		c.Fail(fmt.Errorf("%w: cluster %s (%s at %s) already lists %s at %s", ErrSecondGroup, n.Group, n.From.Name, n.From.Address, c.Self.Name, c.Self.Address))
	default:
		c.reportOnce("ignoring %s at %s: it belongs to cluster %s, and this node to cluster %s", n.From.Name, n.From.Address, n.Group, c.Group)
	}
}

// Founding is the VLSN of a group's first transaction. The record before it names the founder.
const Founding = 2

// foundedByMistake reports whether a notice shows that this node belongs to the sender's
// group. The sender may as well be a stale folder, which must not stop a group that is in use:
// one in which others vote, or one that has taken writes, unless the sender is a master.
func (c *Core) foundedByMistake(n stream.Notice) bool {
	if !c.Founder || len(c.members.Voters()) > 1 || n.To.Name != c.Self.Name || n.To.Address != c.Self.Address {
		return false
	}
	if n.Kind == stream.Announce {
		return true
	}
	for range rollback.Transactions(c.Log, Founding+1, c.Log.Last().VLSN) {
		return false
	}
	return true
}

const recoveredWithout = "it was recovered without this node"

// Superseded words the reason for turning away a node whose group was recovered at an address.
func Superseded(address string) string { return recoveredWithout + ", and lives on at " + address }

// Refused returns the error for the reason of a final refusal. It is ErrTurnedAway, unless
// the cause lies in how the node was started, and its folder is still a member's.
func Refused(reason string) error {
	if membership.IsLevelRefusal(reason) || strings.HasSuffix(reason, twinAdvice) {
		return errors.New(reason)
	}
	if where, superseded := strings.CutPrefix(reason, recoveredWithout); superseded {
		return fmt.Errorf("%w%s", ErrSuperseded, where)
	}
	return fmt.Errorf("%w: %s", ErrTurnedAway, reason)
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
		c.upstream.backoff, c.upstream.retryAt, c.disk.paused = 0, 0, false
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
	if n.Kind != stream.PreVoteReply && n.Kind != stream.VoteReply && n.Kind != stream.Hint {
		n.To = c.Locate(n.To)
	}
	c.reply(n)
}

// reply sends a notice to the very address that it names.
func (c *Core) reply(n stream.Notice) {
	n.Group, n.From = c.Group, c.Self
	if n.Master.ID == c.Self.ID {
		n.Master = c.Self
	}
	c.effects.Notices = append(c.effects.Notices, n)
}
