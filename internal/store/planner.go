package store

import (
	"fmt"
	"slices"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/judge"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	"github.com/repnode/repnode/vlsn"
)

// Request asks for one transaction.
type Request = judge.Request

// ChangeError is the refusal of one change of a Request. It wraps a *directory.Error.
type ChangeError = judge.ChangeError

// Two refusals that are worth another attempt.
var (
	ErrIndexing  = judge.ErrIndexing
	ErrOvertaken = judge.ErrOvertaken
)

// Prepare returns r with the work done that needs only the schema, so that Plan
// holds its caller's lock for less long. It is optional, and leaves every refusal
// to Plan. The changes must not be touched afterwards.
func (s *Store) Prepare(r Request) Request { return judge.Prepare(s.current.Load().catalog, r) }

// Planner judges requests for a master, against the store and the transactions
// that it has accepted but the store has not applied yet.
//
// It may run beside Apply, but not beside itself. Whenever it is used, every
// transaction in the log must be either applied or accepted by it.
type Planner struct {
	store *Store
	now   func() time.Time

	// overlay hides all keys that Apply can change meanwhile, so it needs no snapshot below it.
	overlay *kv.Layer
	// names reads through the overlay. Every add asks it for a name that is absent.
	names *kv.BloomReader
	// unique reads through names in turn, with a filter for each of uniqueIndexes: most values are new too.
	unique        []*kv.BloomReader
	uniqueIndexes []layout.Index
	// pending lists what the overlay holds, oldest first.
	pending []accepted

	// tip is the directory after the last accepted transaction, and context its contextCSN.
	tip     tree.Tree
	context directory.ContextCSN
	// storeNames is the store's cache as last seen; a new one means that names have changed.
	storeNames *tree.Cache
	// configured is the last accepted transaction that changed the settings.
	configured vlsn.VLSN
	// reindexed is the last that changed which indexes are judged. The overlay lacks their keys from before it.
	reindexed vlsn.VLSN
	memo      judge.Memo
	// accepts counts the calls of Accept, to catch a stale Plan.
	accepts uint64
}

type accepted struct {
	at   vlsn.VLSN
	keys []string
}

// Plan is a judged transaction that has no effect until it is accepted.
type Plan struct {
	verdict judge.Verdict
	planner *Planner
	accepts uint64
}

// Payload returns the payload of the transaction's record.
func (p *Plan) Payload() []byte { return p.verdict.Payload }

// Level returns the lowest level at which a program can apply the payload.
func (p *Plan) Level() uint32 { return max(p.verdict.Level, 1) }

// Recorded returns at least how many bytes the transaction adds to the history.
func (p *Plan) Recorded() int64 { return p.verdict.Editor.Recorded }

// Preludes returns payloads that must be logged first. They hold what would not fit into the plan's own record.
func (p *Plan) Preludes() [][]byte { return p.verdict.Preludes }

// NewPlanner returns a planner for one term of mastership, which stamps changes by the clock now.
func (s *Store) NewPlanner(now func() time.Time) *Planner {
	overlay := kv.NewLayer(s.db)
	names := s.newFilter(overlay, layout.Names.Span())
	return &Planner{store: s, now: now, overlay: overlay, names: names, memo: judge.Memo{Sizes: tree.SpilledSizes{}}}
}

func (s *Store) newFilter(below kv.Reader, span kv.Span) *kv.BloomReader {
	// Most IDs may belong to entries that are long deleted, and a Bloom filter can grow.
	return kv.NewBloomReader(below, span, int(min(s.current.Load().head.LastID, 1<<20)))
}

// Plan judges r. A refusal is a *directory.Error, inside a *ChangeError if one
// change is to blame. Any other error but ErrIndexing is a failure of the store.
func (p *Planner) Plan(r Request) (*Plan, error) {
	p.shed()
	verdict, err := judge.Judge(p.tip, &p.memo, p.context, p.now(), r)
	if err != nil {
		return nil, err
	}
	return &Plan{verdict, p, p.accepts}, nil
}

// Accept makes later plans see plan, whose payload is now in the log at the given
// VLSN. No other plan may have been accepted since this one was made.
func (p *Planner) Accept(plan *Plan, at vlsn.VLSN) {
	if plan.planner != p || plan.accepts != p.accepts {
		panic(fmt.Sprintf("store: accepting at %d a plan made after %d accepts, not %d, or by another planner", at, plan.accepts, p.accepts))
	}
	p.accepts++
	edited := plan.verdict.Editor
	p.memo.Sizes.Follow(edited)
	keys := p.overlay.Absorb(edited.Writes, uint64(at))
	p.names.Note(keys...)
	for _, filter := range p.unique {
		filter.Note(keys...)
	}
	p.pending = append(p.pending, accepted{at, keys})
	if edited.Catalog != p.tip.Catalog {
		p.configured = at
	}
	if !slices.Equal(edited.Catalog.Judged(), p.tip.Catalog.Judged()) {
		p.reindexed = at
	}
	p.tip = tree.Tree{KV: p.names, Catalog: edited.Catalog, LastID: edited.NewestID, Cache: edited.Cache}
	p.context = plan.verdict.Context
}

// shed drops what the store has applied.
func (p *Planner) shed() {
	applied := p.store.current.Load()
	for len(p.pending) > 0 && p.pending[0].at <= applied.head.Position.VLSN {
		done := p.pending[0]
		p.overlay.Forget(done.keys, uint64(done.at))
		p.pending[0] = accepted{}
		p.pending = p.pending[1:]
	}
	if len(p.pending) == 0 {
		// The store's cache must never learn of an entry that may still be rolled back.
		cache := p.tip.Cache
		if p.storeNames != applied.names {
			p.storeNames, cache = applied.names, new(tree.Cache)
		}
		p.tip, p.context = applied.tree(p.names), applied.head.Context
		p.tip.Cache, p.tip.HasBlocks = cache, false
	} else if p.configured <= applied.head.Position.VLSN {
		// The two are equal, but only the store's is the one that Prepare has used.
		p.tip.Catalog = applied.catalog
	}
	p.memo.Unready, p.memo.Links = nil, applied.ledger.Links()
	for _, index := range p.tip.Catalog.Judged() {
		if p.reindexed > applied.head.Position.VLSN || applied.head.Building(index) {
			p.memo.Unready = append(p.memo.Unready, index)
		}
	}
	p.tip.KV = p.filterUnique()
}

// filterUnique returns the reader for a judgement. An index gets a filter only while all its new keys pass through Accept.
func (p *Planner) filterUnique() kv.Reader {
	wanted := make([]layout.Index, 0, maxFilters)
	for _, rule := range p.tip.Catalog.Unique() {
		if index := rule.Kind.Ordered; rule.Kind.Judged && len(wanted) < maxFilters && !slices.Contains(p.memo.Unready, index) && !slices.Contains(wanted, index) {
			wanted = append(wanted, index)
		}
	}
	if !slices.Equal(wanted, p.uniqueIndexes) {
		p.unique, p.uniqueIndexes = nil, slices.Clone(wanted)
		for _, index := range wanted {
			p.unique = append(p.unique, p.store.newFilter(p.topReader(), index.All()))
		}
	}
	return p.topReader()
}

// maxFilters bounds the memory for the filters of unique values.
const maxFilters = 4

func (p *Planner) topReader() kv.Reader {
	if len(p.unique) == 0 {
		return p.names
	}
	return p.unique[len(p.unique)-1]
}

// Settings is a group's configuration. It travels in the log.
type Settings = catalog.Settings

// Index asks for an index on one attribute type.
type Index = catalog.Index

// Genesis returns the payload of a group's first transaction. It adds the
// default indexes to the given ones.
func Genesis(settings Settings) ([]byte, error) { return judge.Genesis(settings) }
