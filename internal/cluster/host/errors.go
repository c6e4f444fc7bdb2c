package host

import (
	"errors"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/node"
	pb "github.com/repnode/repnode/proto"
)

// The errors that callers branch on.
var (
	ErrNoMaster       = errors.New("no master could be reached, and nothing was written")
	ErrUnknownOutcome = errors.New("the outcome is unknown: the write may or may not take effect")
	ErrRolledBack     = errors.New("the token's transaction was rolled back")
	ErrBadToken       = errors.New("not a commit token")
	ErrTrimmed        = errors.New("that position has been trimmed from the log")
	ErrBehind         = errors.New("this node is not as fresh as the read demands")
	ErrStopped        = errors.New("the node has stopped")
	// ErrNotSent marks a call that provably never reached its peer.
	ErrNotSent = errors.New("not sent")
	// ErrTooLarge marks a call that its peer would not read.
	ErrTooLarge = errors.New("the request is too large")
	// errWitness is an ErrBehind, so that a client tries another member.
	errWitness = Worded(ErrBehind, node.ErrWitness)
)

// worded is an error of a known kind, in the words of another.
type worded struct{ kind, words error }

func (e worded) Error() string   { return e.words.Error() }
func (e worded) Unwrap() []error { return []error{e.kind, e.words} }

// Worded returns an error that reads like words, and is of the given kind too.
func Worded(kind, words error) error { return worded{kind, words} }

// flat keeps only an error's text.
func flat(kind, words error) error { return worded{kind, errors.New(words.Error())} }

// Kind pairs an error with its form on the wire.
type Kind struct {
	Err  error
	Wire pb.Error_Kind
	Code codes.Code
}

// kinds starts with doubt: an error that is in doubt must never pass for one that wrote nothing.
var kinds = []Kind{
	{ErrUnknownOutcome, pb.Error_KIND_UNKNOWN_OUTCOME, codes.Unknown},
	{ErrNoMaster, pb.Error_KIND_NO_MASTER, codes.Unavailable},
	{node.ErrNotMaster, pb.Error_KIND_NOT_MASTER, codes.Unavailable},
	{ErrStopped, pb.Error_KIND_STOPPED, codes.Unavailable},
	{ErrRolledBack, pb.Error_KIND_ROLLED_BACK, codes.FailedPrecondition},
	{node.ErrOtherGroup, pb.Error_KIND_OTHER_GROUP, codes.FailedPrecondition},
	{ErrTrimmed, pb.Error_KIND_TRIMMED, codes.OutOfRange},
	{membership.ErrRefused, pb.Error_KIND_REFUSED, codes.FailedPrecondition},
	{ErrBehind, pb.Error_KIND_BEHIND, codes.Unavailable},
	{ErrBadToken, pb.Error_KIND_BAD_TOKEN, codes.InvalidArgument},
}

// Codec carries errors over the wire: those that any cluster has, and then an application's own.
type Codec []Kind

// Encode returns an error's wire form, and its gRPC code.
func (c Codec) Encode(err error) (*pb.Error, codes.Code) {
	out := &pb.Error{Message: ValidText(err.Error())}
	for _, k := range slices.Concat(kinds, c) {
		if errors.Is(err, k.Err) {
			out.Kind = k.Wire
			return out, k.Code
		}
	}
	return out, codes.Internal
}

// Decode reverses Encode.
func (c Codec) Decode(e *pb.Error) error {
	words := errors.New(e.GetMessage())
	for _, k := range slices.Concat(kinds, c) {
		if k.Wire == e.GetKind() {
			return worded{k.Err, words}
		}
	}
	return words
}

// Status returns the error that a handler gives to gRPC.
func (c Codec) Status(err error) error {
	if err == nil {
		return nil
	}
	detail, code := c.Encode(err)
	return Detailed(err, code, detail)
}

// Detailed returns err for gRPC, with its wire form among the details.
func Detailed(err error, code codes.Code, detail *pb.Error) error {
	plain := status.New(code, ValidText(err.Error()))
	if detailed, failure := plain.WithDetails(detail); failure == nil {
		return detailed.Err()
	}
	return plain.Err()
}

// Answer returns the error that a member answered a call with, or nil if it failed without an answer.
func Answer(err error) *pb.Error {
	for _, detail := range status.Convert(err).Details() {
		if e, is := detail.(*pb.Error); is {
			return e
		}
	}
	return nil
}

// ValidText returns text as a message can carry it.
func ValidText(text string) string { return strings.ToValidUTF8(text, "\uFFFD") }
