package syncup

import (
	"errors"
	"net"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type feederServer struct {
	pb.UnimplementedReplicationServer
	logs chan stream.View
}

func (s feederServer) Follow(wire pb.Replication_FollowServer) error {
	channel, responder := stream.Accept(wire, func() {}), NewResponder(<-s.logs)
	for {
		m, err := channel.Recv()
		if err == nil {
			m, err = responder.Answer(m.(stream.EntryRequest))
		}
		if err != nil {
			return err
		}
		if err := channel.Send(m); err != nil {
			return err
		}
	}
}

// connect returns a function that runs a search over real gRPC.
func connect(t *testing.T) func(replica, master stream.View) (Result, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server, logs := grpc.NewServer(grpc.WaitForHandlers(true)), make(chan stream.View, 1)
	pb.RegisterReplicationServer(server, feederServer{logs: logs})
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return func(replica, master stream.View) (Result, error) {
		logs <- master
		channel, err := stream.Dial(t.Context(), pb.NewReplicationClient(conn))
		if err != nil {
			return Result{}, err
		}
		defer channel.Close()
		search := NewSearch(replica)
		for request, more := search.Next(); more; request, more = search.Next() {
			sent := channel.Send(request)
			answer, received := channel.Recv()
			if err := errors.Join(sent, received, search.Step(answer)); err != nil {
				return Result{}, err
			}
		}
		return search.Result(), nil
	}
}
