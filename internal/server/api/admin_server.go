package api

import (
	"context"
	"errors"
	"time"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// holdStill is the longest that an audit may keep a member from applying.
const holdStill = 3 * time.Second

type adminServer struct {
	host.AdminServer
	service *service.Service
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
		return wire.Send(&pb.AuditResponse{Problems: []string{host.ValidText(err.Error())}})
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
		chunk.Digests = append(chunk.Digests, &pb.AuditResponse_Digest{Key: digest.Key, Name: host.ValidText(digest.Name), Sum: digest.Sum[:]})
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
	chunk.Problems = each(problems, host.ValidText)
	return wire.Send(chunk)
}
