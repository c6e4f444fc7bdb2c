package api

import (
	"context"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	health "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

// RegisterStandard offers gRPC's health and reflection services.
func RegisterStandard(server *grpc.Server, s *service.Service) {
	health.RegisterHealthServer(server, healthServer{service: s})
	reflection.Register(server)
}

// healthServer reports readiness, for the server as a whole and for its Directory service.
type healthServer struct {
	health.UnimplementedHealthServer
	service *service.Service
}

func (h healthServer) state(name string) health.HealthCheckResponse_ServingStatus {
	switch {
	case name != "" && name != pb.Directory_ServiceDesc.ServiceName:
		return health.HealthCheckResponse_SERVICE_UNKNOWN
	case h.service.Ready(service.ReadyLag) != nil:
		return health.HealthCheckResponse_NOT_SERVING
	}
	return health.HealthCheckResponse_SERVING
}

func (h healthServer) Check(_ context.Context, request *health.HealthCheckRequest) (*health.HealthCheckResponse, error) {
	state := h.state(request.GetService())
	if state == health.HealthCheckResponse_SERVICE_UNKNOWN {
		return nil, status.Error(codes.NotFound, "unknown service")
	}
	return &health.HealthCheckResponse{Status: state}, nil
}

func (h healthServer) Watch(request *health.HealthCheckRequest, out health.Health_WatchServer) error {
	for told := health.HealthCheckResponse_UNKNOWN; ; {
		if state := h.state(request.GetService()); state != told {
			if err := out.Send(&health.HealthCheckResponse{Status: state}); err != nil {
				return err
			}
			told = state
		}
		select {
		case <-time.After(time.Second):
		case <-out.Context().Done():
			return nil
		}
	}
}
