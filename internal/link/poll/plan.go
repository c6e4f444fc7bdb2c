// Package poll follows a server that has no sync protocol, by comparing listings.
//
// A round deletes an entry only when a complete listing has left it out and a second
// search has not found it, and fetches no entry that has not changed. The decisions are
// pure functions, in plan.go and progress.go. Start at Round.Run; Source asks a real server.
package poll

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/layout"
)

// Version tells the states of an entry apart. A provider fills in one of the two fields.
type Version struct {
	CSN directory.CSN
	// Modified is the modifyTimestamp in UTC, which two states may share.
	Modified time.Time
}

// Item is an entry as a listing shows it.
type Item struct {
	ID layout.UUID
	// Name is the normalised DN, in which a comma always ends an RDN.
	Name string
	Version
}

// Listing is all entries in a link's scope.
type Listing map[layout.UUID]Item

// Plan is how a copy differs from its provider.
type Plan struct {
	// Fetch has parents before their children, and Missing has children first.
	Fetch, Missing []Item
}

// Compare plans a round. It fetches what is new, has another version or another place, or
// is doubted. An entry that only moves along with an ancestor needs nothing.
func Compare(theirs, ours Listing, doubted func(Item) bool) (p Plan) {
	there, here := theirs.byName(), ours.byName()
	for id, item := range theirs {
		own, held := ours[id]
		if !held || own.Version != item.Version || placeOf(own, here).differs(placeOf(item, there)) || doubted(item) {
			p.Fetch = append(p.Fetch, item)
		}
	}
	for id, own := range ours {
		if _, listed := theirs[id]; !listed {
			p.Missing = append(p.Missing, own)
		}
	}
	slices.SortFunc(p.Fetch, topFirst)
	slices.SortFunc(p.Missing, func(a, b Item) int { return topFirst(b, a) })
	return p
}

func topFirst(a, b Item) int {
	return cmp.Or(strings.Count(a.Name, ",")-strings.Count(b.Name, ","), strings.Compare(a.Name, b.Name))
}

func (l Listing) byName() map[string]layout.UUID {
	ids := make(map[string]layout.UUID, len(l))
	for id, item := range l {
		ids[item.Name] = id
	}
	return ids
}

// place is where an entry hangs. A filter may keep its parent out of the listing, which leaves only the name.
type place struct {
	rdn, parentName string
	parent          layout.UUID
	parentListed    bool
}

func placeOf(item Item, ids map[string]layout.UUID) (p place) {
	p.rdn, p.parentName, _ = strings.Cut(item.Name, ",")
	p.parent, p.parentListed = ids[p.parentName]
	return p
}

func (p place) differs(other place) bool {
	if p.parentListed && other.parentListed {
		return p.rdn != other.rdn || p.parent != other.parent
	}
	return p.rdn != other.rdn || p.parentName != other.parentName
}

// Highest is the newest version in a listing: for each SID, or by the provider's clock.
type Highest struct {
	CSNs     csn.Vector
	Modified time.Time
}

// Highest returns the newest version in the listing.
func (l Listing) Highest() (h Highest) {
	for _, item := range l {
		if !item.CSN.IsZero() && !h.CSNs.Covers(item.CSN) {
			h.CSNs = h.CSNs.With(item.CSN)
		}
		if item.Modified.After(h.Modified) {
			h.Modified = item.Modified
		}
	}
	return h
}

// Covers reports whether v is no newer than the listing.
func (h Highest) Covers(v Version) bool {
	return (v.CSN.IsZero() || h.CSNs.Covers(v.CSN)) && !v.Modified.After(h.Modified)
}
