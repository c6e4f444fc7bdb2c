package feed

import (
	"bytes"
	"errors"
	"maps"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn"
)

// The reasons why Changes may have no answer. It has then emitted nothing.
var (
	ErrExpired = errors.New("the history since then has expired")
	ErrTooMuch = errors.New("too much has been renamed or has arrived late since then")
)

// maxHeld bounds each of the lists that a delta keeps in memory.
const maxHeld = 1 << 17

// Position is a state of one group's directory. Whatever changes later either has a
// CSN above Newest, or is listed in the arrival of a later record.
type Position struct {
	VLSN   vlsn.VLSN
	Newest directory.CSN
}

// Position returns the state that the feed shows.
func (f *Feed) Position() Position { return Position{f.Head.Position.VLSN, f.Head.Context.Newest()} }

// Since says what a consumer has: all that the group had at a position if that is
// known, and otherwise what its CSNs cover.
type Since struct {
	Known csn.Vector
	At    *Position
}

// expired reports whether the consumer may have missed what the horizon has passed.
func (s Since) expired(h layout.Horizon) bool {
	if s.At == nil {
		return !csn.CoversAll(s.Known, h.CSNs)
	}
	return s.At.VLSN < h.VLSN || s.At.Newest.Compare(h.CSNs.Newest()) < 0
}

// floor returns a CSN above which lies all that is news, late arrivals apart.
func (s Since) floor(newest csn.Vector) directory.CSN {
	if s.At != nil {
		return s.At.Newest
	}
	floor := newest.Newest()
	for _, c := range newest {
		if !s.Known.Covers(c) {
			floor = csn.Min(floor, s.Known.Get(c.SID()))
		}
	}
	return floor
}

// lacks reports whether a change above the floor is news.
func (s Since) lacks(c directory.CSN, cover csn.Vector) bool {
	return s.At != nil || !s.Known.Covers(c) || !csn.CoversAll(s.Known, cover)
}

// HasChangeIn reports whether an entry or a tombstone has a CSN within a span.
func HasChangeIn(r kv.Reader, span csn.Span) (bool, error) {
	for _, space := range []layout.Space{layout.CSNs, layout.Deletions} {
		for pair, err := range kv.Walk(r, kv.Span{Start: space.Since(span.After).Start, End: space.Since(span.Until).Start}) {
			var at directory.CSN
			if err == nil {
				at, err = layout.KeyCSN(pair.Key)
			}
			if err != nil || span.Holds(at) {
				return err == nil, err
			}
		}
	}
	return false, nil
}

// findOldest returns a CSN that no entry or rename of the delta is below, or the zero CSN if it has none.
func (d *delta) findOldest(late []layout.Version) (directory.CSN, error) {
	if len(late) > 0 {
		return late[0].CSN.Unpack()
	}
	var oldest directory.CSN
	pair, found, err := kv.First(d.KV, layout.CSNs.Since(d.floor))
	if found {
		oldest, err = layout.KeyCSN(pair.Key)
	}
	if len(d.renamedList) > 0 && (!found || d.renamedList[0].first.Compare(oldest) < 0) {
		oldest = d.renamedList[0].first
	}
	return oldest, err
}

func (d *delta) loadLate() error {
	if d.since.At == nil {
		return nil
	}
	floor := layout.PackCSN(d.floor)
	for pair, err := range kv.Walk(d.KV, layout.Arrivals.Span().After(layout.ArrivalKey(d.since.At.VLSN))) {
		var arrival layout.Arrival
		if err == nil {
			arrival, err = layout.DecodeArrival(pair.Value)
		}
		if err != nil {
			return err
		}
		for _, version := range arrival.Late {
			// A mirror may be taken back to an older version, and a scan finds that only above the floor.
			if bytes.Compare(version.CSN[:], floor[:]) <= 0 {
				d.late[version] = true
			}
		}
		if len(d.late) > maxHeld {
			return ErrTooMuch
		}
	}
	return nil
}

func (d *delta) lateInOrder() []layout.Version {
	return slices.SortedFunc(maps.Keys(d.late), func(a, b layout.Version) int { return bytes.Compare(a.CSN[:], b.CSN[:]) })
}

// renamedEntry is an entry that has been renamed since.
type renamedEntry struct {
	uuid layout.UUID
	// first and last are the CSNs of its renames, and from its places before each.
	first, last directory.CSN
	from        []layout.Move
	// departed is set once what it has carried out of sight has been sent.
	departed bool
}

func (d *delta) loadMoves(late []layout.Version) error {
	var spans []kv.Span
	for _, version := range late {
		spans = append(spans, layout.MovesOf(version))
	}
	if _, anyMoves, err := kv.First(d.KV, layout.Moves.Span()); !anyMoves {
		return err
	}
	count := 0
	for _, span := range append(spans, layout.Moves.Since(d.floor)) {
		for pair, err := range kv.Walk(d.KV, span) {
			if err == nil {
				err = d.addMove(pair)
			}
			if count++; err == nil && count > maxHeld {
				err = ErrTooMuch
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *delta) addMove(pair kv.Pair) error {
	version, err := layout.KeyVersion(pair.Key)
	if err != nil {
		return err
	}
	at, err := version.CSN.Unpack()
	if err != nil || !d.since.lacks(at, nil) {
		return err
	}
	move, err := layout.DecodeMove(pair.Value)
	m := d.renamed[version.UUID]
	if m == nil {
		m = &renamedEntry{uuid: version.UUID, first: at}
		d.renamed[m.uuid], d.renamedList = m, append(d.renamedList, m)
	}
	m.last, m.from = at, append(m.from, move)
	return err
}
