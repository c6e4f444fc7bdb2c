package election

import (
	"bytes"
	"cmp"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// eligible reports whether this node stands of its own accord.
func (e *Election) eligible() bool { return e.able() && (!e.facts.StandIn || e.blocking) }

// able reports whether this node may stand. A joiner may if it blocks a candidate
// that counts on its vote, having kept a promotion that the joiner rolled back: else
// neither could win. Its own vote does not count for it.
func (e *Election) able() bool {
	self, _ := e.facts.Members.ByID(e.self)
	return !e.facts.Aside && !e.facts.MayLackRecords && (self.Role == membership.Voter || (self.Role == membership.Joining && e.blocking))
}

// rank compares a candidate's log with ours, by last term and then last VLSN.
func (e *Election) rank(n stream.Notice) int {
	return cmp.Or(cmp.Compare(n.LastTerm, e.facts.Last.Term), cmp.Compare(n.LastVLSN, e.facts.Last.VLSN))
}

// canvass asks for pre-votes, which cost no term: a node that was merely cut off
// cannot unseat a healthy master by coming back.
func (e *Election) canvass() {
	e.deadline = e.facts.Now + e.jitter(e.retry)
	e.retry = max(firstRetry, min(2*e.retry, e.timeout/4))
	if !e.eligible() {
		e.state = Replica
		e.ask(stream.Seek, e.vote.Term)
		return
	}
	// Grants carry over between rounds for one term, or a slow link could never win one.
	if e.state != Canvasser {
		e.state, e.grants = Canvasser, map[stream.MemberID]bool{e.self: true}
	}
	e.ask(stream.PreVoteRequest, e.vote.Term+1)
	if e.elected() {
		e.stand()
	}
}

func (e *Election) stand() {
	e.vote, e.effects.StoreVote = vlsn.Vote{Term: e.vote.Term + 1, For: e.self}, true
	e.state, e.master, e.grants = Candidate, stream.Peer{}, map[stream.MemberID]bool{e.self: true}
	e.deadline = e.facts.Now + e.jitter(e.timeout/2)
	e.ask(stream.VoteRequest, e.vote.Term)
	if e.elected() {
		e.state = Master
	}
}

func (e *Election) ask(kind stream.NoticeKind, term vlsn.Term) {
	for _, member := range e.facts.Members.Members {
		n := stream.Notice{Kind: kind, To: member.Peer, Term: term, LastTerm: e.facts.Last.Term, LastVLSN: e.facts.Last.VLSN}
		if member.ID == e.self || (member.Role != membership.Voter && kind == stream.VoteRequest) {
			continue
		}
		// One that our log calls a joiner may have been promoted, and be master by now.
		if member.Role != membership.Voter {
			n.Kind = stream.Seek
		}
		e.send(n)
	}
}

// elected counts by this node's own latest membership.
func (e *Election) elected() bool {
	return e.facts.Members.Majority(func(id stream.MemberID) bool { return e.grants[id] })
}

func (e *Election) answerPreVote(n stream.Notice) {
	reply := stream.Notice{Kind: stream.PreVoteReply, To: n.From, Term: e.vote.Term, Master: e.liveMaster()}
	rank := e.rank(n)
	switch {
	case reply.Master.Known() || n.Term <= e.vote.Term || e.facts.MayLackRecords:
	case rank < 0:
		// Ours is the better log, and somebody is there to vote for it.
		if e.blocking = true; e.state != Candidate {
			e.deadline = min(e.deadline, e.facts.Now+stagger)
		}
	default:
		reply.Term, reply.Granted = n.Term, true
		// Of two that canvass at once, one gives way, or both would stand and split the vote.
		if e.state == Canvasser && (rank > 0 || bytes.Compare(n.From.ID[:], e.self[:]) < 0) {
			e.state = Replica
		}
	}
	e.send(reply)
}

func (e *Election) countPreVote(n stream.Notice) {
	if !n.Granted {
		if e.state == Canvasser {
			delete(e.grants, n.From.ID)
		}
		e.learn(n.Term, n.Master)
		return
	}
	if e.state == Canvasser && n.Term == e.vote.Term+1 && !e.facts.Following && e.eligible() {
		if e.grants[n.From.ID] = true; e.elected() {
			e.stand()
		}
	}
}

// answerVote ignores the role that this node's own log gives it: the candidate
// may hold a promotion that has not arrived here.
func (e *Election) answerVote(n stream.Notice) {
	e.adopt(n.Term)
	free := e.vote.For == [16]byte{} || e.vote.For == n.From.ID
	granted := n.Term == e.vote.Term && free && e.rank(n) >= 0 && !e.facts.MayLackRecords
	if granted {
		e.vote.For, e.effects.StoreVote = n.From.ID, true
		e.state, e.deadline = Replica, e.facts.Now+e.jitter(e.timeout/4)
	}
	e.send(stream.Notice{Kind: stream.VoteReply, To: n.From, Term: e.vote.Term, Granted: granted})
}

func (e *Election) countVote(n stream.Notice) {
	e.adopt(n.Term)
	if e.state != Candidate || n.Term != e.vote.Term {
		return
	}
	if !n.Granted {
		e.deadline = min(e.deadline, e.facts.Now+e.jitter(e.retry))
		return
	}
	if e.grants[n.From.ID] = true; e.elected() {
		e.state = Master
	}
}
