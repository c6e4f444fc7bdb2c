package merge

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/linked/feed"
)

// kills reports whether a removal at a CSN, or one that is known only by the cookie that covers it, takes a version away.
func kills(at directory.CSN, cover csn.Vector, version directory.CSN) bool {
	if len(cover) > 0 {
		return cover.Covers(csn.Original(version))
	}
	return version.Compare(at) <= 0
}

// pastRemoval is what the group remembers of an entry that it does not have.
type pastRemoval struct {
	at    directory.CSN
	cover csn.Vector
	// via is the link that lost sight of the entry, or 0 for a delete.
	via uint64
	// samePlace is set if the version in question has the name that the entry had.
	samePlace bool
}

// blocks reports whether a version must stay buried. An entry that has only left a link's
// sight may return unchanged. It is kept out only if another provider offers it at the
// same place without having heard what the first one knew.
func (b pastRemoval) blocks(version directory.CSN, link uint64, seen csn.Vector) bool {
	if !kills(b.at, b.cover, version) {
		return false
	}
	return b.via == 0 || b.via != link && b.samePlace && !csn.CoversAll(seen, b.cover.With(b.at))
}

// yields reports whether a removal says more than the pastRemoval does.
func (b pastRemoval) yields(c feed.Change) bool {
	if certain, was := c.Kind == feed.Deleted, b.via == 0; certain != was {
		return certain
	}
	return c.CSN.Compare(b.at) > 0
}

// overlooked reports whether the author of a change may not have known the local version
// that it replaces. seen is what the sender had by then, as a winner or among its losers.
func overlooked(local directory.CSN, c feed.Change, seen csn.Vector) bool {
	write := csn.Original(local)
	if write.SID() == c.CSN.SID() && len(c.Cover) == 0 {
		return false
	}
	return !seen.Covers(write) || slices.Contains(c.Losers, write)
}

// news reports whether a version that loses to the local one comes for the first time,
// and not as a replay of what the winner has overwritten.
func news(version, winner directory.CSN, own directory.SID, had csn.Vector) bool {
	write := csn.Original(version)
	return write.SID() != own && write.SID() != winner.SID() && !had.Covers(write)
}

// claim is an entry's title to a name.
type claim struct {
	glue bool
	// modified is set if a user has written this version, even if it is glue.
	modified bool
	at       directory.CSN
}

// beats says who keeps a name: an entry before glue, and then the higher CSN.
func (c claim) beats(other claim) bool {
	if c.glue != other.glue {
		return other.glue
	}
	return c.at.Compare(other.at) > 0
}

// difference returns what to delete from old and then append, to get exactly the values of next.
func difference(old, next []string) (deleted, added []string) {
	added = next
	for _, value := range old {
		if len(added) > 0 && added[0] == value {
			added = added[1:]
		} else {
			deleted = append(deleted, value)
		}
	}
	return deleted, added
}
