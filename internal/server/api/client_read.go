package api

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"math"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

// anySize lets a stream carry an entry that grew past today's limits while level 1 had none.
var anySize = grpc.MaxCallRecvMsgSize(math.MaxInt32)

// receive hands each message of a stream from the member in use to take, until take
// returns false. The connection's keep-alive ends a stream whose member has died.
func receive[M any](ctx context.Context, c *Client, open func(context.Context, *grpc.ClientConn) (grpc.ServerStreamingClient[M], error), take func(*M) bool) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	conn, err := c.Conn()
	if err != nil {
		return err
	}
	messages, err := open(ctx, conn)
	for err == nil {
		var m *M
		if m, err = messages.Recv(); errors.Is(err, io.EOF) || (err == nil && !take(m)) {
			return nil
		}
	}
	return err
}

// read is receive for what any member can answer. If the one in use fails before its first message, the next is asked.
func read[M any](ctx context.Context, c *Client, open func(context.Context, *grpc.ClientConn) (grpc.ServerStreamingClient[M], error), take func(*M) bool) error {
	for giveUp := time.Now().Add(c.timeout); ; {
		_, moveOn := c.member()
		heard := false
		err := receive(ctx, c, open, func(m *M) bool {
			heard = true
			return take(m)
		})
		cause := cmp.Or(fromStatus(err), err)
		passing := status.Code(cause) == codes.Unavailable || host.Repeatable(cause) || errors.Is(cause, service.ErrInterrupted)
		if heard || !passing || len(c.addresses) == 1 || time.Now().After(giveUp) || !host.Pause(ctx) {
			return c.Explain(err)
		}
		moveOn()
	}
}

func (c *Client) entries(ctx context.Context, at service.Moment, open func(context.Context, *grpc.ClientConn) (grpc.ServerStreamingClient[pb.Entries], error)) iter.Seq2[directory.Entry, error] {
	return func(yield func(directory.Entry, error) bool) {
		err := read(ctx, c, func(ctx context.Context, conn *grpc.ClientConn) (grpc.ServerStreamingClient[pb.Entries], error) {
			if !at.IsZero() {
				if err := c.requireLevels(ctx); err != nil {
					return nil, err
				}
			}
			return open(ctx, conn)
		}, func(chunk *pb.Entries) bool {
			for _, entry := range chunk.GetEntries() {
				if !yield(decodeEntry(entry), nil) {
					return false
				}
			}
			return true
		})
		if err != nil {
			yield(directory.Entry{}, err)
		}
	}
}

// Search yields the entries that match.
func (c *Client) Search(ctx context.Context, q directory.Query, consistency service.Consistency) iter.Seq2[directory.Entry, error] {
	return c.entries(ctx, consistency.At, func(ctx context.Context, conn *grpc.ClientConn) (grpc.ServerStreamingClient[pb.Entries], error) {
		return pb.NewDirectoryClient(conn).Search(ctx, &pb.SearchRequest{
			Base: q.Base, Scope: pb.SearchRequest_Scope(q.Scope), Filter: q.Filter, Attributes: q.Attributes,
			Consistency: encodeConsistency(consistency, c.timeout), At: encodeMoment(consistency.At),
		}, anySize)
	})
}

// Export yields the whole directory at one VLSN, parents first.
func (c *Client) Export(ctx context.Context, consistency service.Consistency) iter.Seq2[directory.Entry, error] {
	return c.entries(ctx, consistency.At, func(ctx context.Context, conn *grpc.ClientConn) (grpc.ServerStreamingClient[pb.Entries], error) {
		return pb.NewDirectoryClient(conn).Export(ctx, &pb.ExportRequest{Consistency: encodeConsistency(consistency, c.timeout), At: encodeMoment(consistency.At)}, anySize)
	})
}

// receiveFile writes the chunks of a stream to w.
func (c *Client) receiveFile(ctx context.Context, w io.Writer, open func(context.Context, *grpc.ClientConn) (grpc.ServerStreamingClient[pb.FileChunk], error)) (failure error) {
	err := receive(ctx, c, open, func(chunk *pb.FileChunk) bool {
		_, failure = w.Write(chunk.GetData())
		return failure == nil
	})
	return errors.Join(c.Explain(err), failure)
}

// Lost writes the rolled-back transactions of the member in use to w.
func (c *Client) Lost(ctx context.Context, w io.Writer) error {
	return c.receiveFile(ctx, w, func(ctx context.Context, conn *grpc.ClientConn) (grpc.ServerStreamingClient[pb.FileChunk], error) {
		return pb.NewAdminClient(conn).Lost(ctx, &pb.LostRequest{})
	})
}

// cutOffAfter is how long a watch stays with a member that hears from no master, if there are others.
const cutOffAfter = 2 * time.Second

// Watch yields durable changes in order. When a member fails, is cut off or no longer has
// the position, it goes on at the next, from the last event, so there is no gap and no repeat.
func (c *Client) Watch(ctx context.Context, after service.Moment, base string) iter.Seq2[service.Event, error] {
	return func(yield func(service.Event, error) bool) {
		trimmed := 0
		for giveUp := time.Now().Add(c.timeout); ; {
			_, moveOn := c.member()
			began := after
			heard, err := c.watchOnce(ctx, &after, base, yield)
			if err == nil {
				return
			}
			answer := fromStatus(err)
			if heard || errors.Is(answer, host.ErrBehind) {
				giveUp = time.Now().Add(c.timeout)
			}
			again := host.Repeatable(cmp.Or(answer, host.ErrNotSent)) && !errors.Is(err, errTooOld)
			if after != began {
				trimmed = 0
			}
			if errors.Is(answer, host.ErrTrimmed) {
				trimmed++
				again = trimmed < len(c.addresses)
			}
			if !again || time.Now().After(giveUp) || !host.Pause(ctx) {
				yield(service.Event{}, c.Explain(err))
				return
			}
			moveOn()
		}
	}
}

// watchOnce watches on the member in use, and moves after along. It returns nil when yield says to stop.
func (c *Client) watchOnce(ctx context.Context, after *service.Moment, base string, yield func(service.Event, error) bool) (heard bool, err error) {
	request := &pb.WatchRequest{After: after.Token.String(), Base: base}
	if !after.Time.IsZero() {
		if err := c.requireLevels(ctx); err != nil {
			return false, err
		}
		request.SinceUnixMicros = new(after.Time.UnixMicro())
	}
	if len(c.addresses) > 1 {
		request.CutOffMicros = uint64(cutOffAfter.Microseconds())
	}
	err = receive(ctx, c, func(ctx context.Context, conn *grpc.ClientConn) (grpc.ServerStreamingClient[pb.WatchResponse], error) {
		return pb.NewDirectoryClient(conn).Watch(ctx, request, anySize)
	}, func(response *pb.WatchResponse) bool {
		event, err := decodeEvent(response)
		heard, *after = true, service.Moment{Token: event.Token}
		return yield(event, err) && err == nil
	})
	return heard, err
}

// CheckAccess explains a decision of the access rules.
func (c *Client) CheckAccess(ctx context.Context, client, dn, attribute string) (*pb.CheckAccessResponse, error) {
	conn, err := c.Conn()
	if err != nil {
		return nil, err
	}
	response, err := pb.NewDirectoryClient(conn).CheckAccess(ctx, &pb.CheckAccessRequest{Client: client, Dn: dn, Attribute: attribute})
	return response, c.Explain(err)
}

// Duplicates lists the values that entries share against a uniqueness rule.
func (c *Client) Duplicates(ctx context.Context) ([]*pb.ListDuplicatesResponse_Duplicate, error) {
	conn, err := c.Conn()
	if err != nil {
		return nil, err
	}
	response, err := pb.NewDirectoryClient(conn).ListDuplicates(ctx, new(pb.ListDuplicatesRequest), anySize)
	return response.GetDuplicates(), c.Explain(err)
}
