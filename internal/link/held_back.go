package link

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/linked/ledger"
	"github.com/repnode/repnode/internal/store/linked/merge"
	pb "github.com/repnode/repnode/proto"
)

// maxHeld bounds the entries that are remembered by name, since each record of the link repeats them.
const maxHeld = 100

// heldBack remembers the entries that the group cannot store.
type heldBack struct {
	named map[layout.UUID]*pb.HeldEntry
	// unnamed holds the oldest CSN of the rest, for each SID. Only a full refresh finds those again.
	unnamed map[directory.SID]*pb.HeldEntry
}

func heldBackOf(list []*pb.HeldEntry) heldBack {
	h := heldBack{map[layout.UUID]*pb.HeldEntry{}, map[directory.SID]*pb.HeldEntry{}}
	for _, e := range list {
		if len(e.Uuid) == len(layout.UUID{}) {
			h.named[layout.UUID(e.Uuid)] = e
		} else {
			h.unnamed[ledger.HeldAt(e).SID()] = e
		}
	}
	return h
}

func (h heldBack) empty() bool { return len(h.named)+len(h.unnamed) == 0 }

// note takes the outcome of a change that has been judged. refusal is nil if it fits.
func (h heldBack) note(c feed.Change, refusal *merge.UnfitError) {
	earlier := h.named[c.UUID]
	if delete(h.named, c.UUID); refusal == nil {
		return
	}
	// The first version that is missing bounds the position, unless another writer has replaced it.
	at := c.CSN
	if earlier != nil && ledger.HeldAt(earlier).SID() == at.SID() {
		at = csn.Min(at, ledger.HeldAt(earlier))
	}
	if len(h.named) < maxHeld {
		h.named[c.UUID] = &pb.HeldEntry{Uuid: c.UUID[:], Dn: brief(c.Entry.DN), Csn: at.String(), Reason: brief(refusal.Err.Message)}
		return
	}
	rest := h.unnamed[at.SID()]
	if rest != nil {
		at = csn.Min(at, ledger.HeldAt(rest))
	}
	h.unnamed[at.SID()] = &pb.HeldEntry{Dn: "further entries", Csn: at.String(), Reason: fmt.Sprintf("only %d are named; when all are mended at the provider, `repnode link reload`", maxHeld), StaleHere: refusal.Stale || rest.GetStaleHere()}
}

func brief(text string) string { return strings.ToValidUTF8(fmt.Sprintf("%.256s", text), "?") }

func (h heldBack) list() []*pb.HeldEntry {
	list := slices.SortedFunc(maps.Values(h.named), func(a, b *pb.HeldEntry) int { return bytes.Compare(a.Uuid, b.Uuid) })
	for _, sid := range slices.Sorted(maps.Keys(h.unnamed)) {
		list = append(list, h.unnamed[sid])
	}
	return list
}

func (a *applier) judged(c feed.Change, refusal *merge.UnfitError) {
	if a.held.note(c, refusal); a.unfit != nil {
		a.unfit[c.UUID] = refusal != nil
	}
	if refusal != nil {
		a.schemas.addRivals(refusal.Rivals)
	}
}

// close completes a closing state with the position and with what the schema has kept out.
func (a *applier) close(closing *pb.LinkState, position csn.Vector) csn.Vector {
	closing.HeldBack, closing.SchemaNotes = a.held.list(), a.schemas.currentNotes()
	position = ledger.Restrain(position, a.position, closing.HeldBack)
	closing.Position = position.String()
	return position
}

// learn reconciles the schemas for an entry that has failed ours. The attempt's own connection is busy.
func (a *applier) learn(ctx context.Context) error {
	conn, err := a.dial()
	if err != nil {
		return err
	}
	defer conn.Close()
	return a.reconcile(ctx, conn, true)
}

// planRetry decides, before a refresh, whether it tries the held entries again: it does
// after a change of the schema, and after an attempt that may have been cut off while trying.
func (f *follower) planRetry(ctx context.Context) error {
	now, err := f.schema(ctx)
	if err != nil {
		return err
	}
	f.retrying = f.schemas.try(now)
	// A refresh that compares everything brings them all by itself, and none that are gone.
	// A link that merges needs one too, since an entry that is fetched by itself has no marks.
	if f.source.Compare || f.retrying && (len(f.held.unnamed) > 0 || f.link.Definition.Merge && !f.held.empty()) {
		f.held, f.source.Compare, f.state.Compare, f.retrying = heldBackOf(nil), true, true, false
	}
	return nil
}

// refetch offers the entries that are held back once more. One that the provider no longer has is forgotten.
func (f *follower) refetch(ctx context.Context) error {
	if !f.retrying || len(f.held.named) == 0 {
		return nil
	}
	defer f.fetch.close()
	wanted := maps.Clone(f.held.named)
	err := f.fetch.byUUID(slices.Collect(maps.Keys(wanted)), func(c feed.Change) error {
		if delete(wanted, c.UUID); f.link.Definition.Merge && f.source.Peer {
			return nil // The list of all entries has brought it, with its marks.
		}
		return f.add(ctx, c)
	})
	if err != nil {
		return err
	}
	for u := range wanted {
		delete(f.held.named, u)
	}
	return f.flush(ctx)
}
