package link

import (
	"context"
	"iter"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/protocol/client"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/linked/merge"
	pb "github.com/repnode/repnode/proto"
)

// The bounds on a link's memory: what makes one record, and what may wait for other changes.
const (
	batchChanges = 1024
	batchBytes   = 4 << 20
	backlogBytes = 24 << 20
)

// applier turns changes into records, matching entries by UUID. It knows nothing of how they were fetched.
type applier struct {
	*runner
	// settings are those that the attempt began with.
	settings *catalog.Catalog
	source   merge.Source
	// state is logged with each record. Its position moves only in commit.
	state    *pb.LinkState
	position csn.Vector

	pending []feed.Change
	size    int
	backlog merge.Backlog
	// seen becomes the source's Seen once the changes that came before it are judged.
	seen csn.Vector
	// doubt is set once entries may be missing or misplaced, which only comparing them all can mend.
	doubt bool

	// dial makes another connection to the provider.
	dial func() (*client.Conn, error)
	held heldBack
	// unfit, unless it is nil, says of each entry that has been judged whether it was held back.
	unfit map[layout.UUID]bool
}

// newApplier reads the link's position. It is the only time that an attempt does.
func (r *runner) newApplier(ctx context.Context) (*applier, error) {
	view, _, err := r.service.SettingsAsMaster(ctx, r.mastership)
	if err != nil {
		return nil, err
	}
	defer view.Close()
	r.schemas.watchRivals(view)
	group, sid := r.service.Group(), view.Catalog().SID()
	for _, link := range view.Ledger().Links() {
		if link.Number == r.link.Number && link.Reloads == r.link.Reloads {
			source := merge.Source{Link: link.Link, SID: sid, Compare: link.MustCompare(group[:], sid), Seen: link.Position}
			a := &applier{runner: r, settings: view.Catalog(), source: source, state: proto.CloneOf(link.State), position: link.Position, seen: link.Position}
			a.state.Compare, a.held = source.Compare, heldBackOf(link.State.HeldBack)
			return a, nil
		}
	}
	return nil, merge.ErrLinkChanged
}

// view returns the directory with all that has been flushed. The caller must close it.
func (a *applier) view(ctx context.Context) (*store.View, error) {
	return a.service.View(ctx, service.Consistency{})
}

// see notes what the provider had when it sent the changes that follow.
func (a *applier) see(seen csn.Vector) {
	if a.seen = seen; len(a.pending) == 0 {
		a.source.Seen = seen
	}
}

func (a *applier) add(ctx context.Context, c feed.Change) error {
	if sid := uint32(c.CSN.SID()); c.Kind != feed.Gone && !c.CSN.IsZero() && !slices.Contains(a.state.Delivered, sid) {
		a.state.Delivered = append(a.state.Delivered, sid)
	}
	size := merge.Size(c)
	if len(a.pending) == batchChanges || a.size+size > batchBytes {
		if err := a.flush(ctx); err != nil {
			return err
		}
	}
	a.pending, a.size = append(a.pending, c), a.size+size
	return nil
}

// flush logs what is pending, and leaves the position where it is.
func (a *applier) flush(ctx context.Context) error {
	_, err := a.drain(ctx, nil)
	return err
}

// commit logs all changes, the last of them in one record with the closing state.
func (a *applier) commit(ctx context.Context, closing *pb.LinkState, position csn.Vector) error {
	changes := len(a.pending) + a.backlog.Len()
	if !a.held.empty() {
		// What is pending may release an entry.
		if err := a.flush(ctx); err != nil {
			return err
		}
	}
	position, closing.Delivered = a.close(closing, position), a.state.Delivered
	if changes > 0 || !proto.Equal(closing, a.state) {
		closing.UnixMicros = time.Now().UnixMicro()
	}
	closed, err := a.drain(ctx, closing)
	for again := !closed; err == nil && again; {
		position = a.close(closing, position)
		again, err = a.settleAs(ctx, closing)
	}
	if a.state, a.position = closing, position; err == nil {
		a.schemas.committed(closing)
	}
	return err
}

func (a *applier) drain(ctx context.Context, closing *pb.LinkState) (closed bool, _ error) {
	for changes, learned := a.take(), false; len(changes) > 0; {
		outcome, err := a.merge(ctx, merge.Batch{Changes: changes, Closing: closing, SkipUnfit: learned})
		if err == nil && len(outcome.Unfit) > 0 && !learned {
			// The closing state was worded before anything could be held back.
			learned, closing, err = true, nil, a.learn(ctx)
		}
		if err != nil {
			return false, err
		}
		for i, c := range changes[:outcome.Taken] {
			a.judged(c, outcome.Unfit[i])
		}
		changes, closed = changes[outcome.Taken:], outcome.Closed
		// In the order in which they were made, no later change can clear the way for an earlier one.
		if a.source.Ordered && a.backlog.Len() > 0 || a.backlog.Size() > backlogBytes {
			if err := a.settle(ctx); err != nil {
				return false, err
			}
		}
	}
	a.source.Seen = a.seen
	return closed, nil
}

func (a *applier) take() (changes []feed.Change) {
	changes, a.pending, a.size = a.pending, nil, 0
	return changes
}

func (a *applier) merge(ctx context.Context, b merge.Batch) (merge.Outcome, error) {
	if b.Closing != nil {
		// What has just compared every entry has nothing left to doubt.
		b.Closing.Compare = a.doubt && !a.source.Compare
	}
	b.Source, b.Backlog, b.State, b.Held = a.source, &a.backlog, a.state, a.held.named
	outcome, err := a.log(ctx, b)
	a.dangling.note(outcome.Dangling)
	a.doubt = a.doubt || outcome.Incomplete
	return outcome, err
}

// settle forces what is waiting.
func (a *applier) settle(ctx context.Context) error {
	_, err := a.settleAs(ctx, nil)
	return err
}

// settleAs is settle that ends in a closing state, unless that has to be worded again since more is held back.
func (a *applier) settleAs(ctx context.Context, closing *pb.LinkState) (again bool, _ error) {
	if a.source.Ordered {
		if err := a.dropSubtrees(ctx, a.seen); err != nil {
			return false, err
		}
	}
	for {
		outcome, err := a.merge(ctx, merge.Batch{Settle: true, Closing: closing})
		if outcome.Displaced && closing == nil && !a.source.Ordered {
			// The entry that made way may only have been renamed, and its children are then misplaced.
			a.distrust()
		}
		for _, refusal := range outcome.Dropped {
			a.judged(refusal.Change, refusal)
		}
		if again = closing != nil && len(outcome.Dropped) > 0; err != nil || again || !outcome.Unsettled {
			return again, err
		}
	}
}

// distrust asks for a refresh that compares every entry, from the next record on.
func (a *applier) distrust() { a.doubt, a.state.Compare = true, true }

// dropSubtrees removes the descendants of entries that wait to be removed: of a subtree
// that leaves the scope, OpenLDAP names only the top.
func (a *applier) dropSubtrees(ctx context.Context, cover csn.Vector) error {
	removals := slices.DeleteFunc(a.backlog.Removals(), func(c feed.Change) bool { return c.Entry.Attributes != nil })
	if len(removals) == 0 {
		return nil
	}
	view, err := a.view(ctx)
	if err != nil {
		return err
	}
	defer view.Close()
	inventory := view.Inventory(a.source.Link)
	for _, top := range removals {
		if err := inventory.DoomBelow(ctx, top.UUID, a.backlog.Moving); err != nil {
			return err
		}
	}
	if a.source.Link.Filter != nil {
		// The top may have left the filter alone, which only a full listing can tell.
		a.distrust()
		return nil
	}
	defer func(ordered bool) { a.source.Ordered = ordered }(a.source.Ordered)
	a.source.Ordered = false
	return a.sweep(ctx, inventory.Doomed(), cover, false)
}

// sweep removes entries that the provider no longer has, as of a cookie. A writer keeps
// those that the cookie does not cover, and so does anybody if onlyCovered is set.
func (a *applier) sweep(ctx context.Context, doomed iter.Seq2[feed.Change, error], cover csn.Vector, onlyCovered bool) error {
	for c, err := range doomed {
		if err != nil {
			return err
		}
		if c.Cover = cover; a.backlog.Moving(c.UUID) || !cover.Covers(csn.Original(c.CSN)) && (onlyCovered || a.source.SID != 0) {
			continue
		}
		if err := a.add(ctx, c); err != nil {
			return err
		}
	}
	return a.flush(ctx)
}
