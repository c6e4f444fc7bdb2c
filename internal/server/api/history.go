package api

import (
	"cmp"
	"context"
	"time"

	"google.golang.org/grpc/peer"
	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

func encodeMoment(m service.Moment) *pb.Moment {
	switch {
	case m.IsZero():
		return nil
	case m.Time.IsZero():
		return &pb.Moment{Point: &pb.Moment_Token{Token: m.Token.String()}}
	}
	return &pb.Moment{Point: &pb.Moment_UnixMicros{UnixMicros: m.Time.UnixMicro()}}
}

func decodeMoment(m *pb.Moment) (out service.Moment, err error) {
	switch point := m.GetPoint().(type) {
	case *pb.Moment_UnixMicros:
		out.Time = time.UnixMicro(point.UnixMicros)
	case *pb.Moment_Token:
		// An empty token must not silently turn into the present.
		if out.Token, err = host.ParseToken(point.Token); point.Token == "" {
			err = host.ErrBadToken
		}
	}
	return out, err
}

func encodeFilter(f service.HistoryFilter) *pb.HistoryFilter {
	return &pb.HistoryFilter{Since: encodeMoment(f.Since), Until: encodeMoment(f.Until), By: f.By, Base: f.Base}
}

func decodeFilter(f *pb.HistoryFilter) (service.HistoryFilter, error) {
	since, errSince := decodeMoment(f.GetSince())
	until, errUntil := decodeMoment(f.GetUntil())
	return service.HistoryFilter{Since: since, Until: until, By: f.GetBy(), Base: f.GetBase()}, cmp.Or(errSince, errUntil)
}

// originOf returns what a caller says of itself, with its address.
func originOf(ctx context.Context, claimed string) string {
	const longest = 200
	origin := cmp.Or(host.ValidText(claimed[:min(len(claimed), longest)]), "gRPC")
	if caller, known := peer.FromContext(ctx); known {
		origin += " from " + caller.Addr.String()
	}
	return origin
}

func (d directoryServer) History(request *pb.HistoryRequest, out pb.Directory_HistoryServer) error {
	filter, err := decodeFilter(request.GetFilter())
	consistency, badLevel := decodeConsistency(request.GetConsistency(), nil)
	if err = cmp.Or(err, badLevel); err != nil {
		return toStatus(err)
	}
	chunk, size := new(pb.HistoryResponse), 0
	for part, err := range d.service.History(out.Context(), request.GetEntry(), filter, consistency) {
		if err != nil {
			return toStatus(err)
		}
		chunk.Start, chunk.Revisions = part.Start, append(chunk.Revisions, part.Revisions...)
		if size += proto.Size(part); size >= host.ChunkBytes || part.Start != nil {
			if err := out.Send(chunk); err != nil {
				return err
			}
			chunk, size = new(pb.HistoryResponse), 0
		}
	}
	return out.Send(chunk)
}

func (d directoryServer) Forget(ctx context.Context, request *pb.ForgetRequest) (*pb.ForgetResponse, error) {
	ctx, cancel := host.Early(ctx)
	defer cancel()
	response, err := d.service.Forget(ctx, request.GetEntry(), service.Batch{Author: request.GetAuthor(), Origin: originOf(ctx, request.GetOrigin())})
	return response, toStatus(err)
}

func (d directoryServer) Undo(request *pb.UndoRequest, out pb.Directory_UndoServer) (err error) {
	r := service.UndoRequest{
		Undelete: request.GetUndelete(), Apply: request.GetApply(), KeepGoing: request.GetKeepGoing(),
		Author: request.GetAuthor(), Origin: originOf(out.Context(), request.GetOrigin()), Patience: micros(request.GetWaitMicros()),
	}
	r.Filter, err = decodeFilter(request.GetFilter())
	for _, text := range request.GetTokens() {
		token, bad := host.ParseToken(text)
		r.Tokens, err = append(r.Tokens, token), cmp.Or(err, bad)
	}
	if err != nil {
		return toStatus(err)
	}
	return toStatus(d.service.Undo(out.Context(), r, func(report service.UndoReport) error { return sendReport(report, out.Send) }))
}

// sendReport sends a report in as many messages as its steps and clashes take.
func sendReport(r service.UndoReport, send func(*pb.UndoResponse) error) error {
	chunk, size := &pb.UndoResponse{Start: r.Start, Notes: r.Notes, Token: r.Token.String()}, 0
	for {
		chunk.Total, chunk.Made = uint64(r.Total), uint64(r.Made)
		for ; size < host.ChunkBytes && len(r.Clashes) > 0; r.Clashes = r.Clashes[1:] {
			chunk.Clashes, size = append(chunk.Clashes, r.Clashes[0]), size+proto.Size(r.Clashes[0])
		}
		for ; size < host.ChunkBytes && len(r.Steps) > 0; r.Steps = r.Steps[1:] {
			step := encodeStep(r.Steps[0])
			chunk.Steps, size = append(chunk.Steps, step), size+proto.Size(step)
		}
		if err := send(chunk); err != nil || len(r.Clashes)+len(r.Steps) == 0 {
			return err
		}
		chunk, size = new(pb.UndoResponse), 0
	}
}

func encodeStep(s service.UndoStep) *pb.UndoResponse_Step {
	if s.Op == 0 {
		return &pb.UndoResponse_Step{Access: &s.Access, Undoes: s.Undoes.String()}
	}
	return &pb.UndoResponse_Step{Change: encodeChange(s.Change), Hidden: s.Hidden, Undoes: s.Undoes.String()}
}
