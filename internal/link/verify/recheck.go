package verify

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/repnode/repnode/internal/link/poll"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/ledger"
	pb "github.com/repnode/repnode/proto"
)

const (
	// maxChanges is how often an entry may change while it is looked at.
	maxChanges   = 4
	idsPerSearch = 100
	// patience is how long a link that stays connected may make no progress.
	patience = 10 * time.Second
	// mendPatience is how long the link may take to fetch references that the provider has updated.
	mendPatience = time.Minute
	// grace is for what a provider changes a moment after the write that causes it, as refint does.
	grace = 250 * time.Millisecond
)

// lookAgain clears the suspects. One that stands still on both sides while the link catches up is a difference.
func (v *verifier) lookAgain() error {
	if len(v.suspects) == 0 {
		return nil
	}
	return v.withProvider(func(provider *poll.Source) (err error) {
		for pass := 0; len(v.suspects) > 0 && err == nil; pass++ {
			if err = v.awaitLink(provider, grace<<min(pass, 3)); err == nil {
				err = v.pass(provider)
			}
		}
		return err
	})
}

func (v *verifier) pass(provider *poll.Source) error {
	ids := slices.SortedFunc(maps.Keys(v.suspects), func(a, b layout.UUID) int { return slices.Compare(a[:], b[:]) })
	for chunk := range slices.Chunk(ids, idsPerSearch) {
		fetched, err := provider.FetchIDs(chunk)
		for i := 0; i < len(chunk) && err == nil; i++ {
			var theirs *poll.Fetched
			if at := slices.IndexFunc(fetched, func(f poll.Fetched) bool { return f.ID == chunk[i] }); at >= 0 {
				theirs = &fetched[at]
			}
			err = v.judge(chunk[i], theirs)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (v *verifier) judge(u layout.UUID, theirs *poll.Fetched) error {
	was := v.suspects[u]
	seen, err := v.sight(u, theirs)
	switch {
	case err != nil:
		return err
	case seen.finding == nil:
	case seen.sum != was.sum && was.changes < maxChanges && (!was.mendable || !seen.mendable):
		seen.changes = was.changes + 1
		v.suspects[u] = seen
		return v.report()
	case seen.sum != was.sum && !v.stalled:
		seen.finding.Text, seen.finding.Warning = "it changes too often to be compared", true
	case seen.mendable && !v.stalled && time.Since(was.at) < mendPatience:
		return v.report()
	}
	if delete(v.suspects, u); seen.finding != nil {
		v.progress.Findings = append(v.progress.Findings, seen.finding)
	}
	return v.report()
}

// awaitLink waits until the copy has all that the provider has now, or the link gets no further.
// Of a provider without a contextCSN, it waits out two rounds.
func (v *verifier) awaitLink(provider *poll.Source, first time.Duration) error {
	if err := v.pause(first); err != nil {
		return err
	}
	goal, err := provider.ContextCSN(v.settings.Suffix())
	if sid := v.settings.SID(); sid != 0 {
		goal = csn.Without(goal, sid)
	}
	limit := patience
	if v.link.Definition.Mode != pb.LinkDefinition_MODE_PERSIST {
		limit = 2*v.link.Interval() + grace
	}
	var last csn.Vector
	for moved := time.Now(); err == nil && !v.stalled; err = v.pause(20 * time.Millisecond) {
		link, err := v.state()
		switch {
		case err != nil || len(goal) > 0 && csn.CoversAll(link.Position, goal):
			return err
		case len(goal) > 0 && !slices.Equal(link.Position, last):
			moved, last = time.Now(), link.Position
		case link.Paused || time.Since(moved) > limit:
			v.stalled = len(goal) > 0 || link.Paused
			return nil
		}
	}
	return err
}

var errRemoved = errors.New("it has been removed")

func (v *verifier) state() (ledger.Link, error) {
	view, err := v.service.View(v.ctx, service.Consistency{})
	if err != nil {
		return ledger.Link{}, err
	}
	defer view.Close()
	links := view.Ledger().Links()
	if i := slices.IndexFunc(links, func(l ledger.Link) bool { return l.Number == v.link.Number }); i >= 0 {
		return links[i], nil
	}
	return ledger.Link{}, errRemoved
}

func (v *verifier) pause(d time.Duration) error {
	select {
	case <-time.After(d):
		return v.report()
	case <-v.ctx.Done():
		return v.ctx.Err()
	}
}
