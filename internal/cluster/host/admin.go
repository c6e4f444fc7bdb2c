package host

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/repnode/repnode/internal/cluster/node"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
)

// AdminServer is the part of the Admin service that any cluster has.
type AdminServer struct {
	pb.UnimplementedAdminServer
	Host *Host
}

var toStatus = Codec{}.Status

// Early ends a little before ctx does, so that the caller gets our verdict, which
// may be "nothing was written", rather than its own timeout, which is always a doubt.
func Early(ctx context.Context) (context.Context, context.CancelFunc) {
	deadline, limited := ctx.Deadline()
	if !limited {
		return ctx, func() {}
	}
	return context.WithDeadline(ctx, deadline.Add(-min(time.Until(deadline)/10, 250*time.Millisecond)))
}

// CheckGroup refuses a request that is meant for another group. One that names none is meant for any.
func (h *Host) CheckGroup(want []byte) error {
	if own := h.Group(); len(want) > 0 && !bytes.Equal(want, own[:]) {
		return fmt.Errorf("the node reached %w (%s) than the one meant (%x)", node.ErrOtherGroup, own, want)
	}
	return nil
}

// GetStatus answers for the group, or for this member alone.
func (a AdminServer) GetStatus(ctx context.Context, request *pb.GetStatusRequest) (status *pb.GroupStatus, err error) {
	if request.GetLocal() {
		status, err = a.Host.LocalStatus()
	} else {
		ctx, cancel := Early(ctx)
		defer cancel()
		status, err = a.Host.Status(ctx)
	}
	return status, toStatus(err)
}

// ChangeMember removes a member, or makes it master.
func (a AdminServer) ChangeMember(ctx context.Context, request *pb.ChangeMemberRequest) (*pb.ChangeMemberResponse, error) {
	if err := a.Host.CheckGroup(request.GetGroup()); err != nil {
		return nil, toStatus(err)
	}
	if n := len(request.GetMember()); n != len(stream.MemberID{}) {
		// The first release answered this with LDAP's protocolError.
		text := fmt.Sprintf("a node ID of %d bytes, not 16", n)
		return nil, Detailed(errors.New(text), codes.InvalidArgument, &pb.Error{Kind: pb.Error_KIND_DIRECTORY, Message: text, Code: 2})
	}
	ctx, cancel := Early(ctx)
	defer cancel()
	change := a.Host.ChangeMember
	if request.GetDirect() {
		change = a.Host.ChangeMemberDirect
	}
	action := MemberAction(min(uint32(request.GetAction()), math.MaxUint8))
	return &pb.ChangeMemberResponse{}, toStatus(change(ctx, MemberChange{Action: action, Member: stream.MemberID(request.GetMember())}))
}

// Confirm proves that this member is master.
func (a AdminServer) Confirm(ctx context.Context, request *pb.ConfirmRequest) (*pb.ConfirmResponse, error) {
	if err := a.Host.CheckGroup(request.GetGroup()); err != nil {
		return nil, toStatus(err)
	}
	v, err := a.Host.Confirm(ctx)
	return &pb.ConfirmResponse{Vlsn: uint64(v)}, toStatus(err)
}

// Lost streams what this member has rolled back.
func (a AdminServer) Lost(_ *pb.LostRequest, out pb.Admin_LostServer) error {
	return toStatus(SendChunks(out, a.Host.node.Folder().CopyLost))
}

// NoteBackup remembers the time.
func (a AdminServer) NoteBackup(context.Context, *pb.NoteBackupRequest) (*pb.NoteBackupResponse, error) {
	return new(pb.NoteBackupResponse), toStatus(a.Host.node.Folder().NoteBackup(time.Now()))
}

// ChunkBytes is about how much one message of a stream carries.
const ChunkBytes = 128 << 10

// SendChunks streams what fill writes.
func SendChunks(out grpc.ServerStreamingServer[pb.FileChunk], fill func(io.Writer) error) error {
	w := bufio.NewWriterSize(chunkWriter{out}, ChunkBytes)
	if err := fill(w); err != nil {
		return err
	}
	return w.Flush()
}

type chunkWriter struct {
	out grpc.ServerStreamingServer[pb.FileChunk]
}

func (w chunkWriter) Write(p []byte) (int, error) {
	return len(p), w.out.Send(&pb.FileChunk{Data: bytes.Clone(p)})
}
