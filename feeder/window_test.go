package feeder

import (
	"testing"
	"time"

	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

func TestSmallBatchesWaitForANearReplicaOnly(t *testing.T) {
	const log = 100
	for _, c := range []struct {
		name      string
		roundTrip time.Duration
		size      int
		inFlight  vlsn.VLSN
	}{
		{"near", 400 * time.Microsecond, 100, 1},
		{"far", 20 * time.Millisecond, 100, 21},
		{"catching up", 400 * time.Microsecond, fullBatch, log - 1},
	} {
		f := New(tenRecords{})
		step := func(now time.Duration, m stream.Message) {
			if _, err := f.Step(now, m); err != nil {
				t.Fatal(err)
			}
		}
		send := func(now time.Duration, last vlsn.VLSN) (sent vlsn.VLSN) {
			for next, due := f.Due(last, 0, 0); due; next, due = f.Due(last, 0, 0) {
				f.Batch(now, []vlsn.Record{{Position: vlsn.Position{VLSN: next}, Payload: make([]byte, c.size)}}, 0, 0)
				sent++
			}
			return sent
		}
		step(0, stream.StartStream{From: 1})
		send(0, 1)
		step(c.roundTrip, stream.Ack{Synced: 1})
		if sent := send(c.roundTrip, log); sent != c.inFlight {
			t.Errorf("%s: %d batches are in flight, not %d", c.name, sent, c.inFlight)
		}
		if _, due := f.Due(log, 0, 1); !due {
			t.Errorf("%s: a heartbeat waits too", c.name)
		}
		// A slow answer is a busy replica, and no reason to send it more.
		step(time.Second, stream.Ack{Synced: 2})
		if sent, want := send(time.Second, log), min(1, log-1-c.inFlight); sent != want {
			t.Errorf("%s: an acknowledgement lets %d batches go, not %d", c.name, sent, want)
		}
	}
}
