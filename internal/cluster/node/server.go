package node

import (
	"bytes"
	"context"
	"errors"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/repnode/repnode/internal/cluster/membership"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
)

// server answers the other nodes.
type server struct {
	pb.UnimplementedReplicationServer
	node *Node
}

func (s server) Follow(wire pb.Replication_FollowServer) error {
	ctx, done := context.WithCancel(wire.Context())
	defer done()
	if s.node.spawn(func() { s.node.accept(stream.Accept(wire, done)) }) {
		<-ctx.Done()
	}
	return nil
}

func (s server) Notify(_ context.Context, encoded *pb.Notice) (*pb.NotifyResponse, error) {
	notice, err := stream.DecodeNotice(encoded)
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	s.node.config.Endpoint.Heard(notice.From.Address)
	s.node.step(func(now time.Duration) { s.node.core.Notice(now, notice) })
	return &pb.NotifyResponse{}, nil
}

func (s server) Identify(context.Context, *pb.IdentifyRequest) (*pb.IdentifyResponse, error) {
	if err := s.node.Err(); err != nil {
		return nil, status.Error(codes.Unavailable, err.Error())
	}
	own := s.node.Status()
	answer := &pb.IdentifyResponse{Self: own.Self.Proto(), Membership: own.Members.Proto(), Offer: own.Offer.Proto(), Ailing: own.Ailing(), Witness: s.node.Witness()}
	if own.Master.Known() {
		answer.Master = own.Master.Proto()
	}
	return answer, nil
}

func (s server) Join(ctx context.Context, request *pb.JoinRequest) (*pb.JoinResponse, error) {
	n, id := s.node, s.node.Group()
	peer, err := stream.DecodePeer(request.GetJoiner())
	if err != nil || !bytes.Equal(request.GetGroup(), id[:]) {
		return nil, status.Error(codes.InvalidArgument, "the request names no node, or another cluster")
	}
	// A founder whose disk was wiped hears from its old group within a timeout, and
	// stops. Until then it must not take members that were meant for that group.
	if n.founded && !n.config.Endpoint.Local() && time.Since(n.started) < min(n.config.Timeout, time.Second) {
		return nil, status.Error(codes.Unavailable, "the cluster has only just been founded")
	}
	joiner := membership.Member{Peer: peer, Role: membership.Joining, Witness: request.GetWitness()}
	if request.GetSecondary() {
		joiner.Role = membership.Secondary
	}
	var answer pb.JoinResponse
	err = n.settle(ctx, func(now time.Duration) error {
		err := n.core.Join(now, joiner, stream.DecodeOffer(request.GetOffer()))
		if members, _ := n.core.Members(); err == nil {
			answer.Membership, answer.Term = members.Encode(), uint64(n.core.Term())
		}
		return err
	})
	if errors.Is(err, membership.ErrRefused) {
		return nil, status.Error(codes.FailedPrecondition, err.Error())
	} else if err != nil {
		return nil, status.Error(codes.Unavailable, err.Error())
	}
	return &answer, nil
}

func (s server) Checkpoint(ctx context.Context, request *pb.CheckpointRequest) (*pb.Manifest, error) {
	return s.node.provider.Checkpoint(ctx, request)
}

func (s server) ReadFile(request *pb.ReadFileRequest, chunks pb.Replication_ReadFileServer) error {
	return s.node.provider.ReadFile(request, chunks.Send)
}
