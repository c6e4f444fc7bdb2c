// Package syncup finds where a replica's log rejoins its master's.
//
// The search does no I/O of its own and reads no clock. It takes one round trip
// when nothing diverged, and at most 2·log2(n)+3 for n diverged records. Search
// is the replica's half of the handshake and Responder the feeder's;
// LocalMatchpoint joins the two without a channel. Start at Search.
package syncup

import (
	"fmt"

	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Result is the outcome of a search.
type Result struct {
	// Found is false when the search left either range: the replica needs a restore.
	Found bool
	// Matchpoint is the last record that both logs hold.
	Matchpoint vlsn.VLSN
	// Diverged is the lowest VLSN from which the replica's records are known not to
	// be the master's. It is beyond the replica's log if none is.
	Diverged vlsn.VLSN
	// RoundTrips counts the questions that the feeder answered.
	RoundTrips int
}

// Search is the replica's side of a syncup. Matching is monotone, so it steps
// back by doubling until a record matches, and then bisects.
type Search struct {
	own    stream.View
	bounds vlsn.Range
	result Result
	probe  vlsn.VLSN
	stride vlsn.VLSN
	done   bool
}

// NewSearch starts a search over the replica's log, which must not grow meanwhile.
func NewSearch(own stream.View) *Search {
	bounds := own.Range()
	return &Search{own: own, bounds: bounds, probe: bounds.Last, stride: 1, result: Result{Diverged: bounds.Last + 1}}
}

// Next returns the question to ask, or false once the search is over.
func (s *Search) Next() (stream.EntryRequest, bool) {
	return stream.EntryRequest{VLSN: s.probe}, !s.done
}

// Result returns the outcome of a search that is over.
func (s *Search) Result() Result { return s.result }

// Step takes the feeder's answer to the last question.
func (s *Search) Step(answer stream.Message) error {
	s.result.RoundTrips++
	switch answer := answer.(type) {
	case stream.Entry:
		if answer.VLSN == s.probe {
			return s.compare(answer.Position)
		}
	case stream.AlternateMatchpoint:
		if s.result.RoundTrips == 1 && answer.VLSN < s.probe {
			s.result.Diverged = answer.VLSN + 1
			if s.done = answer.VLSN < s.bounds.Base; s.done {
				return nil
			}
			return s.compare(answer.Position)
		}
	case stream.EntryNotFound:
		if answer.Base.VLSN > s.probe {
			return s.overshot(answer.Base)
		}
	}
	return fmt.Errorf("%w: %T does not answer EntryRequest %d", stream.ErrProtocol, answer, s.probe)
}

// overshot handles a step below the feeder's range: only its base can still match.
func (s *Search) overshot(base vlsn.Position) error {
	s.result.Found, s.result.Matchpoint = false, 0
	if base.VLSN < s.result.Diverged {
		if err := s.compare(base); err != nil {
			return err
		}
	}
	s.done = s.done || !s.result.Found
	return nil
}

func (s *Search) compare(theirs vlsn.Position) error {
	ours, err := s.own.At(theirs.VLSN)
	if err != nil {
		return err
	}
	r := &s.result
	if ours == theirs {
		r.Found, r.Matchpoint = true, theirs.VLSN
	} else {
		r.Diverged = theirs.VLSN
	}
	if r.Found {
		s.probe = r.Matchpoint + (r.Diverged-r.Matchpoint)/2
		s.done = s.probe == r.Matchpoint
		return nil
	}
	s.probe = r.Diverged - min(s.stride, r.Diverged-s.bounds.Base)
	s.stride *= 2
	s.done = s.probe == r.Diverged
	return nil
}
