package merge

import (
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/tree"
)

// maxAdopted bounds the record that gives one entry's children to another.
const maxAdopted = 50_000

// arrive stores a version at its place, and deals with whatever is in the way.
func (m *merger) arrive(v version) error {
	own, err := m.untangle(&v)
	if err != nil {
		return err
	}
	holder, err := m.holder(v.place)
	if err != nil {
		return err
	}
	if holder.node == nil || holder.UUID == v.uuid {
		return m.write(v, own)
	}
	leaving := m.Backlog.byUUID[holder.UUID]
	if leaving != nil && v.parent != layout.Root {
		leaving.parked = new(holder.place())
		if err := m.park(holder); err != nil {
			return err
		}
		return m.arrive(v)
	}
	wins := m.mirror || v.claim().beats(holder.claim()) || leaving != nil && leaving.Kind != feed.Put
	if own.node == nil && !wins {
		return m.reject(v, holder)
	}
	if own.node == nil {
		if inPlace, err := m.mayTakeOver(holder); err != nil {
			return err
		} else if inPlace {
			return m.takeOver(v, holder)
		}
	}
	wanted := v.place
	v.place = parkingPlace(v.parent, v.uuid)
	if err := m.write(v, own); err != nil {
		return err
	}
	if own, err = m.byUUID(v.uuid); err != nil {
		return err
	}
	return m.contest(own, holder, wanted, wins)
}

func parkingPlace(parent layout.ID, u layout.UUID) place {
	name := "cn=" + u.String()
	return place{parent, name, name}
}

// park frees an entry's name. It gets another, or is deleted, in the same record.
func (m *merger) park(e local) error { return m.move(e, parkingPlace(e.Parent, e.UUID), e.at) }

// unpark takes an entry back that made way for a change which then lost.
func (m *merger) unpark(c *incoming) error {
	if c.parked == nil {
		return nil
	}
	e, err := m.byUUID(c.UUID)
	if err != nil || e.node == nil {
		return err
	}
	return m.settleAt(e, c.home(e))
}

// mayTakeOver reports whether the children of a loser can stay as they are. Between
// writers they must get new versions: a later rename of the winner would otherwise
// take them along in some groups only.
func (m *merger) mayTakeOver(loser local) (bool, error) {
	if !m.restamps() || loser.Placeholder() || loser.Parent == layout.Root {
		return true, nil
	}
	children, err := m.children(loser.ID)
	return len(children) > maxAdopted, err
}

func (m *merger) restamps() bool { return m.Peer && m.SID != 0 }

func (m *merger) takeOver(v version, loser local) error {
	tombstone, err := m.condemn(loser, v.at)
	if err == nil {
		err = m.write(v, loser)
	}
	if err != nil || tombstone == nil {
		return err
	}
	return m.bury(loser.UUID, *tombstone)
}

// reject buries a version that has lost its name before it was ever stored.
func (m *merger) reject(v version, winner local) error {
	m.keep(v.uuid, v.at, winner.node.DN, plain(v.attributes), reasonName)
	return m.bury(v.uuid, m.loserTombstone(v.claim(), winner.node.DN, winner.at))
}

const reasonName = "a newer entry has the same name"

// condemn keeps an entry that has lost its name as a conflict, and returns its tombstone, if it gets one.
func (m *merger) condemn(loser local, winner directory.CSN) (*layout.Tombstone, error) {
	if loser.Placeholder() {
		return nil, nil
	}
	m.outcome.Displaced = m.outcome.Displaced || m.mirror
	if m.SID != 0 || m.inherited(loser) {
		if err := m.keepLocal(loser, reasonName); err != nil {
			return nil, err
		}
	}
	return new(m.loserTombstone(loser.claim(), loser.node.DN, winner)), nil
}

func (m *merger) loserTombstone(loser claim, dn string, winner directory.CSN) layout.Tombstone {
	switch {
	case m.SID == 0:
		return layout.Tombstone{CSN: layout.PackCSN(csn.Max(loser.at, winner)), DN: dn, Via: m.Link.Number}
	case loser.glue && !loser.modified:
		return layout.Tombstone{CSN: layout.PackCSN(m.amend(loser.at)), DN: dn}
	}
	return layout.Tombstone{CSN: layout.PackCSN(m.fresh(csn.Max(loser.at, winner))), DN: dn}
}

// contest ends a clash between an entry and the holder of the place that it wants. The winner gets the loser's children.
func (m *merger) contest(e, holder local, at place, wins bool) (err error) {
	winner, loser := holder, e
	if wins {
		winner, loser = e, holder
	}
	loser.node = &tree.Node{DN: holder.node.DN}
	tombstone, err := m.condemn(loser, winner.at)
	switch {
	case err != nil:
	case wins:
		if err = m.park(holder); err == nil {
			err = m.moveID(e.ID, at, e.at)
		}
	case e.node.Within(holder.ID):
		// Left below the winner, it could lose to one of its own children while they move.
		err = m.moveID(e.ID, parkingPlace(at.parent, e.UUID), e.at)
	}
	if m.heirs[loser.ID] = winner.ID; err == nil {
		err = m.adopt(loser.ID, winner.ID)
	}
	if err != nil {
		return err
	}
	return m.deleteID(loser.ID, tombstone)
}

func (m *merger) children(parent layout.ID) (children []layout.ID, _ error) {
	for step, err := range m.Walk(parent, false, nil) {
		if err != nil {
			return nil, err
		}
		children = append(children, step.ID)
	}
	return children, nil
}

func (m *merger) adopt(from, to layout.ID) error {
	children, err := m.children(from)
	for i := 0; i < len(children) && err == nil; i++ {
		var child local
		if child, err = m.byID(children[i]); err == nil {
			err = m.settleAt(child, place{to, child.Name, child.RDN})
		}
	}
	return err
}

// settleAt moves an entry where no received version has asked for it to be.
func (m *merger) settleAt(e local, at place) error {
	if m.restamps() && !e.Placeholder() && at.parent != e.Parent {
		e.at = m.amend(e.at)
		if err := m.markRepair(e.UUID, e.at); err != nil {
			return err
		}
	}
	holder, err := m.holder(at)
	if err != nil {
		return err
	}
	if holder.node == nil || holder.ID == e.ID {
		return m.move(e, at, e.at)
	}
	return m.contest(e, holder, at, e.claim().beats(holder.claim()))
}

// untangle keeps a version from putting an entry below itself, and returns the local
// entry. Of two crossing moves the older one loses, and its entry goes to the link's base.
func (m *merger) untangle(v *version) (local, error) {
	for {
		own, err := m.byUUID(v.uuid)
		if err != nil || own.node == nil || own.Parent == v.parent {
			return own, err
		}
		parent, err := m.Parent(v.parent)
		if err != nil || !parent.Within(own.ID) {
			return own, err
		}
		if err := m.breakRing(v, own, parent); err != nil {
			return own, err
		}
		// The parent may have lost a clash on the way. The version then goes where its children went.
		for m.heirs[v.parent] != layout.Root {
			if v.parent = m.heirs[v.parent]; m.restamps() {
				v.at = m.amend(v.at)
			}
		}
	}
}

func (m *merger) breakRing(v *version, own local, parent *tree.Node) error {
	var newest local
	for n := parent; n.ID != own.ID; n = n.Parent {
		e, err := m.byID(n.ID)
		if err != nil {
			return err
		}
		if m.Backlog.Moving(e.UUID) && !m.Backlog.byUUID[e.UUID].forced {
			return m.forcePut(e.UUID)
		}
		if newest.node == nil || e.at.Compare(newest.at) > 0 {
			newest = e
		}
	}
	base, steps, err := m.Descend(m.Catalog.Path(m.Link.Base))
	if err != nil {
		return err
	}
	refuge := base.ID
	if steps == 0 || base.Within(own.ID) {
		refuge = own.Parent
	}
	const reason = "a newer move would have put the entry below itself"
	if newest.node != nil && (m.mirror || v.at.Compare(newest.at) > 0) {
		if m.SID != 0 {
			err = m.keepLocal(newest, reason)
		}
		if err != nil {
			return err
		}
		return m.settleAt(newest, place{refuge, newest.Name, newest.RDN})
	}
	if v.parent = refuge; m.SID != 0 {
		m.keep(v.uuid, v.at, v.rdn+","+parent.DN, plain(v.attributes), reason)
		v.at = m.amend(v.at)
	}
	return nil
}
