package feeder

import (
	"errors"
	"testing"

	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

func TestTally(t *testing.T) {
	const termStart = 5
	for _, c := range []struct {
		name   string
		synced []vlsn.VLSN
		want   Count
	}{
		{"alone", []vlsn.VLSN{7}, Count{Durable: 7, All: 7, Round: 7}},
		{"two need both", []vlsn.VLSN{9, 6}, Count{Durable: 6, All: 6, Round: 6}},
		{"the master's own disk may be last", []vlsn.VLSN{0, 8, 9}, Count{Durable: 8, Round: 8}},
		{"half is no majority", []vlsn.VLSN{9, 9, 6, 1}, Count{Durable: 6, All: 1, Round: 6}},
		{"an old term's record is not durable", []vlsn.VLSN{9, 4, 4}, Count{All: 4, Round: 4}},
	} {
		tally := NewTally(termStart)
		tally.Record(stream.MemberID{99}, stream.Ack{Synced: 100, Round: 100})
		var voters []stream.MemberID
		for i, synced := range c.synced {
			voters = append(voters, stream.MemberID{byte(i)})
			tally.Record(voters[i], stream.Ack{Synced: synced, Round: stream.Round(synced)})
		}
		if got := tally.Count(voters); got != c.want {
			t.Errorf("%s: %+v, want %+v", c.name, got, c.want)
		}
		if tally.Forget(voters[len(voters)-1]); tally.Count(voters).All != 0 {
			t.Errorf("%s: a forgotten acknowledgement still counts", c.name)
		}
	}
}

type tenRecords struct{}

func (tenRecords) Range() vlsn.Range                     { return vlsn.Range{Last: 10} }
func (tenRecords) At(v vlsn.VLSN) (vlsn.Position, error) { return vlsn.Position{VLSN: v}, nil }

func TestAReplicaCannotClaimWhatItWasNotSent(t *testing.T) {
	start := stream.StartStream{From: 4}
	for name, messages := range map[string][]stream.Message{
		"an ack before the start": {stream.Ack{}},
		"a start at 0":            {stream.StartStream{}},
		"a start beyond the log":  {stream.StartStream{From: 12}},
		"a second start":          {start, start},
		"a question after it":     {start, stream.EntryRequest{}},
		"an ack of unsent":        {start, stream.Ack{Synced: 4}},
		"an ack of a later round": {start, stream.Ack{Round: 1}},
		"an ack that goes back":   {start, stream.Ack{Synced: 3}, stream.Ack{Synced: 2}},
	} {
		f := New(tenRecords{})
		for i, m := range messages {
			if _, err := f.Step(0, m); errors.Is(err, stream.ErrProtocol) != (i == len(messages)-1) {
				t.Errorf("%s: message %d gives %v", name, i, err)
			}
		}
	}
}

func TestALocalViewEndsWithItsStream(t *testing.T) {
	f := New(tenRecords{})
	_, open := f.View().At(3)
	f.Close()
	if _, closed := f.View().At(3); open != nil || !errors.Is(closed, errClosed) {
		t.Errorf("%v while open, and %v once closed", open, closed)
	}
}
