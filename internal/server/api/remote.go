package api

import (
	"context"
	"errors"
	"fmt"
	"unicode/utf8"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// remote is the member at one address.
type remote struct {
	pool    *transport.Pool
	address string
	group   stream.GroupID
	// direct is set between members, so that a request is forwarded at most once.
	direct bool
}

// Peers returns the way from one member of a group to the others.
func Peers(pool *transport.Pool, group stream.GroupID) func(address string) service.Peer {
	return func(address string) service.Peer { return remote{pool, address, group, true} }
}

// call makes one unary call. Without an answer its error is service.ErrNotSent, or
// service.ErrUnknownOutcome if the request may have arrived.
func (r remote) call(do func(*grpc.ClientConn, grpc.CallOption) error) error {
	conn, err := r.pool.Conn(r.address)
	if err != nil {
		return worded{service.ErrNotSent, err.Error()}
	}
	// gRPC fills this in only once it has opened a stream for the call.
	var reached peer.Peer
	if err = do(conn, grpc.Peer(&reached)); err == nil {
		return nil
	}
	answer := fromStatus(err)
	switch {
	case r.direct && errors.Is(answer, node.ErrOtherGroup):
		return worded{service.ErrNotSent, answer.Error()}
	case answer != nil:
		return answer
	case status.Code(err) == codes.ResourceExhausted:
		return directory.ErrProtocol.Errorf("the request is too large: %s", status.Convert(err).Message())
	case reached.Addr == nil:
		return worded{service.ErrNotSent, r.pool.Explain(r.address, err).Error()}
	}
	return worded{service.ErrUnknownOutcome, r.pool.Explain(r.address, err).Error()}
}

func (r remote) Write(ctx context.Context, batch service.Batch) (outcomes []service.Outcome, err error) {
	if err := checkText(batch); err != nil {
		return nil, err
	}
	options := encodeOptions(batch)
	options.Group, options.Direct = r.group[:], r.direct
	request, err := marshalApply(options, batch.Transactions)
	if err != nil {
		return nil, directory.ErrProtocol.Errorf("the request cannot be encoded: %v", err)
	}
	err = r.call(func(conn *grpc.ClientConn, option grpc.CallOption) error {
		response := new(pb.ApplyResponse)
		err := conn.Invoke(ctx, pb.Directory_Apply_FullMethodName, verbatim(request), response, grpc.StaticMethod(), option)
		outcomes = each(response.GetOutcomes(), decodeOutcome)
		return err
	})
	return outcomes, err
}

func (r remote) Confirm(ctx context.Context) (v vlsn.VLSN, err error) {
	err = r.call(func(conn *grpc.ClientConn, option grpc.CallOption) error {
		response, err := pb.NewAdminClient(conn).Confirm(ctx, &pb.ConfirmRequest{Group: r.group[:]}, option)
		v = vlsn.VLSN(response.GetVlsn())
		return err
	})
	return v, err
}

func (r remote) ChangeMember(ctx context.Context, change service.MemberChange) error {
	request := &pb.ChangeMemberRequest{Action: pb.ChangeMemberRequest_Action(change.Action), Member: change.Member[:], Group: r.group[:], Direct: r.direct}
	return r.call(func(conn *grpc.ClientConn, option grpc.CallOption) error {
		_, err := pb.NewAdminClient(conn).ChangeMember(ctx, request, option)
		return err
	})
}

func (r remote) LocalStatus(ctx context.Context) (*pb.GroupStatus, error) { return r.status(ctx, true) }

func (r remote) status(ctx context.Context, local bool) (status *pb.GroupStatus, err error) {
	err = r.call(func(conn *grpc.ClientConn, option grpc.CallOption) (err error) {
		status, err = pb.NewAdminClient(conn).GetStatus(ctx, &pb.GetStatusRequest{Local: local}, option)
		return err
	})
	return status, err
}

// checkText refuses names that are not UTF-8. gRPC would fail to encode them, in a
// way that looks like a lost connection, and the master would refuse them anyway.
func checkText(batch service.Batch) error {
	if !utf8.ValidString(batch.Author) {
		return directory.ErrInvalidDN.Errorf("the author %.200q is not UTF-8", batch.Author)
	}
	for _, t := range batch.Transactions {
		if t.Config != nil {
			if _, err := proto.Marshal(t.Config); err != nil {
				return directory.ErrInvalidSyntax.Errorf("the setting holds text that is not UTF-8")
			}
		}
		for i, c := range t.Changes {
			refuse := func(code directory.Code, text string) error {
				return &store.ChangeError{Index: i, Err: &directory.Error{Code: code, Message: fmt.Sprintf("%.200q is not UTF-8", text)}}
			}
			for _, name := range [...]string{c.DN, c.NewRDN, c.NewParent} {
				if !utf8.ValidString(name) {
					return refuse(directory.ErrInvalidDN, name)
				}
			}
			if !utf8.ValidString(c.Condition) {
				return refuse(directory.ErrInvalidFilter, c.Condition)
			}
			for _, a := range c.Attributes {
				if !utf8.ValidString(a.Name) {
					return refuse(directory.ErrUnknownAttribute, a.Name)
				}
			}
			for _, m := range c.Mods {
				if !utf8.ValidString(m.Name) {
					return refuse(directory.ErrUnknownAttribute, m.Name)
				}
			}
		}
	}
	return nil
}
