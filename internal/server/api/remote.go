package api

import (
	"context"
	"errors"
	"fmt"
	"unicode/utf8"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
)

// remote is the directory on another member.
type remote struct{ host.Remote }

// Forward is a service.Forwarder over gRPC.
func Forward(ctx context.Context, master host.Remote, batch service.Batch) ([]service.Outcome, error) {
	return remote{master}.Write(ctx, batch)
}

func (r remote) call(do func(*grpc.ClientConn, grpc.CallOption) error) error {
	err := r.Call(decodeError, do)
	if errors.Is(err, host.ErrTooLarge) {
		return directory.ErrProtocol.Errorf("%v", err)
	}
	return err
}

func (r remote) Write(ctx context.Context, batch service.Batch) (outcomes []service.Outcome, err error) {
	if err := checkText(batch); err != nil {
		return nil, err
	}
	options := encodeOptions(batch)
	options.Group, options.Direct = r.Group[:], r.Direct
	request, err := marshalApply(options, batch.Transactions)
	if err != nil {
		return nil, directory.ErrProtocol.Errorf("the request cannot be encoded: %v", err)
	}
	err = r.call(func(conn *grpc.ClientConn, option grpc.CallOption) error {
		response := new(pb.ApplyResponse)
		err := conn.Invoke(ctx, pb.Directory_Apply_FullMethodName, verbatim(request), response, grpc.StaticMethod(), option)
		outcomes = each(response.GetOutcomes(), decodeOutcome)
		return err
	})
	return outcomes, err
}

// checkText refuses names that are not UTF-8. gRPC would fail to encode them, in a
// way that looks like a lost connection, and the master would refuse them anyway.
func checkText(batch service.Batch) error {
	if !utf8.ValidString(batch.Author) {
		return directory.ErrInvalidDN.Errorf("the author %.200q is not UTF-8", batch.Author)
	}
	for _, t := range batch.Transactions {
		if t.Config != nil {
			if _, err := proto.Marshal(t.Config); err != nil {
				return directory.ErrInvalidSyntax.Errorf("the setting holds text that is not UTF-8")
			}
		}
		for i, c := range t.Changes {
			refuse := func(code directory.Code, text string) error {
				return &store.ChangeError{Index: i, Err: &directory.Error{Code: code, Message: fmt.Sprintf("%.200q is not UTF-8", text)}}
			}
			for _, name := range [...]string{c.DN, c.NewRDN, c.NewParent} {
				if !utf8.ValidString(name) {
					return refuse(directory.ErrInvalidDN, name)
				}
			}
			if !utf8.ValidString(c.Condition) {
				return refuse(directory.ErrInvalidFilter, c.Condition)
			}
			for _, a := range c.Attributes {
				if !utf8.ValidString(a.Name) {
					return refuse(directory.ErrUnknownAttribute, a.Name)
				}
			}
			for _, m := range c.Mods {
				if !utf8.ValidString(m.Name) {
					return refuse(directory.ErrUnknownAttribute, m.Name)
				}
			}
		}
	}
	return nil
}
