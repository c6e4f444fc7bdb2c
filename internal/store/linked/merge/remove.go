package merge

import (
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
)

func (m *merger) remove(c *incoming, force bool) (waits bool, err error) {
	if c.Kind == feed.Deleted && !m.Compare && csn.Author(c.CSN, m.SID) {
		return false, nil
	}
	own, err := m.byUUID(c.UUID)
	if err != nil {
		return false, err
	}
	if own.node == nil {
		return false, m.remember(c)
	}
	if ours, err := m.answersFor(c, own); !ours {
		return false, err
	}
	weight := own.at
	if c.Kind == feed.Deleted {
		weight = own.written
	}
	if !m.mirror && !kills(c.CSN, c.Cover, weight) {
		if len(c.Cover) == 0 && (c.Kind == feed.Deleted || !m.Peer) {
			m.keepLate(c, own.at, "a newer version was here")
		}
		return false, m.unpark(c)
	}
	hasChildren, err := m.HasChildren(own.ID)
	if err != nil || hasChildren && !force {
		return true, err
	}
	if err := m.keepOverwritten(c, own); err != nil {
		return false, err
	}
	if m.Polled && c.CSN.IsZero() {
		c.CSN = m.fresh(own.at)
	}
	if !m.mirror && c.Kind == feed.Deleted && c.CSN.Compare(own.at) < 0 {
		// A consumer that does not merge knows the entry by the CSN that a merge has given it.
		c.CSN = m.restamp(own.at)
	}
	tombstone := m.tombstone(c, own)
	if !hasChildren {
		return false, m.delete(own, &tombstone)
	}
	at := c.home(own)
	if c.Kind == feed.Deleted && m.SID != 0 {
		return false, m.arrive(glue(own.UUID, m.amend(c.CSN), at, m.Catalog))
	}
	return false, m.hollow(own, at, tombstone)
}

// answersFor reports whether the entry is one that the link brings, so that its word counts.
func (m *merger) answersFor(c *incoming, own local) (bool, error) {
	if own.Placeholder() || !m.Link.Holds(own.node.Normal()) && c.parked == nil {
		return false, nil
	}
	if c.Kind == feed.Deleted || m.Link.Filter == nil {
		return true, nil
	}
	attributes, err := m.attributes(own)
	return err == nil && m.selects(own.node.DN, attributes), err
}

func (m *merger) selects(dn string, attributes []layout.Attribute) bool {
	return m.Link.Filter == nil || m.Link.Filter.MatchEntry(directory.Entry{DN: dn, Attributes: plain(attributes)}) == match.True
}

func plain(attributes []layout.Attribute) (list []directory.Attribute) {
	for _, a := range attributes {
		list = append(list, directory.Attribute{Name: a.Name, Values: a.Values})
	}
	return list
}

func (m *merger) tombstone(c *incoming, own local) layout.Tombstone {
	t, at := layout.Tombstone{DN: c.Entry.DN}, c.CSN
	if own.node != nil && (c.parked == nil || t.DN == "") {
		t.DN = own.node.DN
	}
	if c.Kind == feed.Gone {
		t.Via, at = m.Link.Number, csn.Max(at, own.at)
	}
	if len(c.Cover) > 0 {
		// A peer's cookie must not raise this group's own value.
		t.Cover = c.Cover.With(own.at)
		if m.SID != 0 {
			t.Cover = csn.Without(t.Cover, m.SID).With(csn.Min(t.Cover.Get(m.SID), m.context.Get(m.SID)))
		}
		at = t.Cover.Newest()
	}
	t.CSN = layout.PackCSN(at)
	return t
}

// remember keeps a delete of an entry that is not here: it may still come by another way, and consumers may have it.
func (m *merger) remember(c *incoming) error {
	b, buried, err := m.pastRemoval(c.UUID, c.normal)
	if err != nil || buried && !b.yields(c.Change) || !buried && c.Kind == feed.Gone || !m.Link.Holds(c.normal) {
		return err
	}
	return m.bury(c.UUID, m.tombstone(c, local{}))
}

// hollow turns an entry that still has children into a placeholder.
func (m *merger) hollow(e local, at place, t layout.Tombstone) error {
	holder, err := m.holder(at)
	if err != nil {
		return err
	}
	if holder.node != nil && holder.ID != e.ID {
		if err := m.adopt(e.ID, holder.ID); err != nil {
			return err
		}
		return m.deleteID(e.ID, &t)
	}
	v, err := m.placeholder(at)
	if err == nil {
		err = m.write(v, e)
	}
	if err != nil {
		return err
	}
	return m.bury(e.UUID, t)
}

// prune deletes the placeholders that have nothing left to hold.
func (m *merger) prune() error {
	for i := 0; i < len(m.emptied); i++ {
		e, found, err := m.Find(m.emptied[i])
		if err != nil {
			return err
		}
		if !found || !e.Placeholder() {
			continue
		}
		hasChildren, err := m.HasChildren(e.ID)
		if err == nil && !hasChildren {
			err = m.deleteID(e.ID, nil)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
