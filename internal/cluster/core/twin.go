package core

import (
	"fmt"

	"github.com/repnode/repnode/stream"
)

// Twins are two processes that run as one member, because somebody has copied its folder.
// They differ only in their addresses, and so does a member from itself after a move. So the
// later one is stopped only on proof that the earlier is still alive.

const twinAdvice = "so this folder is a copy of that node's: to add a node, start an empty folder under another name; " +
	"to look at this data apart from the cluster, run `repnode recover --force` on it"

// TwinError words why the later of two twins must stop.
func TwinError(earlier stream.Peer) error {
	return fmt.Errorf("%s is running already, at %s, %s", earlier.Name, earlier.Address, twinAdvice)
}

// refuseTwin answers a Hello from another address than that of the member's open stream.
func (c *Core) refuseTwin(earlier *feed, later stream.Hello) stream.Refusal {
	m := c.mastership
	round, seen := earlier.twins[later.From.Address]
	if !seen {
		m.round++
		round, earlier.twins[later.From.Address] = m.round, m.round
	}
	if earlier.Acked().Round < round {
		return stream.Refusal{Reason: fmt.Sprintf("%s was following from %s a moment ago", earlier.peer.Name, earlier.peer.Address)}
	}
	c.reportOnce("refused a second %s, at %s: its folder is a copy", earlier.peer.Name, later.From.Address)
	// A program that tells no build would give its folder up for good, and advise wiping it.
	return stream.Refusal{Reason: TwinError(earlier.peer).Error(), Final: later.Offer.Build != ""}
}

// askTwin asks whoever the others take for this node, and for master, whether it is there.
func (c *Core) askTwin(n stream.Notice) {
	if n.Master.ID == c.Self.ID && n.Master.Address != c.Self.Address && n.Term >= c.Term() && c.mastership == nil {
		c.reply(stream.Notice{Kind: stream.Seek, To: n.Master, Term: c.Term()})
	}
}

// fromTwin takes a notice that bears this node's own ID.
func (c *Core) fromTwin(n stream.Notice) {
	switch {
	case n.Group != c.Group || n.From.Address == c.Self.Address:
	case n.Kind == stream.Seek && c.mastership != nil:
		c.reply(stream.Notice{Kind: stream.Hint, To: n.From, Term: c.Term(), Master: c.Self})
	case n.Kind == stream.Hint && n.Master.ID == c.Self.ID && c.mastership == nil:
		c.Fail(TwinError(n.From))
	}
}
