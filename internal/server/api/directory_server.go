package api

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// Register offers a service on a gRPC server.
func Register(server grpc.ServiceRegistrar, s *service.Service) {
	d := directoryServer{service: s}
	server.RegisterService(directoryService(d), d)
	pb.RegisterAdminServer(server, adminServer{host.AdminServer{Host: s.Host}, s})
}

type directoryServer struct {
	pb.UnimplementedDirectoryServer
	service *service.Service
}

// apply is Apply for a request whose first transactions have been decoded already.
func (d directoryServer) apply(ctx context.Context, request *pb.ApplyRequest, first []service.Transaction) (*pb.ApplyResponse, error) {
	batch, err := decodeBatch(request, first)
	if err = cmp.Or(err, d.service.CheckGroup(request.GetGroup())); err != nil {
		return nil, toStatus(err)
	}
	ctx, cancel := host.Early(ctx)
	defer cancel()
	write := d.service.WriteDirect
	if !request.GetDirect() {
		write, batch.Origin = d.service.Write, originOf(ctx, batch.Origin)
	}
	outcomes, err := write(ctx, batch)
	return &pb.ApplyResponse{Outcomes: each(outcomes, encodeOutcome)}, toStatus(err)
}

func (d directoryServer) view(ctx context.Context, wanted *pb.Consistency, at *pb.Moment) (*store.View, error) {
	consistency, err := decodeConsistency(wanted, at)
	if err != nil {
		return nil, err
	}
	ctx, cancel := host.Early(ctx)
	defer cancel()
	return d.service.View(ctx, consistency)
}

func (d directoryServer) Search(request *pb.SearchRequest, out pb.Directory_SearchServer) error {
	query := directory.Query{Base: request.GetBase(), Scope: directory.Scope(small(request.GetScope())), Filter: request.GetFilter(), Attributes: request.GetAttributes()}
	if query.Scope > directory.ScopeBase {
		return toStatus(directory.ErrProtocol.Errorf("unknown scope %d", request.GetScope()))
	}
	view, err := d.view(out.Context(), request.GetConsistency(), request.GetAt())
	if err != nil {
		return toStatus(err)
	}
	defer view.Close()
	return toStatus(d.service.ReadError(sendEntries(d.service.Search(out.Context(), view, query, "gRPC"), out.Send)))
}

func (d directoryServer) Export(request *pb.ExportRequest, out pb.Directory_ExportServer) error {
	view, err := d.view(out.Context(), request.GetConsistency(), request.GetAt())
	if err != nil {
		return toStatus(err)
	}
	defer view.Close()
	return toStatus(d.service.ReadError(sendEntries(view.Export(out.Context()), out.Send)))
}

func sendEntries(entries iter.Seq2[directory.Entry, error], send func(*pb.Entries) error) error {
	chunk, size := &pb.Entries{}, 0
	for entry, err := range entries {
		if err != nil {
			return err
		}
		encoded := encodeEntry(entry)
		chunk.Entries = append(chunk.Entries, encoded)
		if size += proto.Size(encoded); size >= host.ChunkBytes {
			if err := send(chunk); err != nil {
				return err
			}
			chunk, size = &pb.Entries{}, 0
		}
	}
	if len(chunk.GetEntries()) == 0 {
		return nil
	}
	return send(chunk)
}

func (d directoryServer) Watch(request *pb.WatchRequest, out pb.Directory_WatchServer) error {
	after, err := host.ParseToken(request.GetAfter())
	if request.GetAfter() == "" && request.SinceUnixMicros != nil {
		after, err = d.service.TokenBefore(out.Context(), time.UnixMicro(request.GetSinceUnixMicros()))
	}
	if err != nil {
		return toStatus(err)
	}
	ctx, cancel := context.WithCancel(out.Context())
	var guard sync.WaitGroup
	defer guard.Wait()
	defer cancel()
	if limit := micros(request.GetCutOffMicros()); limit > 0 {
		guard.Go(func() {
			d.service.AwaitCutOff(ctx, limit)
			cancel()
		})
	}
	for event, err := range d.service.Watch(ctx, after, request.GetBase()) {
		if err != nil && ctx.Err() != nil {
			err = fmt.Errorf("%w: it hears from no master", host.ErrBehind)
		}
		if err == nil {
			err = out.Send(encodeEvent(event))
		}
		if err != nil {
			return toStatus(err)
		}
	}
	return nil
}

func (d directoryServer) GetSettings(ctx context.Context, request *pb.GetSettingsRequest) (*pb.Settings, error) {
	view, err := d.view(ctx, request.GetConsistency(), nil)
	if err != nil {
		return nil, toStatus(err)
	}
	defer view.Close()
	settings := d.service.Settings(view)
	settings.Schema = catalog.Definitions(view.Schema().UserDefinitions())
	return settings, nil
}

func (d directoryServer) CheckAccess(ctx context.Context, request *pb.CheckAccessRequest) (*pb.CheckAccessResponse, error) {
	response, err := d.service.CheckAccess(ctx, request.GetClient(), request.GetDn(), request.GetAttribute())
	return response, toStatus(err)
}

func (d directoryServer) ListDuplicates(ctx context.Context, _ *pb.ListDuplicatesRequest) (*pb.ListDuplicatesResponse, error) {
	response, err := d.service.Duplicates(ctx)
	return response, toStatus(err)
}
