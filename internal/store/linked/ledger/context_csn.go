package ledger

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	pb "github.com/repnode/repnode/proto"
)

// Context is a subtree that links fill. Links that ask for the same entries share one
// Context, since each of them alone delivers all that its position covers.
type Context struct {
	Determined bool
	Position   csn.Vector
	// Sources lists the SIDs of the providers, and of all changes delivered.
	Sources []directory.SID
}

// Foreign returns what contexts together vouch for: for each SID the lowest value among
// those through which its changes arrive. It is empty while one is undetermined, and
// has no value for own, unless that is 0.
func Foreign(contexts []Context, own directory.SID) (vouched csn.Vector) {
	var all csn.Vector
	for _, c := range contexts {
		if !c.Determined {
			return nil
		}
		all = csn.Merge(all, c.Position)
	}
	for _, highest := range all {
		if sid := highest.SID(); sid != own || own == 0 {
			vouched = vouched.With(lowest(contexts, highest))
		}
	}
	return vouched
}

// lowest leaves out the contexts that only hear of the SID second-hand. Counting those
// would make two sites that hear of each other through this group wait for ever.
func lowest(contexts []Context, highest directory.CSN) directory.CSN {
	sid := highest.SID()
	direct := func(c Context) bool { return slices.Contains(c.Sources, sid) }
	anyDirect, low := slices.ContainsFunc(contexts, direct), highest
	for _, c := range contexts {
		if value := c.Position.Get(sid); direct(c) || !anyDirect && !value.IsZero() {
			low = csn.Min(low, value)
		}
	}
	return low
}

// Promise is what a cookie may say about a subtree.
type Promise struct {
	CSNs csn.Vector
	// Partial is set while entries may be missing for no other reason than that a link has yet to fetch them.
	Partial bool
}

// Vouch returns the promise for a subtree that meets the given contexts, in a group that
// advertises a contextCSN at its suffix.
func Vouch(advertised csn.Vector, contexts []Context, own directory.SID) Promise {
	if !slices.ContainsFunc(contexts, func(c Context) bool { return !c.Determined }) {
		return Promise{CSNs: csn.Merge(advertised, Foreign(contexts, own))}
	}
	if own == 0 {
		return Promise{Partial: true}
	}
	return Promise{CSNs: csn.Vector{}.With(advertised.Get(own)), Partial: true}
}

// HoldBack lowers the value of own to one that a peer is known to have had before this
// group may have lost data. A higher one would make that peer sweep away the very
// entries that the group has yet to regain.
func (p Promise) HoldBack(own directory.SID, known csn.Vector) Promise {
	return Promise{CSNs: csn.Without(p.CSNs, own).With(csn.Min(p.CSNs.Get(own), known.Get(own))), Partial: true}
}

// HeldAt returns the zero CSN for an entry from a provider that has none.
func HeldAt(e *pb.HeldEntry) directory.CSN {
	at, _ := directory.ParseCSN(e.Csn)
	return at
}

// Restrain keeps a position from advancing, beyond where it was, past an entry that is held back.
func Restrain(position, was csn.Vector, held []*pb.HeldEntry) csn.Vector {
	for _, e := range held {
		if at := csn.Original(HeldAt(e)); !at.IsZero() && position.Covers(at) {
			position = csn.Without(position, at.SID()).With(csn.Max(csn.Before(at), was.Get(at.SID())))
		}
	}
	return position
}
