package api

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// holdStill is the longest that an audit may keep a member from applying.
const holdStill = 3 * time.Second

type adminServer struct {
	pb.UnimplementedAdminServer
	service *service.Service
}

func (a adminServer) GetStatus(ctx context.Context, request *pb.GetStatusRequest) (status *pb.GroupStatus, err error) {
	if request.GetLocal() {
		status, err = a.service.LocalStatus()
	} else {
		ctx, cancel := early(ctx)
		defer cancel()
		status, err = a.service.Status(ctx)
	}
	return status, toStatus(err)
}

func (a adminServer) ChangeMember(ctx context.Context, request *pb.ChangeMemberRequest) (*pb.ChangeMemberResponse, error) {
	if err := checkGroup(a.service, request.GetGroup()); err != nil {
		return nil, toStatus(err)
	}
	if n := len(request.GetMember()); n != len(stream.MemberID{}) {
		return nil, toStatus(directory.ErrProtocol.Errorf("a member ID of %d bytes, not 16", n))
	}
	ctx, cancel := early(ctx)
	defer cancel()
	change := a.service.ChangeMember
	if request.GetDirect() {
		change = a.service.ChangeMemberDirect
	}
	err := change(ctx, service.MemberChange{Action: service.MemberAction(small(request.GetAction())), Member: stream.MemberID(request.GetMember())})
	return &pb.ChangeMemberResponse{}, toStatus(err)
}

func (a adminServer) Confirm(ctx context.Context, request *pb.ConfirmRequest) (*pb.ConfirmResponse, error) {
	if err := checkGroup(a.service, request.GetGroup()); err != nil {
		return nil, toStatus(err)
	}
	v, err := a.service.Confirm(ctx)
	return &pb.ConfirmResponse{Vlsn: uint64(v)}, toStatus(err)
}

func (a adminServer) Lost(_ *pb.LostRequest, out pb.Admin_LostServer) error {
	w := bufio.NewWriterSize(chunkWriter{out}, chunkBytes)
	if err := a.service.Node().Folder().CopyLost(w); err != nil {
		return toStatus(err)
	}
	return toStatus(w.Flush())
}

type chunkWriter struct{ out pb.Admin_LostServer }

func (w chunkWriter) Write(p []byte) (int, error) {
	return len(p), w.out.Send(&pb.FileChunk{Data: bytes.Clone(p)})
}

func (a adminServer) Audit(wire pb.Admin_AuditServer) error {
	view, err := a.auditView(wire)
	if err != nil {
		return toStatus(a.service.ReadError(err))
	}
	defer view.Close()
	if err := audit(wire, view); err != nil {
		return toStatus(a.service.ReadError(err))
	}
	// The digests have read neither the log, nor what pebble has cached or will never ask for.
	if err = a.service.Node().Scan(wire.Context()); errors.Is(err, node.ErrRepairing) {
		return wire.Send(&pb.AuditResponse{Problems: []string{service.ValidText(err.Error())}})
	}
	return toStatus(a.service.ReadError(err))
}

// auditView returns the view at the VLSN that the caller picks, having heard every member's.
func (a adminServer) auditView(wire pb.Admin_AuditServer) (view *store.View, err error) {
	ctx, cancel := context.WithTimeout(wire.Context(), holdStill)
	defer cancel()
	err = a.service.Node().AtVLSN(ctx, func(applied vlsn.VLSN) (vlsn.VLSN, error) {
		if err := wire.Send(&pb.AuditResponse{AppliedVlsn: uint64(applied)}); err != nil {
			return 0, err
		}
		// Recv cannot be called off, but it returns as soon as this handler does.
		picked := make(chan *pb.AuditRequest, 1)
		go func() {
			request, _ := wire.Recv()
			picked <- request
		}()
		select {
		case request := <-picked:
			return vlsn.VLSN(request.GetVlsn()), nil
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}, func(at node.Store) (err error) {
		view, err = at.(*store.Store).View()
		return err
	})
	return view, err
}

func audit(wire pb.Admin_AuditServer, view *store.View) error {
	const digestsPerChunk = 1024
	chunk := &pb.AuditResponse{}
	for digest, err := range view.Digests(wire.Context()) {
		if err != nil {
			return err
		}
		chunk.Digests = append(chunk.Digests, &pb.AuditResponse_Digest{Key: digest.Key, Name: service.ValidText(digest.Name), Sum: digest.Sum[:]})
		if len(chunk.GetDigests()) == digestsPerChunk {
			if err := wire.Send(chunk); err != nil {
				return err
			}
			chunk = &pb.AuditResponse{}
		}
	}
	problems, err := view.CheckIndexes(wire.Context())
	if err != nil {
		return err
	}
	chunk.Problems = each(problems, service.ValidText)
	return wire.Send(chunk)
}
