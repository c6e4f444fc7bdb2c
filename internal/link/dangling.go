package link

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/repnode/repnode/internal/link/poll"
	"github.com/repnode/repnode/internal/protocol/client"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/linked/merge"
)

// watchFor is how long an entry is fetched again. Under load, refint can be many minutes behind.
const watchFor = time.Hour

// dangling holds the entries that have come with references to nobody. It is safe for concurrent use.
type dangling struct {
	mu    sync.Mutex
	since map[layout.UUID]time.Time
	// active is when one last came, or was mended.
	active time.Time
}

func (d *dangling) note(uuids []layout.UUID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.since == nil {
		d.since = map[layout.UUID]time.Time{}
	}
	for i := 0; i < len(uuids) && len(d.since) < maxWanted; i++ {
		d.active = time.Now()
		d.since[uuids[i]] = d.active
	}
}

// due returns the entries if they have rested long enough since a round: the longer nothing happens, the longer that is.
func (d *dangling) due(lastRound time.Time) []layout.UUID {
	d.mu.Lock()
	defer d.mu.Unlock()
	maps.DeleteFunc(d.since, func(_ layout.UUID, since time.Time) bool { return time.Since(since) > watchFor })
	if time.Since(lastRound) < time.Since(d.active)/4 {
		return nil
	}
	return slices.Collect(maps.Keys(d.since))
}

// settle forgets those of some entries that have no such references left, unless they have come again since.
func (d *dangling) settle(uuids []layout.UUID, fetched time.Time, outcome merge.Outcome) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, u := range uuids {
		if !slices.Contains(outcome.Dangling, u) && d.since[u].Before(fetched) {
			delete(d.since, u)
		}
	}
	if outcome.Mended {
		d.active = time.Now()
	}
}

// mendReferences runs beside the link until ctx ends, and takes at most a fifth of the time.
func (r *runner) mendReferences(ctx context.Context) {
	const tick = time.Second
	var lastRound time.Time
	for rest := tick; ; {
		select {
		case <-time.After(rest):
		case <-ctx.Done():
			return
		}
		began := time.Now()
		if uuids := r.dangling.due(lastRound); len(uuids) > 0 && r.report.Works() {
			if err := r.mend(ctx, uuids); err != nil {
				r.logger.Debug("references were not compared", "error", client.Describe(r.link.Definition, err))
			}
			lastRound = time.Now()
		}
		rest = max(tick, 4*time.Since(began))
	}
}

func (r *runner) mend(ctx context.Context, uuids []layout.UUID) error {
	view, err := r.service.View(ctx, service.Consistency{})
	if err != nil {
		return err
	}
	view.Close()
	conn, err := client.DialAny(ctx, r.link.Definition)
	if err != nil {
		return err
	}
	defer conn.Close()
	provider, err := poll.Open(conn, poll.ScopeOf(view.Catalog(), r.link))
	if err != nil {
		return err
	}
	for chunk := range slices.Chunk(uuids, uuidsPerSearch) {
		began, batch := time.Now(), merge.Batch{Source: merge.Source{Link: r.link, SID: view.Catalog().SID()}, Mend: true}
		fetched, err := provider.FetchIDs(chunk)
		if err != nil {
			return err
		}
		for _, e := range fetched {
			batch.Changes = append(batch.Changes, feed.Change{UUID: e.ID, CSN: e.CSN, Entry: e.Entry})
		}
		outcome, err := r.log(ctx, batch)
		if err != nil {
			return err
		}
		if outcome.Taken == len(batch.Changes) {
			r.dangling.settle(chunk, began, outcome)
		}
	}
	return nil
}

// log has the master merge a batch. One that mends repeats the stored state, so no other may be on its way.
func (r *runner) log(ctx context.Context, batch merge.Batch) (merge.Outcome, error) {
	r.logging.Lock()
	defer r.logging.Unlock()
	return r.service.Merge(ctx, r.mastership, batch)
}
