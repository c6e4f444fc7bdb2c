package link

import (
	"context"

	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/linked/merge"
)

// refresh is the first stage of a search, in which the consumer catches up.
type refresh struct {
	// view is from before the search, so that nothing written here meanwhile can be swept.
	view      *store.View
	inventory *merge.Inventory
	// whole is set if the provider sends every entry, and listed if it at least names every one.
	whole, listed bool
	// entries counts those sent or named as present, and changes all that was said of any.
	entries, changes int
}

func (f *follower) newRefresh(ctx context.Context) (*refresh, error) {
	view, err := f.view(ctx)
	if err != nil {
		return nil, err
	}
	f.report.Refresh()
	return &refresh{view: view, inventory: view.Inventory(f.source.Link), whole: f.source.Compare || f.state.SweepOwed}, nil
}

// refreshed takes one change of the refresh.
func (f *follower) refreshed(ctx context.Context, c feed.Change) error {
	r := f.refresh
	if r.changes++; c.Kind == feed.Gone && !f.source.Peer && c.Entry.Attributes == nil {
		// This delete has no CSN, and so waits for the closing cookie. It may be of an entry that was never stored.
		delete(f.held.named, c.UUID)
		return r.inventory.Doom(c.UUID)
	}
	here, err := r.inventory.Mention(c.UUID)
	if c.Kind == feed.Put || c.Kind == feed.Present {
		r.entries++
	}
	switch {
	case err != nil:
		return err
	case c.Kind != feed.Present:
		return f.add(ctx, c)
	case !here:
		f.fetch.note(&f.fetch.entries, c.UUID)
	}
	return nil
}

// completeRefresh sweeps, and stores the position. Nothing before it has done either.
func (f *follower) completeRefresh(ctx context.Context) error {
	r := f.refresh
	f.warnOfMerging()
	if ahead, err := f.checkAhead(ctx); err != nil {
		return err
	} else if ahead && !f.source.Compare {
		return f.compareAgain(ctx)
	}
	owed, err := f.sweepAfter(ctx, r)
	if err == nil {
		err = f.fetch.run(ctx)
	}
	if err == nil {
		// A list of what is present says nothing of an entry that is held back and has been deleted.
		f.retrying = f.retrying || r.listed
		err = f.refetch(ctx)
	}
	if err == nil && f.source.Compare {
		err = f.noteRegained(ctx)
	}
	if err != nil {
		return err
	}
	closing, group := f.closingState(), f.service.Group()
	closing.Reloads, closing.Group, closing.Sid = f.link.Reloads, group[:], uint32(f.source.SID)
	closing.Determined, closing.Inherited, closing.SweepOwed, closing.Compare = true, 0, owed, false
	if r.whole && len(f.heard.csns) > 0 && !f.greeting.Partial {
		// The provider may have been restored, and OpenLDAP refuses a cookie from its lost future.
		f.position = nil
	}
	if err := f.save(ctx, closing); err != nil {
		return err
	}
	r.view.Close()
	f.refresh, f.doubt, f.source.Compare, f.source.Ordered = nil, false, false, !f.source.Peer
	return nil
}

// sweepAfter removes what the refresh has shown to be gone, and reports whether that has to wait for a later one.
func (f *follower) sweepAfter(ctx context.Context, r *refresh) (owed bool, _ error) {
	if err := f.flush(ctx); err != nil {
		return false, err
	}
	cover := f.heardAll()
	if !r.whole && !r.listed {
		if err := f.sweep(ctx, r.inventory.Doomed(), cover, false); err != nil || f.source.Peer {
			return f.state.SweepOwed, err
		}
		return false, f.dropSubtrees(ctx, cover)
	}
	// With a filter, no entry at all is a fair answer from a provider that has some.
	if f.greeting.NoBase || r.entries == 0 && (!f.source.Peer && f.source.Link.Filter == nil || len(f.heard.csns) == 0) {
		return false, nil
	}
	if err := r.inventory.DoomAll(ctx); err != nil {
		return false, err
	}
	if !f.greeting.Partial {
		return false, f.sweep(ctx, r.inventory.Doomed(), f.heard.csns, !r.whole && !f.source.Peer)
	}
	for _, err := range r.inventory.Doomed() {
		return true, err
	}
	return false, nil
}
