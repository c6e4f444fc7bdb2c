package api

import (
	"context"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service/doctor"
	"github.com/repnode/repnode/internal/service/ticket"
	pb "github.com/repnode/repnode/proto"
)

func (d directoryServer) Invite(ctx context.Context, request *pb.InviteRequest) (*pb.InviteResponse, error) {
	ctx, cancel := host.Early(ctx)
	defer cancel()
	path, expires, err := ticket.Invite(ctx, d.service, nil, request.GetDn(), micros(request.GetLifetimeMicros()))
	return &pb.InviteResponse{Path: path, ExpiresUnix: expires.Unix()}, toStatus(err)
}

func (a adminServer) Examine(ctx context.Context, _ *pb.ExamineRequest) (*pb.ExamineResponse, error) {
	findings, err := doctor.Examine(ctx, a.service)
	return &pb.ExamineResponse{Findings: findings}, toStatus(err)
}
