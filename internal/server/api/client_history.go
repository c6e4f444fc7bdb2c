package api

import (
	"cmp"
	"context"
	"errors"

	"google.golang.org/grpc"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

// errTooOld is the answer of a member that lacks a call, or would overlook a part of it.
var errTooOld = errors.New("the node reached is too old for this; upgrade it")

// requireLevels fails with errTooOld if the member in use is of the first release.
func (c *Client) requireLevels(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	r, _ := c.member()
	status, err := r.LocalStatus(ctx)
	if err == nil && !service.KnowsLevels(status) {
		return errTooOld
	}
	return err
}

// History hands take the parts of the history.
func (c *Client) History(ctx context.Context, entry string, f service.HistoryFilter, consistency service.Consistency, take func(*pb.HistoryResponse) error) (failure error) {
	request := &pb.HistoryRequest{Entry: entry, Filter: encodeFilter(f), Consistency: encodeConsistency(consistency, c.timeout)}
	err := read(ctx, c, func(ctx context.Context, conn *grpc.ClientConn) (grpc.ServerStreamingClient[pb.HistoryResponse], error) {
		return pb.NewDirectoryClient(conn).History(ctx, request, anySize)
	}, func(response *pb.HistoryResponse) bool {
		failure = take(response)
		return failure == nil
	})
	return cmp.Or(failure, err)
}

// Undo hands take the reports of an undo, of which a long one comes in several parts.
func (c *Client) Undo(ctx context.Context, r service.UndoRequest, take func(service.UndoReport) error) (failure error) {
	if c.mixed != nil {
		return c.mixed
	}
	request := &pb.UndoRequest{
		Tokens: each(r.Tokens, host.Token.String), Filter: encodeFilter(r.Filter), Undelete: r.Undelete, Apply: r.Apply, KeepGoing: r.KeepGoing,
		Author: r.Author, Origin: service.OwnOrigin(), WaitMicros: uint64(c.timeout.Microseconds()),
	}
	err := receive(ctx, c, func(ctx context.Context, conn *grpc.ClientConn) (grpc.ServerStreamingClient[pb.UndoResponse], error) {
		return pb.NewDirectoryClient(conn).Undo(ctx, request, anySize)
	}, func(response *pb.UndoResponse) bool {
		var report service.UndoReport
		if report, failure = decodeReport(response); failure == nil {
			failure = take(report)
		}
		return failure == nil
	})
	if err != nil && r.Apply && fromStatus(err) == nil && !errors.Is(c.Explain(err), errTooOld) {
		return host.Worded(host.ErrUnknownOutcome, errors.New(c.Explain(err).Error()+"; some or all of the undo may have been made, and the same command does the rest"))
	}
	return cmp.Or(failure, c.Explain(err))
}

func decodeReport(r *pb.UndoResponse) (report service.UndoReport, err error) {
	report = service.UndoReport{Start: r.GetStart(), Clashes: r.GetClashes(), Notes: r.GetNotes(), Total: int(r.GetTotal()), Made: int(r.GetMade())}
	report.Token, err = host.ParseToken(r.GetToken())
	for _, step := range r.GetSteps() {
		undoes, bad := host.ParseToken(step.GetUndoes())
		report.Steps = append(report.Steps, service.UndoStep{Change: decodeChange(step.GetChange()), Hidden: step.GetHidden(), Access: step.GetAccess(), Undoes: undoes})
		err = cmp.Or(err, bad)
	}
	return report, err
}

// Forget erases the past of an entry.
func (c *Client) Forget(ctx context.Context, entry string) (response *pb.ForgetResponse, err error) {
	if err := c.requireLevels(ctx); err != nil {
		return nil, err
	}
	err = c.change(ctx, c.timeout, func(ctx context.Context, r remote) error {
		return r.call(func(conn *grpc.ClientConn, option grpc.CallOption) (err error) {
			response, err = pb.NewDirectoryClient(conn).Forget(ctx, &pb.ForgetRequest{Entry: entry, Origin: service.OwnOrigin()}, option, anySize)
			return err
		})
	})
	return response, err
}
