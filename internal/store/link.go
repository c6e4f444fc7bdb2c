package store

import (
	"fmt"
	"iter"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/judge"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/linked/ledger"
	"github.com/repnode/repnode/internal/store/linked/merge"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// PlanMerge judges what a link has received. The plan is nil if there is nothing to log.
// ErrIndexing comes before anything is done with the batch.
func (p *Planner) PlanMerge(batch merge.Batch) (*Plan, merge.Outcome, error) {
	if p.shed(); len(p.memo.Unready) > 0 {
		return nil, merge.Outcome{}, ErrIndexing
	}
	verdict, outcome, err := merge.Judge(p.tip, p.context, p.store.current.Load().ledger, p.now(), batch)
	if err != nil || verdict.Payload == nil {
		return nil, outcome, err
	}
	return &Plan{verdict: verdict, planner: p, accepts: p.accepts}, outcome, nil
}

// PlanAdoption returns the plan that must be accepted before PlanMerge is given a batch, or nil: see catalog.Catalog.Adoption.
func (p *Planner) PlanAdoption(batch merge.Batch) (*Plan, error) {
	p.shed()
	c := p.tip.Catalog
	if !slices.ContainsFunc(batch.Changes, func(change feed.Change) bool {
		return slices.ContainsFunc(change.Entry.Attributes, c.RestsOnProvisional)
	}) {
		return nil, nil
	}
	return p.Plan(Request{Config: c.Adoption()})
}

// PlanExpiry returns the plan that forgets what lies under keys, which View.Expired has listed.
func (p *Planner) PlanExpiry(keys [][]byte) (*Plan, error) {
	p.shed()
	editor := tree.NewEditor(p.tip, nil)
	if err := editor.Expire(keys); err != nil {
		return nil, err
	}
	payload, err := proto.Marshal(&pb.LoggedTransaction{Expiry: &pb.LoggedExpiry{Keys: keys}})
	return &Plan{verdict: judge.Verdict{Payload: payload, Editor: editor, Context: p.context}, planner: p, accepts: p.accepts}, err
}

// Catalog returns the group's settings in parsed form.
func (v *View) Catalog() *catalog.Catalog { return v.version.catalog }

// Ledger returns the state of the group's links.
func (v *View) Ledger() *ledger.Ledger { return v.version.ledger }

// Newest returns the newest CSN of each SID, whether or not all changes before it are here.
// It must not be changed.
func (v *View) Newest() directory.ContextCSN { return v.version.head.Context }

// Feed returns what the view holds for a consumer.
func (v *View) Feed(q feed.Query) (*feed.Feed, error) { return feed.New(v.source(), q) }

// Inventory returns what the view holds of a link's entries.
func (v *View) Inventory(link *catalog.Link) *merge.Inventory {
	return merge.NewInventory(v.source().Tree, link)
}

// VersionOf returns the CSN of the entry with a UUID, or no CSN at all if there is none.
func (v *View) VersionOf(u layout.UUID) (layout.CSN, error) {
	e, node, err := v.source().ByUUID(u)
	if node == nil {
		return layout.CSN{}, err
	}
	return e.CSN, nil
}

// HasChangeIn reports whether an entry or a tombstone has a CSN within a span.
func (v *View) HasChangeIn(span csn.Span) (bool, error) { return feed.HasChangeIn(v.source().KV, span) }

// Expired lists up to limit keys of deletes, moves, arrivals and removed values that the settings no longer ask to keep.
func (v *View) Expired(now time.Time, limit int) ([][]byte, error) {
	return feed.Expired(v.source().KV, v.Catalog().Expired(now), limit)
}

// Conflicts yields the versions that have lost a conflict, those of one entry together and oldest first.
func (v *View) Conflicts() iter.Seq2[*pb.StoredConflict, error] {
	return func(yield func(*pb.StoredConflict, error) bool) {
		for pair, err := range kv.Walk(v.source().KV, layout.Conflicts.Span()) {
			conflict := new(pb.StoredConflict)
			if err == nil && proto.Unmarshal([]byte(pair.Value), conflict) != nil {
				err = fmt.Errorf("%w: malformed conflict", pebbledb.ErrDamaged)
			}
			if !yield(conflict, err) || err != nil {
				return
			}
		}
	}
}
