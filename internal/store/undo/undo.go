// Package undo works out the changes that reverse some of the history.
//
// It tries each change on the judge, over a view, so a plan says beforehand what the master
// would refuse. It writes nothing. Start at New, and send each of Plan.Next to the master.
package undo

import (
	"context"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/judge"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	"github.com/repnode/repnode/vlsn"
)

// Request chooses what to reverse, by one of its fields.
type Request struct {
	Transactions []vlsn.VLSN
	Filter       *history.Filter
	// Undelete is the DN, uid or cn of a deleted entry.
	Undelete string
}

// Action is one change of an undo.
type Action struct {
	// Change has no Op if the action brings back the access rules.
	directory.Change
	// Access holds the rules after the action.
	Access string
	// Reverses is the transaction that it is part of undoing.
	Reverses vlsn.VLSN

	uuid layout.UUID
	// undoes is zero for a reference that follows another action.
	undoes layout.StepID
	partly bool
	// pinned is set unless the change would fail by itself, should its values have changed meanwhile.
	pinned bool
}

// UUID returns that of the action's entry, whose name may be another before and after the undo.
func (a Action) UUID() layout.UUID { return a.uuid }

// Clash is a part of the undo that cannot be made.
type Clash struct {
	Step *layout.Step
	// Attribute is "" if the whole step is concerned.
	Attribute, Reason string
	// Later is the step that stands in the way, if one does.
	Later *layout.Step
}

// Plan is an undo. Its actions leave out what clashes.
type Plan struct {
	Actions []Action
	Clashes []Clash
	// Notes says what else is left alone.
	Notes []string
	progress
}

// planner works out one Plan.
type planner struct {
	ctx     context.Context
	history history.Reader
	plan    *Plan
	// first is the earliest step that may be reversed, and top the delete that an undelete is about.
	first, top layout.StepID
	trails     map[layout.UUID]*trail
	// loaded is about the bytes of the trails.
	loaded int

	// tip is the directory after the actions so far, and layer holds their writes.
	tip   tree.Tree
	layer *kv.Layer
	memo  judge.Memo
	// holders remembers holderAt for the parents that the transaction under way names.
	holders map[nameAt]holding
	// accessReversed holds the transactions whose change of the access rules is reversed.
	accessReversed map[vlsn.VLSN]bool
	// dropped counts the values that are not brought back, since they name entries that are gone.
	dropped int
}

// New plans an undo. It fails with judge.ErrIndexing while an index is being built that it needs.
func New(ctx context.Context, h history.Reader, r Request) (*Plan, error) {
	if err := h.Check(); err != nil {
		return nil, err
	} else if slices.ContainsFunc(h.Catalog.Judged(), h.Head.Building) {
		return nil, judge.ErrIndexing
	}
	p := &planner{
		ctx: ctx, history: h, trails: map[layout.UUID]*trail{}, layer: kv.NewLayer(h.KV), accessReversed: map[vlsn.VLSN]bool{},
		plan: &Plan{progress: progress{access: h.Catalog.Access(), versions: map[layout.UUID]layout.CSN{}}},
		memo: judge.Memo{Sizes: tree.SpilledSizes{}, Links: h.Ledger.Links()},
	}
	p.tip = tree.Tree{KV: p.layer, Catalog: h.Catalog, LastID: h.LastID}
	choose := p.chooseTransactions
	if r.Undelete != "" {
		choose = p.chooseDeletes
	}
	chosen, err := choose(r)
	if err != nil {
		return nil, err
	}
	for rest := p.withoutUndone(chosen); len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].At.VLSN == rest[0].At.VLSN {
			n++
		}
		if err := p.reverse(rest[:n]); err != nil {
			return nil, err
		}
		rest = rest[n:]
	}
	p.note(p.dropped, "value names an entry that is gone, and stays out", "values name entries that are gone, and stay out")
	if r.Undelete != "" {
		err = p.checkRestored()
	}
	return p.plan, err
}

func (p *planner) checkMemory(more int) error {
	if p.loaded+p.layer.Memory()+more > history.MaxMemory {
		return history.TooMuch("this undo", "make it in parts, the newest first, with --since and --until")
	}
	return p.ctx.Err()
}
