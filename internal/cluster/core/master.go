package core

import (
	"cmp"
	"errors"
	"time"

	"github.com/repnode/repnode/feeder"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// ErrNotMaster refuses a step that only a master ready for writes can take.
// Nothing was written.
var ErrNotMaster = errors.New("this node is not the master")

// mastership is what a node keeps only while it is master.
type mastership struct {
	term      vlsn.Term
	termStart vlsn.VLSN
	began     time.Duration
	tally     *feeder.Tally
	count     feeder.Count
	feeds     []*feed
	// heard holds when each member last spoke, on any stream.
	heard map[stream.MemberID]time.Duration
	holds map[stream.MemberID]hold

	published vlsn.VLSN
	// round is the latest, and beat the one that the last heartbeat began.
	round, beat stream.Round
	nextBeat    time.Duration
	// caughtUp is what a joiner must have synced to be promoted: the durable VLSN of
	// the last heartbeat, since under load nobody is ever level with the newest.
	caughtUp vlsn.VLSN

	// lead is the oldest sample of the durable VLSN that this node's own disk has not reached.
	lead lead

	successor     stream.MemberID
	handOverUntil time.Duration
	handedOver    bool
}

// Progress is how far a master's term has come.
type Progress struct {
	Term vlsn.Term
	// Start is the term's first record. Writes must wait until it is applied.
	Start vlsn.VLSN
	feeder.Count
	// HandingOver says that writes are paused, for a successor to catch up.
	HandingOver bool
}

// Progress returns false unless this node is master.
func (c *Core) Progress() (Progress, bool) {
	m := c.mastership
	if m == nil {
		return Progress{}, false
	}
	return Progress{Term: m.term, Start: m.termStart, Count: m.count, HandingOver: m.handingOver() || c.Witness}, true
}

func (c *Core) beginMastership() {
	start := c.Log.Last().Next(c.Term(), vlsn.TermStart, nil)
	c.Log.Append(start)
	c.mastership = &mastership{
		term: start.Term, termStart: start.VLSN, began: c.now, tally: feeder.NewTally(start.VLSN), caughtUp: start.VLSN,
		heard: map[stream.MemberID]time.Duration{}, holds: map[stream.MemberID]hold{},
	}
	c.report(EventElection, "elected master for term %d", start.Term)
	c.tickMaster()
}

func (c *Core) endMastership() {
	m := c.mastership
	if m == nil {
		return
	}
	for _, f := range m.feeds {
		f.Close()
		c.close(f.id)
	}
	c.mastership, c.upstream.lost = nil, c.now
	c.report(EventElection, "no longer master of term %d", m.term)
}

func (c *Core) tickMaster() {
	m := c.mastership
	if c.now < m.nextBeat {
		return
	}
	m.nextBeat = c.now + c.heartbeat()
	if !c.members.Majority(c.recentlyHeard) {
		c.report(EventElection, "stepping down: no word from a majority for %v", c.Timeout)
		c.election.Resign(c.facts())
		c.endMastership()
		return
	}
	m.handedOver = false
	if m.handingOver() && c.now >= m.handOverUntil {
		m.successor = stream.MemberID{}
	}
	c.yield()
	m.round++
	m.beat = m.round
	for _, member := range c.members.Members {
		f := m.feedOf(member.ID)
		if f != nil && !c.recentlyHeard(member.ID) {
			c.endFeed(f, errors.New("it fell silent"))
			f = nil
		}
		if f == nil && member.ID != c.Self.ID {
			c.notify(stream.Notice{Kind: stream.Announce, To: member.Peer, Term: m.term})
		}
	}
	c.count()
	m.caughtUp = max(m.caughtUp, m.count.Durable)
	c.relieveDisk()
}

// recentlyHeard gives every member one timeout's grace at the start of a term.
func (c *Core) recentlyHeard(id stream.MemberID) bool {
	m := c.mastership
	return id == c.Self.ID || c.now-max(m.heard[id], m.began) < c.Timeout
}

// count raises the durable VLSN to what a majority has synced, and does whatever
// was waiting for that.
func (c *Core) count() {
	m := c.mastership
	m.tally.Record(c.Self.ID, stream.Ack{Synced: c.Log.Synced(), Round: m.round})
	voters := c.members.Voters()
	count := m.tally.Count(voters)
	m.count = feeder.Count{Durable: max(m.count.Durable, count.Durable), All: max(m.count.All, count.All), Round: max(m.count.Round, count.Round)}
	c.Log.SetDurable(m.count.Durable)
	switch c.countSpare(voters); {
	case c.Witness:
		c.passOn()
	case m.handingOver():
		c.handOver()
	default:
		c.tendMembers()
	}
}

// writable reports whether this node may append: its term-start record is durable,
// and it is not handing over.
func (c *Core) writable() bool {
	m := c.mastership
	return m != nil && m.count.Durable >= m.termStart && !m.handingOver() && !c.Witness
}

// Propose appends a transaction that was judged in the given term, and that only programs of the given level can read.
func (c *Core) Propose(term vlsn.Term, level stream.Level, payload []byte) (vlsn.Position, error) {
	if !c.writable() || term != c.mastership.term {
		return vlsn.Position{}, ErrNotMaster
	}
	if err := cmp.Or(c.checkLevel(level), c.checkWitness()); err != nil {
		return vlsn.Position{}, err
	}
	record := c.Log.Last().Next(term, vlsn.Transaction, payload)
	c.Log.Append(record)
	return record.Position, nil
}

// Confirm starts a round of heartbeats for a linearizable read. Once
// Progress.Round reaches it, every write acknowledged before this call is at or
// below the returned VLSN. Readers that ask before it goes out share its messages.
func (c *Core) Confirm(term vlsn.Term) (stream.Round, vlsn.VLSN, error) {
	m := c.mastership
	if m == nil || m.term != term || m.count.Durable < m.termStart {
		return 0, 0, ErrNotMaster
	}
	m.round++
	c.count()
	return m.round, m.count.Durable, nil
}
