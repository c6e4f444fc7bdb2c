// Package feed tells a consumer what one state of the directory holds for it, or what
// has changed since an earlier one.
//
// It reads entries, tombstones and past renames, and never the log, so every member
// gives the same answer however much of its log it keeps. Parents come before their
// children, and a name is freed before it is used again. Start at Feed.Changes.
package feed

import (
	"context"
	"errors"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/search"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// Kind is what a Change says about its entry.
type Kind uint8

// The kinds of change.
const (
	// Put carries the whole entry.
	Put Kind = iota
	// Present says only that the entry is still there.
	Present
	// Deleted says that the entry was deleted, with the CSN of that delete.
	Deleted
	// Gone says that the entry is no longer in sight. It may live on elsewhere.
	Gone
)

// Change is the news of one entry.
type Change struct {
	Kind Kind
	UUID layout.UUID
	CSN  directory.CSN
	// Entry has attributes only in a Put.
	Entry directory.Entry
	// Parent is zero unless the consumer is sent the parent too.
	Parent layout.UUID
	// Cover, if it is set, lists the versions that are Gone. Otherwise those up to CSN are.
	Cover csn.Vector
	// Losers lists versions of the entry that the sender holds as conflicts.
	Losers []directory.CSN
	// Marks says when the values in a Put were written. It is nil if all were at CSN, or if the consumer does not merge.
	Marks *pb.EntryMarks
	// Pending, unless it is zero, is a CSN from which on news may come out of order.
	// Below it there are only deletes, which come first and oldest first.
	Pending directory.CSN
}

// Query says what a consumer asks for, and may see.
type Query struct {
	search.Selection
	// Children leaves the base itself out.
	Children bool
	// Excludes holds normalised DNs.
	Excludes []string
	// Uneven is set if the Visibility differs from place to place below the base.
	Uneven bool
	// Particular is set if it also depends on what entries hold.
	Particular bool
	// Consumer is the SID whose own changes are not sent back, or 0.
	Consumer directory.SID
	// Peer is set for a repnode, which wants Parent and Losers, and can swap names by itself.
	Peer bool
	// Merges is set for a Peer that wants Marks.
	Merges bool
}

// Feed is a Query over one state of the directory. It is not safe for concurrent use.
type Feed struct {
	search.Source
	query  Query
	region catalog.Region
	probe  search.Probe

	anyConflicts bool
	// parent is the last one looked at: siblings tend to come together.
	parent     layout.ID
	parentUUID layout.UUID
}

// New returns the feed of q.
func New(source search.Source, q Query) (_ *Feed, err error) {
	f := &Feed{Source: source, query: q, region: catalog.Region{Excludes: q.Excludes}}
	if f.region.Base, err = source.Catalog.Normal(q.Base); err != nil {
		return nil, err
	}
	if f.probe, err = source.Probe(q.Selection); err != nil || !q.Peer {
		return f, err
	}
	_, f.anyConflicts, err = kv.First(f.KV, layout.Conflicts.Span())
	return f, err
}

// Base returns the normalised DN of the base.
func (f *Feed) Base() string { return f.region.Base }

func (f *Feed) baseID() (layout.ID, error) {
	e, node, err := f.ByName(f.region.Base)
	if node == nil {
		return layout.Root, err
	}
	if visible, err := f.probe.Visible(e, node); !visible {
		return layout.Root, err
	}
	return e.ID, nil
}

// HasBase reports whether the base exists, as far as the consumer may know.
func (f *Feed) HasBase() (bool, error) {
	id, err := f.baseID()
	return id != layout.Root, err
}

// reaches reports whether the consumer would get an entry of this name that passes its filter.
func (f *Feed) reaches(normal string) bool {
	switch _, parent, _ := strings.Cut(normal, ","); {
	case f.query.Scope == directory.ScopeBase && normal != f.region.Base,
		f.query.Scope == directory.ScopeOne && parent != f.region.Base,
		f.query.Children && normal == f.region.Base:
		return false
	}
	return f.region.Holds(normal) && f.probe.Sees(normal)
}

func (f *Feed) offers(e tree.Entry, node *tree.Node) (bool, error) {
	if e.Placeholder() || !f.reaches(node.Normal()) {
		return false, nil
	}
	return f.probe.Matches(e, node)
}

// Offers reports whether the entry with this UUID is among those that the consumer gets.
func (f *Feed) Offers(u layout.UUID) (bool, error) {
	e, node, err := f.ByUUID(u)
	if node == nil {
		return false, err
	}
	return f.offers(e, node)
}

// NameOf returns the DN of the entry with this UUID, or "".
func (f *Feed) NameOf(u layout.UUID) (string, error) {
	_, node, err := f.ByUUID(u)
	if node == nil {
		return "", err
	}
	return node.DN, nil
}

func (f *Feed) put(e tree.Entry, node *tree.Node, at directory.CSN) (Change, error) {
	marks, err := f.marks(e)
	if err != nil {
		return Change{}, err
	}
	return f.putNews(e, node, at, marks, known{})
}

// putNews is put for a consumer that knows part of the entry.
func (f *Feed) putNews(e tree.Entry, node *tree.Node, at directory.CSN, marks *pb.EntryMarks, k known) (c Change, err error) {
	c = Change{UUID: e.UUID, CSN: at}
	if c.Entry, err = f.probe.Render(e, node, k.names...); err != nil || !f.query.Peer {
		return c, err
	}
	if marks != nil {
		if c.Marks, err = f.offeredMarks(e, node, marks, k, roomBeside(c.Entry)); errors.Is(err, errTooManyMarks) {
			// It goes whole, as over a link that does not merge. The next edit at the other end drops the marks here.
			return f.putNews(e, node, at, nil, known{})
		} else if err != nil {
			return c, err
		}
	}
	if e.Parent != f.parent {
		if f.parent, f.parentUUID = e.Parent, (layout.UUID{}); e.Parent != layout.Root {
			parent, err := f.Load(e.Parent)
			if err != nil {
				return c, err
			}
			if offered, err := f.offers(parent, node.Parent); err != nil {
				return c, err
			} else if offered {
				f.parentUUID = parent.UUID
			}
		}
	}
	c.Parent = f.parentUUID
	c.Losers, err = f.losers(e.UUID)
	return c, err
}

// maxLosers bounds a message. The newest losers are the ones that a consumer may still hold.
const maxLosers = 16

func (f *Feed) losers(u layout.UUID) (losers []directory.CSN, _ error) {
	if !f.anyConflicts {
		return nil, nil
	}
	for pair, err := range kv.Walk(f.KV, layout.ConflictsOf(u)) {
		var loser directory.CSN
		if err == nil {
			loser, err = layout.ConflictCSN(pair.Key)
		}
		if err != nil {
			return nil, err
		}
		if len(losers) == 0 || losers[len(losers)-1] != loser {
			losers = append(losers[max(0, len(losers)-maxLosers+1):], loser)
		}
	}
	return losers, nil
}

// All emits every entry: as Present if known covers it or the consumer wrote it, and otherwise whole.
// A consumer that merges gets every one whole, since it could not fetch the marks of one that it lacks.
func (f *Feed) All(ctx context.Context, known csn.Vector, emit func(Change) error) error {
	base, err := f.baseID()
	if base == layout.Root {
		return err
	}
	visit := func(e tree.Entry, node *tree.Node) error {
		if offered, err := f.offers(e, node); !offered {
			return err
		}
		at, err := e.CSN.Unpack()
		if err != nil {
			return err
		}
		c := Change{Kind: Present, UUID: e.UUID}
		if amended := csn.Original(at) != at; f.query.Merges || (!known.Covers(at) || amended) && !csn.Author(at, f.query.Consumer) {
			if c, err = f.put(e, node, at); err != nil {
				return err
			}
		}
		return emit(c)
	}
	e, node, err := f.ByID(base)
	if err == nil {
		err = visit(e, node)
	}
	if err != nil || f.query.Scope == directory.ScopeBase {
		return err
	}
	return f.below(ctx, base, f.query.Scope == directory.ScopeSub, visit)
}

func (f *Feed) below(ctx context.Context, top layout.ID, deep bool, visit func(tree.Entry, *tree.Node) error) error {
	for step, err := range f.Walk(top, deep, nil) {
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
		e, node, err := f.ByID(step.ID)
		if err == nil {
			err = visit(e, node)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
