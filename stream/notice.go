package stream

import (
	"errors"
	"fmt"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// NoticeKind says what a notice is for.
type NoticeKind uint8

// The kinds of notice, numbered as on the wire.
const (
	// PreVoteRequest asks whether a vote in Term would be granted.
	PreVoteRequest NoticeKind = iota + 1
	PreVoteReply
	VoteRequest
	VoteReply
	// Announce is a master calling a member that has no stream.
	Announce
	// Seek asks who is master, and Hint answers.
	Seek
	Hint
	// HandOver tells a caught-up voter to stand at once.
	HandOver
	// Restoring tells the master that a network restore is making progress.
	Restoring
	// Superseded tells a member that its group was recovered without it.
	Superseded
)

// Notice is a message outside any stream.
type Notice struct {
	Kind     NoticeKind
	Group    GroupID
	From, To Peer
	Term     vlsn.Term
	// LastTerm and LastVLSN rank a candidate.
	LastTerm vlsn.Term
	LastVLSN vlsn.VLSN
	Granted  bool
	// Master is whom the sender takes for the master of Term, if anyone.
	Master Peer
}

// Proto returns the notice's wire form.
func (n Notice) Proto() *pb.Notice {
	return &pb.Notice{
		Kind: pb.Notice_Kind(n.Kind), Group: n.Group[:], From: n.From.Proto(), To: n.To.Proto(), Term: uint64(n.Term),
		LastTerm: uint64(n.LastTerm), LastVlsn: uint64(n.LastVLSN), Granted: n.Granted, Master: n.Master.Proto(),
	}
}

// DecodeNotice reads a notice's wire form.
func DecodeNotice(n *pb.Notice) (Notice, error) {
	if n.GetKind() < pb.Notice_Kind(PreVoteRequest) || n.GetKind() > pb.Notice_Kind(Superseded) {
		return Notice{}, fmt.Errorf("%w: a notice of kind %d", ErrProtocol, n.GetKind())
	}
	group, badGroup := decodeID(n.GetGroup())
	from, badFrom := DecodePeer(n.GetFrom())
	to, badTo := DecodePeer(n.GetTo())
	master, badMaster := DecodePeer(n.GetMaster())
	return Notice{
		Kind: NoticeKind(n.GetKind()), Group: group, From: from, To: to, Term: vlsn.Term(n.GetTerm()),
		LastTerm: vlsn.Term(n.GetLastTerm()), LastVLSN: vlsn.VLSN(n.GetLastVlsn()), Granted: n.GetGranted(), Master: master,
	}, errors.Join(badGroup, badFrom, badTo, badMaster)
}
