package feed

import (
	"encoding/binary"
	"slices"
	"strconv"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// nameHolders knows who holds which name at the consumer. It is zero if nothing was renamed:
// deletes can then all go first.
type nameHolders struct {
	// holders finds a renamed entry by its old place, and leavers by the DN of its old parent.
	holders map[place]*renamedEntry
	leavers map[string][]*renamedEntry
	// held lists the deletes that came after the first rename, and may have to wait for one.
	held      []*heldDelete
	byName    map[string][]*heldDelete
	byParent  map[string][]*heldDelete
	firstMove directory.CSN
}

type place struct {
	parent layout.ID
	name   string
}

type heldDelete struct {
	pendingDelete
	sent bool
}

func newNameHolders(renamed []*renamedEntry) nameHolders {
	n := nameHolders{
		holders: map[place]*renamedEntry{}, leavers: map[string][]*renamedEntry{},
		byName: map[string][]*heldDelete{}, byParent: map[string][]*heldDelete{}, firstMove: renamed[0].first,
	}
	for _, m := range renamed {
		name, parent, _ := strings.Cut(m.from[0].Normal, ",")
		if at := (place{m.from[0].Parent, name}); n.holders[at] == nil {
			n.holders[at] = m
		}
		n.leavers[parent] = append(n.leavers[parent], m)
	}
	return n
}

// hold reports whether it has kept a delete back.
func (n *nameHolders) hold(g pendingDelete) bool {
	if n.holders == nil || g.CSN.Compare(n.firstMove) < 0 || len(n.held) == maxHeld {
		return false
	}
	held := &heldDelete{pendingDelete: g}
	_, parent, _ := strings.Cut(g.normal, ",")
	n.held, n.byName[g.normal], n.byParent[parent] = append(n.held, held), append(n.byName[g.normal], held), append(n.byParent[parent], held)
	return true
}

func (d *delta) renames() error {
	for _, m := range d.renamedList {
		if err := d.withMover(m, d.visit); err != nil {
			return err
		}
	}
	for _, m := range d.renamedList {
		if err := d.withMover(m, d.arrivals); err != nil {
			return err
		}
	}
	for _, m := range d.renamedList {
		if err := d.withMover(m, d.departures); err != nil {
			return err
		}
	}
	return d.release(d.held)
}

func (d *delta) withMover(m *renamedEntry, do func(tree.Entry, *tree.Node) error) error {
	e, node, err := d.ByUUID(m.uuid)
	if node == nil {
		return err
	}
	return do(e, node)
}

// release sends deletes, each after whatever was below its entry.
func (d *delta) release(pendingDeletes []*heldDelete) error {
	for _, g := range pendingDeletes {
		if g.sent {
			continue
		}
		g.sent = true
		for _, m := range d.leavers[g.normal] {
			if err := d.withMover(m, d.vacate); err != nil {
				return err
			}
		}
		if err := d.release(d.byParent[g.normal]); err != nil {
			return err
		}
		if err := d.sendDelete(g.pendingDelete); err != nil {
			return err
		}
	}
	return nil
}

// free sends what takes the last holder of e's name out of the way.
func (d *delta) free(e tree.Entry, node *tree.Node) error {
	if d.holders == nil {
		return nil
	}
	if m := d.holders[place{e.Parent, e.Name}]; m != nil && m.uuid != e.UUID {
		if err := d.withMover(m, d.vacate); err != nil {
			return err
		}
		if i := slices.IndexFunc(d.held, func(g *heldDelete) bool { return g.UUID == m.uuid }); i >= 0 {
			if err := d.release(d.held[i : i+1]); err != nil {
				return err
			}
		}
	}
	return d.release(d.byName[node.Normal()])
}

// vacate gets a renamed entry out of its old place.
func (d *delta) vacate(e tree.Entry, node *tree.Node) error {
	if offered, err := d.offers(e, node); err != nil {
		return err
	} else if !offered {
		return d.departures(e, node)
	}
	if d.visited[e.ID] != underway || d.query.Peer {
		return d.visit(e, node)
	}
	d.visited[e.ID] = steppedAside
	return d.stepAside(e, node)
}

// stepAside breaks a ring of renames by sending an entry under a passing name. OpenLDAP
// would otherwise end up with two entries of one UUID. The CSN is just below the real
// one, which therefore still counts when it follows.
func (d *delta) stepAside(e tree.Entry, node *tree.Node) error {
	at, err := e.CSN.Unpack()
	if err != nil {
		return err
	}
	c, err := d.put(e, node, csn.Before(at))
	if err != nil {
		return err
	}
	dn, err := directory.ParseDN(node.DN)
	if err != nil {
		return err
	}
	// Digits suit nearly every syntax that names entries.
	passing := directory.AVA{Type: dn.RDN()[0].Type, Value: strconv.FormatUint(binary.BigEndian.Uint64(e.UUID[8:])>>1, 10)}
	c.Entry.DN = directory.RDN{passing}.String() + "," + d.query.Base
	for i, a := range c.Entry.Attributes {
		switch a.Name {
		case passing.Type:
			c.Entry.Attributes[i].Values = []string{passing.Value}
		case catalog.EntryCSN:
			c.Entry.Attributes[i].Values = []string{c.CSN.String()}
		}
	}
	return d.emit(c)
}

// arrivals sends what a renamed entry may have carried into the consumer's sight.
func (d *delta) arrivals(top tree.Entry, node *tree.Node) error {
	if !d.crossed || !d.region.Meets(node.Normal()) {
		return nil
	}
	return d.below(d.ctx, top.ID, true, func(e tree.Entry, node *tree.Node) error {
		if offered, err := d.offers(e, node); !offered {
			return err
		}
		at, err := e.CSN.Unpack()
		if err != nil {
			return err
		}
		return d.send(e, node, at)
	})
}

// departures removes, children first, what a renamed entry may have carried out of the consumer's sight.
func (d *delta) departures(top tree.Entry, topNode *tree.Node) error {
	m := d.renamed[top.UUID]
	if !d.crossed || m.departed {
		return nil
	}
	m.departed = true
	var above []*tree.Node
	leave := func(keep *tree.Node) error {
		for ; len(above) > 0 && (keep == nil || above[len(above)-1].ID != keep.ID); above = above[:len(above)-1] {
			if err := d.depart(m, above[len(above)-1], topNode); err != nil {
				return err
			}
		}
		return nil
	}
	above = append(above, topNode)
	err := d.below(d.ctx, top.ID, true, func(_ tree.Entry, node *tree.Node) error {
		err := leave(node.Parent)
		above = append(above, node)
		return err
	})
	if err != nil {
		return err
	}
	return leave(nil)
}

func (d *delta) depart(m *renamedEntry, node, top *tree.Node) error {
	e, err := d.Load(node.ID)
	if err != nil || e.Placeholder() {
		return err
	}
	if offered, err := d.offers(e, node); offered || err != nil {
		return err
	}
	// With several renames, an old name may be one that an ancestor's rename had already changed.
	within := strings.TrimSuffix(node.Normal(), top.Normal())
	if len(d.renamedList) == 1 && !slices.ContainsFunc(m.from, func(old layout.Move) bool { return d.reaches(within + old.Normal) }) {
		return nil
	}
	at, err := e.CSN.Unpack()
	if err != nil {
		return err
	}
	return d.emit(Change{Kind: Gone, UUID: e.UUID, CSN: csn.Max(at, m.last)})
}
