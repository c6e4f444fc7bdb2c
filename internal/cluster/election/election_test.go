package election

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

var n1, n2, n3 = stream.Peer{ID: stream.MemberID{1}}, stream.Peer{ID: stream.MemberID{2}}, stream.Peer{ID: stream.MemberID{3}}

// voter returns n1 in term 5, with a log that ends at VLSN 10 of term 4.
func voter() (*Election, Facts) {
	facts := Facts{Last: vlsn.Position{VLSN: 10, Term: 4}}
	for _, peer := range []stream.Peer{n1, n2, n3} {
		facts.Members.Members = append(facts.Members.Members, membership.Member{Peer: peer, Role: membership.Voter})
	}
	return New(n1.ID, vlsn.Vote{Term: 5}, time.Second, rand.New(rand.NewPCG(1, 2))), facts
}

func TestCandidatesRankByTermAndThenVLSN(t *testing.T) {
	for last, want := range map[vlsn.Position]bool{
		{Term: 4, VLSN: 10}: true, {Term: 4, VLSN: 9}: false, {Term: 5, VLSN: 3}: true, {Term: 3, VLSN: 99}: false,
	} {
		for _, kind := range []stream.NoticeKind{stream.PreVoteRequest, stream.VoteRequest} {
			e, facts := voter()
			effects := e.Receive(facts, stream.Notice{Kind: kind, From: n2, Term: 6, LastTerm: last.Term, LastVLSN: last.VLSN})
			if effects.Send[0].Granted != want || effects.StoreVote != (kind == stream.VoteRequest) {
				t.Errorf("kind %d with a log at %v: %+v", kind, last, effects)
			}
		}
	}
}

func TestAVoteIsStoredAndGivenOnce(t *testing.T) {
	e, facts := voter()
	request := stream.Notice{Kind: stream.VoteRequest, From: n2, Term: 5, LastTerm: 4, LastVLSN: 10}
	if effects := e.Receive(facts, request); !effects.StoreVote || !effects.Send[0].Granted {
		t.Fatalf("%+v", effects)
	}
	restarted := New(n1.ID, e.Vote(), time.Second, e.rand)
	if request.From = n3; restarted.Receive(facts, request).Send[0].Granted {
		t.Error("a second candidate got the vote of the same term")
	}
}

func TestAReturningNodeCannotUnseatAHealthyMaster(t *testing.T) {
	e, facts := voter()
	e.Receive(facts, stream.Notice{Kind: stream.Announce, From: n3, Term: 5})
	facts.Following = true
	effects := e.Receive(facts, stream.Notice{Kind: stream.PreVoteRequest, From: n2, Term: 9, LastTerm: 4, LastVLSN: 10})
	if reply := effects.Send[0]; reply.Granted || reply.Master != n3 || e.Vote().Term != 5 {
		t.Errorf("reply %+v in term %d", reply, e.Vote().Term)
	}
}

func TestOnlyAMajorityOfVotersElects(t *testing.T) {
	e, facts := voter()
	stranger := stream.Peer{ID: stream.MemberID{9}}
	e.Tick(facts)
	for _, step := range []struct {
		kind stream.NoticeKind
		from stream.Peer
		want State
	}{
		{stream.PreVoteReply, stranger, Canvasser}, {stream.PreVoteReply, n2, Candidate},
		{stream.VoteReply, stranger, Candidate}, {stream.PreVoteReply, n3, Candidate}, {stream.VoteReply, n3, Master},
	} {
		if e.Receive(facts, stream.Notice{Kind: step.kind, From: step.from, Term: 6, Granted: true}); e.State() != step.want {
			t.Fatalf("after %+v the state is %d", step, e.State())
		}
	}
}

func TestAJoinerStandsOnlyIfItBlocksACandidate(t *testing.T) {
	e, facts := voter()
	facts.Members.Members[0].Role = membership.Joining
	if e.Tick(facts); e.State() != Replica {
		t.Fatal("a joiner stands unasked")
	}
	e.Receive(facts, stream.Notice{Kind: stream.PreVoteRequest, From: n2, Term: 6, LastTerm: 3, LastVLSN: 20})
	facts.Now = e.Deadline()
	e.Tick(facts)
	for _, voter := range []stream.Peer{n2, n3} {
		if e.State() != Canvasser {
			t.Fatalf("before the pre-vote of %v the state is %d", voter.ID, e.State())
		}
		e.Receive(facts, stream.Notice{Kind: stream.PreVoteReply, From: voter, Term: 6, Granted: true})
	}
	if e.State() != Candidate {
		t.Errorf("with both voters' pre-votes the state is %d", e.State())
	}
}
