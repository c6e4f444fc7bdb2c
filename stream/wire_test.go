package stream

import (
	"errors"
	"io"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/proto"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

var (
	peer    = Peer{ID: MemberID{1}, Name: "n1", Address: "here:1"}
	first   = vlsn.Origin([16]byte{2}).Next(3, vlsn.Transaction, []byte("payload"))
	samples = []Message{
		Hello{Version: 1, Group: GroupID{2}, From: peer, Term: 3}, Refusal{"no", true}, EntryRequest{4}, Entry{first.Position},
		EntryNotFound{first.Position}, AlternateMatchpoint{first.Position}, StartStream{5}, RestoreRequest{}, RestoreResponse{Providers: []Peer{peer}, MinVLSN: 6},
		Batch{Durable: 1, Round: 2}, Batch{Records: []vlsn.Record{first, first.Next(300, vlsn.TermStart, []byte{})}}, Ack{7, 8},
		FullAck{Ack{7, 8}}, Hello{Offer: Offer{Build: "v2", MaxLevel: 2}, Durable: first.Position},
		AsideAck{Ack{7, 8}}, Batch{Spare: 3}, RestoreResponse{Base: first.Position, Membership: []byte{1}},
		Hello{Offer: Offer{Application: Application{"kv", 3, "on disk"}, ExtraPriority: -1}, MayLackRecords: true},
	}
)

func TestEveryMessageSurvivesTheWire(t *testing.T) {
	for _, want := range samples {
		if got, err := decode(encode(want)); err != nil || !cmp.Equal(got, want) {
			t.Errorf("%v: %s", err, cmp.Diff(want, got))
		}
	}
	want := Notice{Kind: Hint, Group: GroupID{1}, From: peer, To: peer, Term: 2, LastTerm: 3, LastVLSN: 4, Granted: true, Master: peer}
	if got, err := DecodeNotice(want.Proto()); err != nil || got != want {
		t.Errorf("%v: %s", err, cmp.Diff(want, got))
	}
}

func TestAClosedPipeStillDeliversWhatWasSent(t *testing.T) {
	replica, feeder := Pipe()
	sent := feeder.Send(Refusal{Reason: "no"})
	feeder.Close()
	m, received := replica.Recv()
	if _, end := replica.Recv(); sent != nil || received != nil || m != (Refusal{Reason: "no"}) || !errors.Is(end, io.EOF) {
		t.Errorf("sent: %v; received %v, %v; then %v", sent, m, received, end)
	}
}

func FuzzDecode(f *testing.F) {
	for _, m := range samples {
		encoded, _ := proto.Marshal(encode(m))
		f.Add(encoded)
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		var wire pb.StreamMessage
		if proto.Unmarshal(encoded, &wire) != nil {
			return
		}
		m, err := decode(&wire)
		if err != nil {
			if !errors.Is(err, ErrProtocol) {
				t.Fatalf("%v is no protocol error", err)
			}
		} else if again, err := decode(encode(m)); err != nil || !cmp.Equal(again, m) {
			t.Fatalf("%v: %s", err, cmp.Diff(m, again))
		}
	})
}
