package host

import (
	"context"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	health "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"
)

// RegisterStandard offers gRPC's health and reflection services.
func (h *Host) RegisterStandard(server *grpc.Server, services ...string) {
	health.RegisterHealthServer(server, healthServer{host: h, services: services})
	reflection.Register(server)
}

// healthServer reports readiness, for the server as a whole and for the services that need a store.
type healthServer struct {
	health.UnimplementedHealthServer
	host     *Host
	services []string
}

func (h healthServer) state(name string) health.HealthCheckResponse_ServingStatus {
	switch {
	case name != "" && !slices.Contains(h.services, name):
		return health.HealthCheckResponse_SERVICE_UNKNOWN
	case h.host.Ready(ReadyLag) != nil || name != "" && h.host.node.Witness():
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
