package api

import (
	"context"
	"io"

	"google.golang.org/grpc"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/link/verify"
	pb "github.com/repnode/repnode/proto"
)

func (a adminServer) Conflicts(_ *pb.ConflictsRequest, out pb.Admin_ConflictsServer) error {
	return toStatus(host.SendChunks(out, func(w io.Writer) error { return a.service.WriteConflicts(out.Context(), w) }))
}

// Conflicts writes the versions that have lost a conflict between groups to w, as LDIF.
func (c *Client) Conflicts(ctx context.Context, w io.Writer) error {
	return c.receiveFile(ctx, w, func(ctx context.Context, conn *grpc.ClientConn) (grpc.ServerStreamingClient[pb.FileChunk], error) {
		return pb.NewAdminClient(conn).Conflicts(ctx, &pb.ConflictsRequest{})
	})
}

func (a adminServer) VerifyLink(request *pb.VerifyLinkRequest, out pb.Admin_VerifyLinkServer) error {
	return toStatus(verify.Link(out.Context(), a.service, request.GetName(), out.Send))
}

// VerifyLink has the member reached compare a link's entries with its provider's.
func (c *Client) VerifyLink(ctx context.Context, name string, take func(*VerifyLinkResponse)) error {
	return receive(ctx, c, func(ctx context.Context, conn *grpc.ClientConn) (grpc.ServerStreamingClient[pb.VerifyLinkResponse], error) {
		return pb.NewAdminClient(conn).VerifyLink(ctx, &pb.VerifyLinkRequest{Name: name})
	}, func(response *pb.VerifyLinkResponse) bool {
		take(response)
		return true
	})
}
