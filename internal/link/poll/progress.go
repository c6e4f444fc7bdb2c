package poll

import (
	"time"

	"github.com/repnode/repnode/internal/model/csn"
)

// grace is how long a provider may go on giving out a timestamp: its second, and another for writes under way.
const grace = 2 * time.Second

// Progress is what one round leaves to the next. Its exported fields are worth storing.
type Progress struct {
	// Position is what the copy may advertise.
	Position csn.Vector
	// Settled is a time on the provider's clock. Each entry with a timestamp up to it was
	// read after that second was over, so no later change hides behind the same timestamp.
	Settled time.Time

	// previous is the last complete round's highest version, and since when its timestamp has been the highest.
	previous Highest
	since    time.Time
}

// Result describes a complete round.
type Result struct {
	// Highest is that of the round's first listing, which was made between Began and Listed.
	Highest       Highest
	Began, Listed time.Time
	// Steady is set if the last listing agreed with all that was read after it.
	Steady bool
}

// Doubts reports whether an entry may have changed although its version has not.
func (p Progress) Doubts(item Item) bool { return item.Modified.After(p.Settled) }

// After returns the progress after a round.
func (p Progress) After(r Result) Progress {
	// A paged listing is no snapshot: it may show a change, and miss an earlier one on a
	// page before. Only the next listing begins after all changes up to its highest.
	if r.Steady {
		p.Position = csn.Merge(p.Position, p.previous.CSNs)
	}
	highest := r.Highest.Modified
	if p.since.IsZero() || !highest.Equal(p.previous.Modified) {
		p.since = r.Listed
	}
	p.previous = r.Highest
	if !highest.IsZero() {
		// The provider's clock had reached its highest timestamp when that was first seen, however
		// far behind ours it is. Ours bounds it, so that one entry from the future settles nothing.
		clock := earlier(highest.Add(max(0, r.Began.Sub(p.since))), r.Began)
		if settled := earlier(clock.Add(-grace).Truncate(time.Second), highest).UTC(); settled.After(p.Settled) || p.Settled.After(highest) {
			p.Settled = settled
		}
	}
	return p
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}
