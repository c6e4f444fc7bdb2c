package syncup

import (
	"errors"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// log is every position of a history, of which those below base are trimmed.
type log struct {
	positions []vlsn.Position
	base      vlsn.VLSN
}

func (l log) Range() vlsn.Range {
	return vlsn.Range{Base: l.base, Last: vlsn.VLSN(len(l.positions) - 1)}
}

func (l log) At(v vlsn.VLSN) (vlsn.Position, error) {
	if v < l.base || v > l.Range().Last {
		return vlsn.Position{}, vlsn.ErrOutOfRange
	}
	return l.positions[v], nil
}

func (l log) with(count int, term vlsn.Term, payload string) log {
	l.positions = append([]vlsn.Position{}, l.positions...)
	for range count {
		l.positions = append(l.positions, l.positions[len(l.positions)-1].Next(term, vlsn.Transaction, []byte(payload)).Position)
	}
	return l
}

var empty = log{positions: []vlsn.Position{vlsn.Origin([16]byte{1})}}

// scan is the search done one record at a time.
func scan(replica, master log) (found bool, matchpoint vlsn.VLSN) {
	for v := int(min(replica.Range().Last, master.Range().Last)); v >= int(max(replica.base, master.base)); v-- {
		if replica.positions[v] == master.positions[v] {
			return true, vlsn.VLSN(v)
		}
	}
	return false, 0
}

func TestWireLocalAndScanAgree(t *testing.T) {
	wire := connect(t)
	seeded.Check(t, func(t *rapid.T) {
		length := rapid.OneOf(rapid.IntRange(0, 3), rapid.IntRange(0, 700))
		shared := empty.with(length.Draw(t, "shared"), 1, "both")
		// Equal terms with other content differ only in their fingerprints.
		replica := shared.with(length.Draw(t, "replica's own"), 2, "replica")
		master := shared.with(length.Draw(t, "master's own"), vlsn.Term(rapid.IntRange(2, 3).Draw(t, "term")), "master")
		for _, l := range []*log{&replica, &master} {
			if rapid.Bool().Draw(t, "trimmed") {
				l.base = vlsn.VLSN(rapid.IntRange(0, len(l.positions)-1).Draw(t, "base"))
			}
		}
		local, err := LocalMatchpoint(replica, master)
		if err != nil {
			t.Fatal(err)
		}
		if remote, err := wire(replica, master); err != nil || remote != local {
			t.Fatalf("over gRPC %+v, %v; locally %+v", remote, err, local)
		}
		if found, matchpoint := scan(replica, master); local.Found != found || local.Matchpoint != matchpoint {
			t.Fatalf("the search gives %+v, and the scan %t at %d", local, found, matchpoint)
		}
		bound := 1.0
		if n := len(replica.positions) - len(shared.positions); n > 0 {
			bound = 2*math.Log2(float64(n)) + 3
		}
		if float64(local.RoundTrips) > bound {
			t.Fatalf("%d round trips, over the bound of %.1f", local.RoundTrips, bound)
		}
		if first := shared.Range().Last + 1; local.Diverged < min(first, replica.Range().Last+1) || (local.Found && local.Diverged != first) {
			t.Fatalf("%+v, but the logs diverge at %d", local, first)
		}
	})
}

func TestNonsenseIsAProtocolError(t *testing.T) {
	replica := empty.with(9, 1, "replica")
	differs := stream.Entry{Position: vlsn.Position{VLSN: 9}}
	for name, answers := range map[string][]stream.Message{
		"an answer about another VLSN":      {stream.Entry{Position: replica.positions[3]}},
		"an alternate that is not below":    {stream.AlternateMatchpoint{Position: vlsn.Position{VLSN: 9}}},
		"an alternate after the first":      {differs, stream.AlternateMatchpoint{Position: replica.positions[2]}},
		"a range that starts below the ask": {stream.EntryNotFound{Base: replica.positions[2]}},
		"no answer at all":                  {stream.Ack{}},
	} {
		search := NewSearch(replica)
		var err error
		for _, answer := range answers {
			err = search.Step(answer)
		}
		if !errors.Is(err, stream.ErrProtocol) {
			t.Errorf("%s: %v", name, err)
		}
	}
	responder := NewResponder(replica)
	_, first := responder.Answer(stream.EntryRequest{VLSN: 20})
	if _, second := responder.Answer(stream.EntryRequest{VLSN: 20}); first != nil || !errors.Is(second, stream.ErrProtocol) {
		t.Errorf("asking above the range: first %v, then %v", first, second)
	}
}
