package syncprovider

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/protocol/contentsync"
	"github.com/repnode/repnode/internal/protocol/cookie"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
)

// OpenLDAP needs a new CSN with two kinds of change. It logs a delete under the CSN that comes
// with it, and its own consumers get only what is logged above their cookie. And it drops an
// entry whose CSN its contextCSN covers, unless a cookie brings a newer one.

// deleteSet words one delete. OpenLDAP carries it out only if the cookie covers its version of
// the entry, so a later write of its own survives. It does not store this cookie.
func (s *sender) deleteSet(c feed.Change) contentsync.Info {
	covered := csn.Merge(s.Store.Newest(), s.has)
	switch {
	case c.Kind == feed.Deleted:
		covered = slices.Clone(covered.With(csn.At(c.CSN, s.consumer())))
		for i := range covered {
			covered[i] = csn.At(c.CSN, covered[i].SID())
		}
	case s.consumer() != 0:
		covered = csn.Without(covered, s.consumer()).With(s.Store.Newest().Get(s.consumer()))
	}
	text := cookie.Cookie{RID: s.cookie.RID, SID: s.cookie.SID, CSNs: covered}.String()
	// Without one, it would take a value of the cookie, which is ahead of what has been sent.
	text += ",delcsn=" + s.advance(c).String()
	return contentsync.Info{Kind: contentsync.IDSet, Cookie: text, Deletes: true, UUIDs: []layout.UUID{c.UUID}}
}

// ownCookie returns the cookie for an entry's message, which most do without.
func (s *sender) ownCookie(c feed.Change, state contentsync.EntryState) string {
	// A consumer that writes may have deleted the entry itself.
	carriedIn := state == contentsync.StateAdd && s.has.Covers(c.CSN) && s.consumer() == 0
	if !s.openLDAP || !carriedIn && state != contentsync.StateDelete {
		return ""
	}
	had := s.has
	if at := s.advance(c); !had.Covers(at) {
		return cookie.Cookie{RID: s.cookie.RID, SID: s.cookie.SID, CSNs: csn.Vector{at}}.String()
	}
	return ""
}

// advance returns a CSN that is news to the consumer, and may become its contextCSN at once: it is below all that
// is still to be sent, and covers no write that the promise does not. If there is none, it returns one that is no news.
func (s *sender) advance(c feed.Change) directory.CSN {
	inOrder := c.Kind == feed.Deleted && (c.Pending.IsZero() || c.CSN.Compare(c.Pending) < 0)
	if inOrder && !s.has.Covers(c.CSN) && s.promise.CSNs.Covers(c.CSN) {
		s.has = s.has.With(c.CSN)
		return c.CSN
	}
	newest := s.Store.Newest()
	for _, limit := range append(csn.Vector{newest.Get(c.CSN.SID())}, newest...) {
		from := s.has.Get(limit.SID())
		if promised := s.promise.CSNs.Get(limit.SID()); !promised.IsZero() {
			bound := csn.Min(c.CSN, promised)
			if !c.Pending.IsZero() {
				bound = csn.Min(bound, c.Pending)
			}
			from = csn.Max(from, csn.At(csn.Before(csn.Original(bound)), limit.SID()))
		}
		if from.IsZero() {
			continue
		}
		if next, ok := csn.After(from); ok && next.Compare(limit) < 0 {
			s.has, s.given = s.has.With(next), s.given.With(next)
			return next
		}
	}
	return s.has.Newest()
}

// withRoom lowers each CSN after which advance would find none, such as the one just before an entry that is held back.
func withRoom(promise csn.Vector) csn.Vector {
	lowered := slices.Clone(promise)
	for i, at := range lowered {
		if _, room := csn.After(at); !room {
			lowered[i] = csn.Original(at)
		}
	}
	return lowered
}
