package api

import (
	"errors"

	"google.golang.org/grpc/codes"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
)

// codec adds the directory's kinds of error to those of any cluster.
var codec = host.Codec{
	{Err: service.ErrInterrupted, Wire: pb.Error_KIND_INTERRUPTED, Code: codes.Aborted},
	{Err: service.ErrNoHistory, Wire: pb.Error_KIND_NO_HISTORY, Code: codes.OutOfRange},
	{Err: service.ErrClash, Wire: pb.Error_KIND_CLASH, Code: codes.FailedPrecondition},
}

func encodeError(err error) *pb.Error {
	if err == nil {
		return nil
	}
	out, _ := encodeWithCode(err)
	return out
}

func encodeWithCode(err error) (*pb.Error, codes.Code) {
	refusal, is := errors.AsType[*directory.Error](err)
	if !is {
		return codec.Encode(err)
	}
	out := &pb.Error{Kind: pb.Error_KIND_DIRECTORY, Message: host.ValidText(refusal.Message), Code: uint32(refusal.Code), Dn: host.ValidText(refusal.DN), MatchedDn: refusal.MatchedDN}
	if blamed, is := errors.AsType[*store.ChangeError](err); is {
		out.Change = new(uint32(blamed.Index))
	}
	if errors.Is(err, directory.ErrNoSuchEntry) {
		return out, codes.NotFound
	}
	return out, codes.InvalidArgument
}

func decodeError(e *pb.Error) error {
	if e.GetKind() != pb.Error_KIND_DIRECTORY {
		return codec.Decode(e)
	}
	refusal := &directory.Error{Code: directory.Code(e.GetCode()), DN: e.GetDn(), MatchedDN: e.GetMatchedDn(), Message: e.GetMessage()}
	if e.Change != nil {
		return &store.ChangeError{Index: int(e.GetChange()), Err: refusal}
	}
	return refusal
}

// toStatus returns the error that a handler gives to gRPC.
func toStatus(err error) error {
	if err == nil {
		return nil
	}
	detail, code := encodeWithCode(err)
	return host.Detailed(err, code, detail)
}

// fromStatus returns the error that a member answered with, or nil if the call
// failed without an answer.
func fromStatus(err error) error {
	if answer := host.Answer(err); answer != nil {
		return decodeError(answer)
	}
	return nil
}
