package host

import (
	"context"
	"fmt"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/repnode/repnode/internal/cluster/transport"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Remote is the member at one address.
type Remote struct {
	Pool    *transport.Pool
	Address string
	Group   stream.GroupID
	// Direct is set between members, so that a request is forwarded at most once. Where only a master
	// can answer, any other member then returns node.ErrNotMaster.
	Direct bool
}

// Remote returns the way from this member to another.
func (h *Host) Remote(address string) Remote { return Remote{h.pool, address, h.Group(), true} }

// Call makes one unary call, and has decode read an error that is answered. Without an answer its
// error is ErrTooLarge, ErrNotSent, or ErrUnknownOutcome if the request may have arrived.
func (r Remote) Call(decode func(*pb.Error) error, do func(*grpc.ClientConn, grpc.CallOption) error) error {
	conn, err := r.Pool.Conn(r.Address)
	if err != nil {
		return flat(ErrNotSent, err)
	}
	// gRPC fills this in only once it has opened a stream for the call.
	var reached peer.Peer
	if err = do(conn, grpc.Peer(&reached)); err == nil {
		return nil
	}
	switch answer := Answer(err); {
	case r.Direct && answer.GetKind() == pb.Error_KIND_OTHER_GROUP:
		return flat(ErrNotSent, decode(answer))
	case answer != nil:
		return decode(answer)
	case status.Code(err) == codes.ResourceExhausted:
		return fmt.Errorf("%w: %s", ErrTooLarge, status.Convert(err).Message())
	case reached.Addr == nil:
		return flat(ErrNotSent, r.Pool.Explain(r.Address, err))
	}
	return flat(ErrUnknownOutcome, r.Pool.Explain(r.Address, err))
}

// Confirm is Host.Confirm.
func (r Remote) Confirm(ctx context.Context) (v vlsn.VLSN, err error) {
	err = r.Call(Codec{}.Decode, func(conn *grpc.ClientConn, option grpc.CallOption) error {
		response, err := pb.NewAdminClient(conn).Confirm(ctx, &pb.ConfirmRequest{Group: r.Group[:]}, option)
		v = vlsn.VLSN(response.GetVlsn())
		return err
	})
	return v, err
}

// ChangeMember is Host.ChangeMember.
func (r Remote) ChangeMember(ctx context.Context, change MemberChange) error {
	request := &pb.ChangeMemberRequest{Action: pb.ChangeMemberRequest_Action(change.Action), Member: change.Member[:], Group: r.Group[:], Direct: r.Direct}
	return r.Call(Codec{}.Decode, func(conn *grpc.ClientConn, option grpc.CallOption) error {
		_, err := pb.NewAdminClient(conn).ChangeMember(ctx, request, option)
		return err
	})
}

// LocalStatus is Host.LocalStatus.
func (r Remote) LocalStatus(ctx context.Context) (*pb.GroupStatus, error) { return r.status(ctx, true) }

// Status is Host.Status.
func (r Remote) Status(ctx context.Context) (*pb.GroupStatus, error) { return r.status(ctx, false) }

func (r Remote) status(ctx context.Context, local bool) (status *pb.GroupStatus, err error) {
	err = r.Call(Codec{}.Decode, func(conn *grpc.ClientConn, option grpc.CallOption) (err error) {
		status, err = pb.NewAdminClient(conn).GetStatus(ctx, &pb.GetStatusRequest{Local: local}, option)
		return err
	})
	return status, err
}
