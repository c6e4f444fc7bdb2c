package stream

import (
	"context"
	"fmt"
	"io"
	"sync"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// Channel is one end of a stream. One goroutine may send while another receives.
type Channel interface {
	Send(Message) error
	Recv() (Message, error)
	// Close breaks the stream. The other end still receives what was sent.
	Close()
}

// Dial opens a gRPC stream to a feeder. It breaks when ctx ends.
func Dial(ctx context.Context, client pb.ReplicationClient) (Channel, error) {
	ctx, cancel := context.WithCancel(ctx)
	wire, err := client.Follow(ctx)
	if err != nil {
		cancel()
		return nil, err
	}
	return &grpcChannel{wire: wire, close: cancel}, nil
}

// Accept wraps the feeder's end of a gRPC stream. gRPC breaks such a stream only
// when its handler returns, so Close calls done, which must make it return.
func Accept(wire pb.Replication_FollowServer, done func()) Channel {
	return &grpcChannel{wire: wire, close: done}
}

const (
	// frameBytes is the most of a batch that one message carries.
	frameBytes    = 128 << 10
	maxBatchBytes = vlsn.MaxPayload + 4<<20
)

type grpcChannel struct {
	wire interface {
		Send(*pb.StreamMessage) error
		Recv() (*pb.StreamMessage, error)
	}
	close func()
	// frames holds the first parts of a batch that is arriving.
	frames []byte
}

func (c *grpcChannel) Send(m Message) error {
	encoded := encode(m)
	for batch := encoded.GetBatch(); len(batch.GetRecords()) > frameBytes; batch.Records = batch.Records[frameBytes:] {
		frame := &pb.RecordBatch{Records: batch.Records[:frameBytes], More: true}
		if err := c.wire.Send(&pb.StreamMessage{Body: &pb.StreamMessage_Batch{Batch: frame}}); err != nil {
			return err
		}
	}
	return c.wire.Send(encoded)
}

func (c *grpcChannel) Recv() (Message, error) {
	m, err := c.wire.Recv()
	if err != nil {
		return nil, err
	}
	if batch := m.GetBatch(); batch != nil && (batch.GetMore() || c.frames != nil) {
		if c.frames = append(c.frames, batch.GetRecords()...); len(c.frames) > maxBatchBytes {
			return nil, fmt.Errorf("%w: a batch of over %d bytes", ErrProtocol, maxBatchBytes)
		}
		if batch.GetMore() {
			return Partial{}, nil
		}
		batch.Records, c.frames = c.frames, nil
	}
	return decode(m)
}

func (c *grpcChannel) Close() { c.close() }

// Pipe returns the two ends of a channel within one process. Messages cross it
// as they are, with no encoding.
func Pipe() (replica, feeder Channel) {
	// Two batches in flight keep both ends busy, and bound the memory between them.
	up, down := make(chan Message, 2), make(chan Message, 2)
	closed := make(chan struct{})
	closeOnce := sync.OnceFunc(func() { close(closed) })
	return pipeEnd{down, up, closed, closeOnce}, pipeEnd{up, down, closed, closeOnce}
}

type pipeEnd struct {
	in     <-chan Message
	out    chan<- Message
	closed <-chan struct{}
	close  func()
}

func (p pipeEnd) Send(m Message) error {
	select {
	case p.out <- m:
		return nil
	case <-p.closed:
		return io.ErrClosedPipe
	}
}

func (p pipeEnd) Recv() (Message, error) {
	select {
	case m := <-p.in:
		return m, nil
	case <-p.closed:
	}
	select {
	case m := <-p.in:
		return m, nil
	default:
		return nil, io.EOF
	}
}

func (p pipeEnd) Close() { p.close() }
