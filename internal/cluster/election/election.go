// Package election chooses one master per term.
//
// It is a set of step functions with no I/O and no clock: facts and an event go
// in, and what to store and send comes out. Time only decides when to try; safety
// rests on each voter storing one vote per term, and granting it only to a
// candidate whose log ranks at least as high as its own. Start at Election.
package election

import (
	"math/rand/v2"
	"time"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// State is a node's part in its current term.
type State uint8

// The states. A Canvasser is a replica that is asking for pre-votes.
const (
	Replica State = iota
	Canvasser
	Candidate
	Master
)

// Facts is what the election needs to know of its node at each step.
type Facts struct {
	// Now is the time since any fixed moment.
	Now time.Duration
	// Last is the newest record appended, synced or not.
	Last    vlsn.Position
	Members membership.Membership
	// Following says that a stream from the master is neither broken nor silent.
	Following bool
	// Aside says that the node votes but must not stand: it is restoring or stopping.
	Aside bool
	// StandIn says that the node leaves it to others to stand, unless its better log is in their way.
	StandIn bool
	// MayLackRecords says that damage may have cost the log records that the node acknowledged.
	// Its vote could then elect a master without them, so it neither votes nor stands.
	MayLackRecords bool
}

// Effects is what the node must do after a step, in this order: end any stream
// of an earlier term, store the vote, send the notices.
type Effects struct {
	StoreVote bool
	Send      []stream.Notice
}

const (
	// stagger spaces out the candidates after a master's death.
	stagger = 10 * time.Millisecond
	// firstRetry is the pause after a first failed round. It doubles from there.
	firstRetry = 20 * time.Millisecond
)

// Election is one node's view of who is, or may become, master.
type Election struct {
	self    stream.MemberID
	timeout time.Duration
	rand    *rand.Rand

	vote     vlsn.Vote
	state    State
	master   stream.Peer
	grants   map[stream.MemberID]bool
	deadline time.Duration
	retry    time.Duration
	// blocking says that, since it last followed a master, this node has refused a worse log.
	blocking bool

	facts   Facts
	effects Effects
}

// New resumes from a stored vote.
func New(self stream.MemberID, vote vlsn.Vote, timeout time.Duration, random *rand.Rand) *Election {
	return &Election{self: self, vote: vote, timeout: timeout, rand: random, retry: firstRetry}
}

// Vote returns the current term and the vote cast in it.
func (e *Election) Vote() vlsn.Vote { return e.vote }

// State returns the node's part in the current term.
func (e *Election) State() State { return e.state }

// Master returns another member that is known to have won the current term.
func (e *Election) Master() stream.Peer { return e.master }

// Deadline returns when a node that follows nobody next needs a Tick.
func (e *Election) Deadline() time.Duration { return e.deadline }

func (e *Election) step(facts Facts, do func()) Effects {
	e.facts, e.effects = facts, Effects{}
	do()
	return e.effects
}

// Tick lets time pass. A node without a master starts a round when one is due.
func (e *Election) Tick(facts Facts) Effects {
	return e.step(facts, func() {
		switch {
		case e.state == Master:
		case facts.Following:
			e.state, e.retry, e.blocking = Replica, firstRetry, false
		case facts.Now >= e.deadline:
			e.canvass()
		}
	})
}

// Lost tells of a stream from the master that broke or fell silent. The voters
// stand at once, one after another, so that they seldom split the vote.
func (e *Election) Lost(facts Facts) {
	e.deadline = facts.Now
	for _, voter := range facts.Members.Voters() {
		if voter == e.self {
			break
		}
		if voter != e.master.ID {
			e.deadline += stagger
		}
	}
}

// Observe tells of a term seen outside any notice.
func (e *Election) Observe(facts Facts, term vlsn.Term) Effects {
	return e.step(facts, func() { e.adopt(term) })
}

// Resign ends this node's mastership, as when it no longer hears a majority.
func (e *Election) Resign(facts Facts) {
	e.state, e.deadline = Replica, facts.Now+e.jitter(e.retry)
}

// Receive takes a notice addressed to this node.
func (e *Election) Receive(facts Facts, n stream.Notice) Effects {
	return e.step(facts, func() {
		switch n.Kind {
		case stream.PreVoteRequest:
			e.answerPreVote(n)
		case stream.PreVoteReply:
			e.countPreVote(n)
		case stream.VoteRequest:
			e.answerVote(n)
		case stream.VoteReply:
			e.countVote(n)
		case stream.Announce:
			e.learn(n.Term, n.From)
		case stream.Hint:
			e.learn(n.Term, n.Master)
		case stream.Seek:
			e.send(stream.Notice{Kind: stream.Hint, To: n.From, Term: e.vote.Term, Master: e.liveMaster()})
		case stream.HandOver:
			if n.Term == e.vote.Term && e.state != Master && e.able() {
				e.stand()
			}
		}
	})
}

// adopt moves to a higher term, as a replica that has not voted in it.
func (e *Election) adopt(term vlsn.Term) {
	if term <= e.vote.Term {
		return
	}
	if e.state == Master || e.facts.Following {
		e.deadline = e.facts.Now + e.jitter(firstRetry)
	}
	e.blocking = e.blocking && e.state != Master
	e.vote, e.state, e.master = vlsn.Vote{Term: term}, Replica, stream.Peer{}
	e.facts.Following, e.effects.StoreVote = false, true
}

// learn takes word that master, if it is anyone, won the given term.
func (e *Election) learn(term vlsn.Term, master stream.Peer) {
	e.adopt(term)
	if !master.Known() || master.ID == e.self {
		return
	}
	if term < e.vote.Term {
		// We can never follow that master, nor learn from it whether we still belong.
		e.send(stream.Notice{Kind: stream.Hint, To: master, Term: e.vote.Term})
		return
	}
	if !e.master.Known() {
		e.state, e.deadline = Replica, e.facts.Now+e.jitter(e.timeout/4)
	}
	e.master = master
}

// liveMaster returns the master that this node can vouch for right now.
func (e *Election) liveMaster() stream.Peer {
	if e.state == Master {
		self, _ := e.facts.Members.ByID(e.self)
		return self.Peer
	}
	if e.facts.Following {
		return e.master
	}
	return stream.Peer{}
}

func (e *Election) send(n stream.Notice) { e.effects.Send = append(e.effects.Send, n) }

// jitter returns a random time between d and twice d.
func (e *Election) jitter(d time.Duration) time.Duration {
	return d + time.Duration(e.rand.Int64N(int64(d)+1))
}
