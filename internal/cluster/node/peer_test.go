package node_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/cluster/node"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
)

func TestAPeerThatSendsNonsenseLosesItsStreamAndNothingElse(t *testing.T) {
	g := grouptest.Start(t, 3)
	master := g.Master()
	absent := master.Others()[0]
	absent.Stop()
	pool := grouptest.Pool(t)
	conn, err := pool.Conn(master.Config.Listen)
	must(t, err)
	client := pb.NewReplicationClient(conn)
	before, err := master.Status(t.Context())
	must(t, err)
	seen := node.Survey(t.Context(), pool, []string{master.Config.Listen})[0]
	self, _ := seen.Members.ByName(absent.Config.Name)
	hello := func(edit func(*pb.Hello)) *pb.StreamMessage {
		h := &pb.Hello{Version: stream.Version, Group: seen.Members.Group[:], From: self.Proto(), Term: before.Term, Offer: &pb.Offer{MaxLevel: uint32(before.Level)}}
		edit(h)
		return &pb.StreamMessage{Body: &pb.StreamMessage_Hello{Hello: h}}
	}
	valid := hello(func(*pb.Hello) {})
	ask := &pb.StreamMessage{Body: &pb.StreamMessage_EntryRequest{EntryRequest: &pb.EntryRequest{Vlsn: 1 << 63}}}
	for name, c := range map[string]struct {
		messages []*pb.StreamMessage
		refusal  string
	}{
		"no hello":        {[]*pb.StreamMessage{ask}, ""},
		"an empty body":   {[]*pb.StreamMessage{valid, {}}, ""},
		"a short ID":      {[]*pb.StreamMessage{hello(func(h *pb.Hello) { h.From.Id = []byte{1} })}, ""},
		"another version": {[]*pb.StreamMessage{hello(func(h *pb.Hello) { h.Version = 99 })}, "protocol version 1, not 99"},
		"another group":   {[]*pb.StreamMessage{hello(func(h *pb.Hello) { h.Group, h.Term = make([]byte, 16), 99 })}, "belongs to cluster"},
		"no member":       {[]*pb.StreamMessage{hello(func(h *pb.Hello) { h.From.Id = []byte("sixteen bytes...") })}, "removed from the cluster"},
		"asking twice":    {[]*pb.StreamMessage{valid, ask, ask}, ""},
		"records upward":  {[]*pb.StreamMessage{valid, {Body: &pb.StreamMessage_Batch{Batch: &pb.RecordBatch{Records: []byte{0xff}}}}}, ""},
		"a false ack": {[]*pb.StreamMessage{
			valid, {Body: &pb.StreamMessage_StartStream{StartStream: &pb.StartStream{From: 1}}}, {Body: &pb.StreamMessage_Ack{Ack: &pb.Ack{Synced: 1 << 40}}},
		}, ""},
	} {
		wire, err := client.Follow(grouptest.Context(t))
		must(t, err)
		for _, m := range c.messages {
			_ = wire.Send(m) // the stream may have ended already
		}
		var refusal string
		for err == nil {
			var m *pb.StreamMessage
			m, err = wire.Recv()
			refusal += m.GetRefusal().GetReason()
		}
		if !errors.Is(err, io.EOF) || !strings.Contains(refusal, c.refusal) {
			t.Errorf("%s: the stream ends with %v, after %q", name, err, refusal)
		}
	}
	master.Write(grouptest.SuffixEntry())
	absent.Start()
	g.Verify()
}

func TestANoticeFromAnotherGroupLeavesTheFounderOfALiveOneAlone(t *testing.T) {
	members, _ := (&group{t: t, keepLog: 1 << 30}).three()
	stale := stream.Notice{
		Kind: stream.Announce, Group: stream.GroupID{1}, Term: 99, To: members[0].Status().Self,
		From: stream.Peer{ID: stream.MemberID{1}, Name: "stale", Address: "stale"},
	}
	_, err := members[1].founder().Notify(grouptest.Context(t), stale.Proto())
	must(t, errors.Join(err, members[0].Err()))
	members[0].fill("d", 1)
}

func TestAReplicaThatKeepsFailingToRestoreDoesNotPinTheLog(t *testing.T) {
	members, _ := (&group{t: t, keepLog: 1}).three()
	master, failing := members[0], members[2].Status()
	members[2].stop()
	hello := &pb.Hello{Version: stream.Version, Group: failing.Members.Group[:], From: failing.Self.Proto(), Term: uint64(master.Status().Term), Offer: failing.Offer.Proto()}
	began, attempts := master.Status().Log.Last, 0
	grouptest.Eventually(t, "a trim", func() bool {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		wire, err := members[1].founder().Follow(ctx)
		must(t, err)
		must(t, wire.Send(&pb.StreamMessage{Body: &pb.StreamMessage_Hello{Hello: hello}}))
		must(t, wire.Send(&pb.StreamMessage{Body: &pb.StreamMessage_RestoreRequest{RestoreRequest: &pb.RestoreRequest{}}}))
		if answer, err := wire.Recv(); answer.GetRestoreResponse() == nil {
			t.Fatalf("the answer is %v, %v", answer, err)
		}
		attempts++
		master.fill(fmt.Sprint("attempt", attempts, "-"), 1)
		return master.Status().Log.Base > began
	})
}
