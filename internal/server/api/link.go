package api

import (
	"bufio"
	"context"
	"io"

	"google.golang.org/grpc"

	pb "github.com/repnode/repnode/proto"
)

func (a adminServer) Conflicts(_ *pb.ConflictsRequest, out pb.Admin_ConflictsServer) error {
	w := bufio.NewWriterSize(chunkWriter{out}, chunkBytes)
	if err := a.service.WriteConflicts(out.Context(), w); err != nil {
		return toStatus(err)
	}
	return toStatus(w.Flush())
}

// Conflicts writes the versions that have lost a conflict between groups to w, as LDIF.
func (c *Client) Conflicts(ctx context.Context, w io.Writer) error {
	return c.receiveFile(ctx, w, func(ctx context.Context, conn *grpc.ClientConn) (grpc.ServerStreamingClient[pb.FileChunk], error) {
		return pb.NewAdminClient(conn).Conflicts(ctx, &pb.ConflictsRequest{})
	})
}
