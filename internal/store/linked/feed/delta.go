package feed

import (
	"context"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// delta is one run of Changes.
type delta struct {
	*Feed
	ctx   context.Context
	since Since
	emit  func(Change) error

	floor       directory.CSN
	late        map[layout.Version]bool
	renamed     map[layout.UUID]*renamedEntry
	renamedList []*renamedEntry
	// crossed is set if a rename may have carried entries into or out of the consumer's sight.
	crossed bool

	nameHolders
	// visited holds the entries sent out of turn, and the parents looked at.
	visited map[layout.ID]stage
	// scanned is how far the scan of CSNs has come.
	scanned directory.CSN
}

type stage uint8

const (
	unvisited stage = iota
	// underway means that what must precede the entry is being sent.
	underway
	steppedAside
	finished
)

// Changes emits what a consumer lacks. It costs as much as has changed, whatever the
// size of the directory.
func (f *Feed) Changes(ctx context.Context, since Since, emit func(Change) error) error {
	if horizon, err := f.Horizon(); err != nil {
		return err
	} else if since.expired(horizon) {
		return ErrExpired
	}
	d := &delta{
		Feed: f, ctx: ctx, since: since, floor: since.floor(f.Head.Context),
		late: map[layout.Version]bool{}, renamed: map[layout.UUID]*renamedEntry{}, visited: map[layout.ID]stage{},
	}
	if err := d.loadLate(); err != nil {
		return err
	}
	late := d.lateInOrder()
	if err := d.loadMoves(late); err != nil {
		return err
	}
	oldest, err := d.findOldest(late)
	if err != nil {
		return err
	}
	d.emit = func(c Change) error {
		c.Pending = oldest
		return emit(c)
	}
	for _, step := range []func() error{d.survey, func() error { return d.deletes(late) }, d.renames, func() error { return d.lateEntries(late) }, d.scan} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (d *delta) deletes(late []layout.Version) error {
	for _, version := range late {
		id, err := d.WithUUID(version.UUID)
		if err != nil {
			return err
		}
		tombstone, found, err := d.Tombstone(version.UUID)
		if err != nil {
			return err
		}
		if id != layout.Root || found && tombstone.CSN != version.CSN {
			continue
		}
		if !found {
			// It was so old that it expired as soon as it had arrived.
			tombstone.CSN = version.CSN
		}
		g, err := d.pendingDelete(version.UUID, tombstone)
		if err == nil {
			err = d.offerDelete(g, !found)
		}
		if err != nil {
			return err
		}
	}
	return d.pendingDeletes(d.ctx, d.floor, func(g pendingDelete) error { return d.offerDelete(g, false) })
}

func (d *delta) offerDelete(g pendingDelete, nameless bool) error {
	if g.echo || !d.since.lacks(g.CSN, g.Cover) || !d.reaches(g.normal) && !d.crossed && !nameless {
		return nil
	}
	if d.hold(g) {
		return nil
	}
	return d.sendDelete(g)
}

func (d *delta) sendDelete(g pendingDelete) error {
	c, err := d.removal(g)
	if err != nil {
		return err
	}
	return d.emit(c)
}

func (d *delta) lateEntries(late []layout.Version) error {
	for _, version := range late {
		e, node, err := d.ByUUID(version.UUID)
		if err == nil && node != nil && e.CSN == version.CSN {
			err = d.visit(e, node)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *delta) scan() error {
	for pair, err := range kv.Walk(d.KV, layout.CSNs.Since(d.floor)) {
		var id layout.ID
		if err == nil {
			id, err = layout.Owner(pair)
		}
		if err == nil {
			err = d.scanEntry(id)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *delta) scanEntry(id layout.ID) error {
	if d.visited[id] != unvisited {
		return nil
	}
	e, node, err := d.ByID(id)
	if err != nil {
		return err
	}
	if d.scanned, err = e.CSN.Unpack(); err != nil {
		return err
	}
	// Remembering every entry would take memory without bound, and d.scanned says as much.
	defer delete(d.visited, id)
	return d.visit(e, node)
}

// visit sends an entry if it is news, after all that must come before it.
func (d *delta) visit(e tree.Entry, node *tree.Node) error {
	if d.visited[e.ID] != unvisited {
		return nil
	}
	d.visited[e.ID] = underway
	defer func() { d.visited[e.ID] = finished }()
	if err := d.ctx.Err(); err != nil {
		return err
	}
	if e.Parent != layout.Root && d.visited[e.Parent] == unvisited && names.Within(node.Parent.Normal(), d.region.Base) {
		parent, err := d.Load(e.Parent)
		if err == nil {
			err = d.visit(parent, node.Parent)
		}
		if err != nil {
			return err
		}
	}
	at, err := e.CSN.Unpack()
	if err != nil {
		return err
	}
	byScan := at.Compare(d.floor) > 0 && at.Compare(d.scanned) >= 0 && d.since.lacks(at, nil)
	if !byScan && !d.late[layout.Version{CSN: e.CSN, UUID: e.UUID}] {
		return nil
	}
	if echo, err := d.echoes(e, at); echo || err != nil {
		return err
	}
	return d.send(e, node, at)
}

func (d *delta) send(e tree.Entry, node *tree.Node, at directory.CSN) error {
	offered, err := d.offers(e, node)
	switch {
	case err != nil:
		return err
	case !offered && d.renamed[e.UUID] == nil && d.reaches(node.Normal()):
		return d.emit(Change{Kind: Gone, UUID: e.UUID, CSN: at, Entry: directory.Entry{DN: node.DN}})
	case !offered:
		return nil
	}
	if err := d.free(e, node); err != nil {
		return err
	}
	marks, err := d.marks(e)
	if err != nil {
		return err
	}
	k, err := d.known(e, marks)
	if err != nil {
		return err
	}
	c, err := d.putNews(e, node, at, marks, k)
	if err != nil {
		return err
	}
	return d.emit(c)
}

// survey finds out whether renames matter beyond the entries that they name.
func (d *delta) survey() error {
	for _, m := range d.renamedList {
		_, node, err := d.ByUUID(m.uuid)
		if err != nil {
			return err
		}
		var places []string
		if node != nil {
			places = append(places, node.Normal())
		}
		for _, move := range m.from {
			places = append(places, move.Normal)
		}
		d.crossed = d.crossed || slices.ContainsFunc(places, d.region.Meets) && slices.ContainsFunc(places, d.special)
	}
	if len(d.renamedList) > 0 {
		d.nameHolders = newNameHolders(d.renamedList)
	}
	return nil
}

// special reports whether the consumer may lack anything at or below a name.
func (d *delta) special(normal string) bool {
	return d.query.Uneven || d.query.Scope != directory.ScopeSub || !catalog.Unfiltered(d.query.Filter) ||
		!d.region.Holds(normal) || normal == d.region.Base ||
		slices.ContainsFunc(d.region.Excludes, func(top string) bool { return names.Within(top, normal) })
}
