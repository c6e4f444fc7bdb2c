package core

import (
	"cmp"
	"fmt"
	"time"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/stream"
)

func (m *mastership) handingOver() bool { return m.successor != stream.MemberID{} }

// Transfer makes another voter master. It returns nil if that voter is this node,
// and otherwise ErrPending once the hand-over has begun.
func (c *Core) Transfer(now time.Duration, to stream.MemberID) error {
	return c.request(now, func() (membership.Membership, string, error) {
		successor, _ := c.members.ByID(to)
		switch {
		case to == c.Self.ID:
			return c.members, "", nil
		case successor.Role != membership.Voter:
			return c.members, "", fmt.Errorf("%w: %s is not a voter", membership.ErrRefused, cmp.Or(successor.Name, "that node"))
		case successor.Witness:
			return c.members, "", fmt.Errorf("%w: %s is a witness, and has no data to be master of", membership.ErrRefused, successor.Name)
		case !c.streaming(to):
			return c.members, "", fmt.Errorf("%w: %s is not following the master; start it first", membership.ErrRefused, successor.Name)
		case c.mastership.feedOf(to).priority() == 0:
			return c.members, "", fmt.Errorf("%w: %s has priority 0, so it would hand over at once", membership.ErrRefused, successor.Name)
		}
		c.startHandOver(to)
		return c.members, "", ErrPending
	})
}

// Leave prepares for a clean stop: the node stands no more, and if it is master it
// hands over. It reports whether a hand-over is worth waiting for.
func (c *Core) Leave(now time.Duration) bool {
	c.now, c.leaving = now, true
	if c.mastership == nil {
		return false
	}
	c.startHandOver(c.bestSuccessor())
	return c.mastership.handingOver()
}

// bestSuccessor returns the following voter with data that would make the best master, or nobody.
func (c *Core) bestSuccessor() (best stream.MemberID) {
	var chosen *feed
	for _, f := range c.mastership.feeds {
		if c.couldSucceed(f) && (chosen == nil || c.compareSuccessors(f, chosen) >= 0) {
			best, chosen = f.peer.ID, f
		}
	}
	return best
}

func (c *Core) couldSucceed(f *feed) bool {
	member, _ := c.members.ByID(f.peer.ID)
	return member.VotesWithData() && c.streaming(member.ID)
}

// compareSuccessors ranks by health, then by priority among those that have caught up, and then by who has synced most.
func (c *Core) compareSuccessors(a, b *feed) int {
	standing := func(f *feed) int {
		switch {
		case f.full:
			return -3
		case f.aside:
			return -2
		case f.Acked().Synced < c.mastership.caughtUp:
			return -1
		}
		return f.priority()
	}
	return cmp.Or(cmp.Compare(standing(a), standing(b)), cmp.Compare(a.Acked().Synced, b.Acked().Synced))
}

func (c *Core) startHandOver(to stream.MemberID) {
	m := c.mastership
	m.successor, m.handOverUntil, m.handedOver = to, c.now+c.Timeout, false
	c.handOver()
}

// handOver tells the successor to stand once it holds the whole log, and all of
// that is durable, so that no write is left in doubt.
func (c *Core) handOver() {
	m, last := c.mastership, c.Log.Last().VLSN
	if f := m.feedOf(m.successor); f != nil && !m.handedOver && f.Acked().Synced == last && m.count.Durable == last {
		m.handedOver = true
		c.notify(stream.Notice{Kind: stream.HandOver, To: f.peer, Term: m.term})
	}
}
