package api

import (
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
)

// kinds pairs each error with its form on the wire. Doubt comes first: an error that
// is in doubt must never pass for one that wrote nothing.
var kinds = []struct {
	err  error
	kind pb.Error_Kind
	code codes.Code
}{
	{service.ErrUnknownOutcome, pb.Error_KIND_UNKNOWN_OUTCOME, codes.Unknown},
	{service.ErrNoMaster, pb.Error_KIND_NO_MASTER, codes.Unavailable},
	{node.ErrNotMaster, pb.Error_KIND_NOT_MASTER, codes.Unavailable},
	{service.ErrStopped, pb.Error_KIND_STOPPED, codes.Unavailable},
	{service.ErrRolledBack, pb.Error_KIND_ROLLED_BACK, codes.FailedPrecondition},
	{node.ErrOtherGroup, pb.Error_KIND_OTHER_GROUP, codes.FailedPrecondition},
	{service.ErrTrimmed, pb.Error_KIND_TRIMMED, codes.OutOfRange},
	{membership.ErrRefused, pb.Error_KIND_REFUSED, codes.FailedPrecondition},
	{service.ErrBehind, pb.Error_KIND_BEHIND, codes.Unavailable},
	{service.ErrInterrupted, pb.Error_KIND_INTERRUPTED, codes.Aborted},
	{service.ErrBadToken, pb.Error_KIND_BAD_TOKEN, codes.InvalidArgument},
	{service.ErrNoHistory, pb.Error_KIND_NO_HISTORY, codes.OutOfRange},
	{service.ErrClash, pb.Error_KIND_CLASH, codes.FailedPrecondition},
}

func encodeError(err error) *pb.Error {
	if err == nil {
		return nil
	}
	if refusal, is := errors.AsType[*directory.Error](err); is {
		out := &pb.Error{Kind: pb.Error_KIND_DIRECTORY, Message: service.ValidText(refusal.Message), Code: uint32(refusal.Code), Dn: service.ValidText(refusal.DN), MatchedDn: refusal.MatchedDN}
		if blamed, is := errors.AsType[*store.ChangeError](err); is {
			out.Change = new(uint32(blamed.Index))
		}
		return out
	}
	out := &pb.Error{Message: service.ValidText(err.Error())}
	for _, k := range kinds {
		if errors.Is(err, k.err) {
			out.Kind = k.kind
			break
		}
	}
	return out
}

func decodeError(e *pb.Error) error {
	if e.GetKind() == pb.Error_KIND_DIRECTORY {
		refusal := &directory.Error{Code: directory.Code(e.GetCode()), DN: e.GetDn(), MatchedDN: e.GetMatchedDn(), Message: e.GetMessage()}
		if e.Change != nil {
			return &store.ChangeError{Index: int(e.GetChange()), Err: refusal}
		}
		return refusal
	}
	out := worded{text: e.GetMessage()}
	for _, k := range kinds {
		if k.kind == e.GetKind() {
			out.kind = k.err
		}
	}
	return out
}

// worded is an error of a known kind, in words of its own.
type worded struct {
	kind error
	text string
}

func (e worded) Error() string { return e.text }
func (e worded) Unwrap() error { return e.kind }

// toStatus returns the error that a handler gives to gRPC.
func toStatus(err error) error {
	if err == nil {
		return nil
	}
	detail, code := encodeError(err), codes.Internal
	if detail.GetKind() == pb.Error_KIND_DIRECTORY {
		code = codes.InvalidArgument
	}
	if errors.Is(err, directory.ErrNoSuchEntry) {
		code = codes.NotFound
	}
	for _, k := range kinds {
		if k.kind == detail.GetKind() {
			code = k.code
		}
	}
	detailed, failure := status.New(code, service.ValidText(err.Error())).WithDetails(detail)
	if failure != nil {
		return status.Error(code, service.ValidText(err.Error()))
	}
	return detailed.Err()
}

// fromStatus returns the error that a member answered with, or nil if the call
// failed without an answer.
func fromStatus(err error) error {
	for _, detail := range status.Convert(err).Details() {
		if e, is := detail.(*pb.Error); is {
			return decodeError(e)
		}
	}
	return nil
}
