package merge

import (
	"errors"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/judge"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// version is a state of an entry that is to be stored.
type version struct {
	uuid       layout.UUID
	at         directory.CSN
	attributes []layout.Attribute
	place
	// blend is nil if all of the version dates from its CSN.
	blend *blend
}

func (v version) claim() claim {
	at := v.at
	if v.blend != nil {
		at = v.blend.state.Written
	}
	return local{Entry: tree.Entry{Entry: &layout.Entry{Attributes: v.attributes}}, at: at}.claim()
}

// local is the group's own copy of an entry. Its node is nil if there is none.
type local struct {
	tree.Entry
	node *tree.Node
	// at is the entryCSN, and written the CSN of the last write, which is lower if a merge has followed.
	at, written directory.CSN
	marks       *pb.EntryMarks
}

func (l local) claim() claim {
	at := l.at
	if l.marks != nil {
		at = l.written
	}
	return claim{l.Glue(), l.Find(catalog.ModifyTimestamp) >= 0, at}
}

func (l local) place() place { return place{l.Parent, l.Name, l.RDN} }

func (m *merger) byUUID(u layout.UUID) (local, error) { return m.withMarks(withCSN(m.ByUUID(u))) }

func (m *merger) byID(id layout.ID) (local, error) { return m.withMarks(withCSN(m.ByID(id))) }

func withCSN(e tree.Entry, node *tree.Node, err error) (local, error) {
	if err != nil || node == nil {
		return local{}, err
	}
	at, err := e.CSN.Unpack()
	return local{Entry: e, node: node, at: at, written: at}, err
}

func (m *merger) withMarks(l local, err error) (local, error) {
	if err != nil || l.node == nil {
		return l, err
	}
	if l.marks, err = m.Marks(l.UUID); err != nil {
		return l, err
	}
	l.written, err = lastWrite(l.at, l.marks)
	return l, err
}

// lastWrite returns the CSN by which a version is weighed against a delete, or against another entry of its name.
func lastWrite(at directory.CSN, marks *pb.EntryMarks) (directory.CSN, error) {
	if marks == nil {
		return at, nil
	}
	return directory.ParseCSN(max(marks.Floor, marks.Written))
}

// pastRemoval returns what is remembered of an entry that is not here, and whether anything is.
func (m *merger) pastRemoval(u layout.UUID, normal string) (b pastRemoval, found bool, err error) {
	tombstone, found, err := m.Tombstone(u)
	if !found {
		return b, false, err
	}
	was, _ := m.Catalog.Normal(tombstone.DN) // A name that the schema no longer knows is no place.
	b = pastRemoval{cover: tombstone.Cover, via: tombstone.Via, samePlace: was == normal}
	b.at, err = tombstone.CSN.Unpack()
	return b, true, err
}

func (m *merger) put(c *incoming, force bool) (waits bool, err error) {
	own, err := m.byUUID(c.UUID)
	if err != nil {
		return false, err
	}
	if m.blends(c, own) {
		if waits, err = m.putBlended(c, own, force); !errors.Is(err, errNoBlend) {
			return waits, err
		}
	}
	v := version{uuid: c.UUID, at: c.CSN}
	if wins, err := m.weigh(c, own, &v); err != nil {
		return false, err
	} else if !wins {
		return false, m.unpark(c)
	}
	if c.Partial() {
		return false, m.missBase(c)
	}
	if v.attributes, err = m.content(c); err == nil && c.Marks != nil {
		err = m.takeMarks(c, own, &v)
	}
	if err != nil {
		return false, err
	}
	if own.node != nil && own.at == c.CSN && m.SID != 0 && !m.Polled && v.blend == nil {
		if stays, err := m.complete(c, own, &v); stays || err != nil {
			return false, err
		}
	}
	if own, waits, err = m.makeWay(c, own, &v, force); waits || err != nil {
		return waits, err
	}
	if err := m.checkMeetings(c, v, own); err != nil {
		return false, err
	}
	if m.Polled && v.at.IsZero() {
		if same, err := m.same(v, own); same || err != nil {
			return false, err
		}
		v.at = m.fresh(own.at)
	}
	if err := m.keepOverwritten(c, own); err != nil {
		return false, err
	}
	m.notice(v)
	return false, m.arrive(v)
}

// makeWay gives v the place that it has come with, unless it has to wait, and returns the local entry as it is then.
func (m *merger) makeWay(c *incoming, own local, v *version, force bool) (_ local, waits bool, err error) {
	if waits, err = m.findPlace(c, v, force); !waits && err == nil && !force {
		waits, err = m.obstructed(*v, own)
	}
	if waits || err != nil {
		return own, waits, err
	}
	// Finding the place may have moved the entry, or have made it lose a clash.
	own, err = m.byUUID(c.UUID)
	return own, false, err
}

// content returns the attributes to store for a received entry, unless it has to be held back.
func (m *merger) content(c *incoming) ([]layout.Attribute, error) {
	if err := judge.CheckUUID(c.UUID); err != nil {
		return nil, unfit(c, err)
	}
	attributes, err := judge.Content(m.Catalog, c.name.DN.RDN(), c.Entry.Attributes)
	// The link would not know such an entry for one of its own, and so would ignore its delete.
	if err == nil && !m.selects(c.Entry.DN, attributes) {
		err = directory.ErrUnwilling.Errorf("as it has come, it does not match the link's filter: let the bind name read the filter's attributes")
	}
	return attributes, unfit(c, err)
}

// same reports whether storing a version would change nothing but the CSN.
func (m *merger) same(v version, own local) (bool, error) {
	if own.node == nil || v.place != own.place() && v.parent != layout.Root {
		return false, nil
	}
	modify, err := m.edits(own, v)
	return len(modify.GetMods()) == 0, err
}

// weigh reports whether a received version is to be stored, and keeps it as a conflict if it loses.
func (m *merger) weigh(c *incoming, own local, v *version) (wins bool, _ error) {
	if m.Polled {
		return true, nil
	}
	echo := !m.Compare && csn.Author(c.CSN, m.SID)
	if own.node != nil {
		dictated := m.mirror && (m.Peer || m.Compare) && m.Link.Holds(own.node.Normal())
		// Marks say more of a version than its whole copy does.
		if order := c.CSN.Compare(own.at); dictated || !echo && (order > 0 || order == 0 && own.marks == nil) {
			return true, nil
		}
		if !m.Peer && c.normal != own.node.Normal() {
			m.Backlog.alias(c.normal, c.UUID)
		}
		m.keepLate(c, own.at, "a newer version was here")
		return false, nil
	}
	b, buried, err := m.pastRemoval(c.UUID, c.normal)
	weight := c.CSN
	if err == nil && b.via == 0 {
		weight, err = lastWrite(c.CSN, c.Marks)
	}
	switch {
	case err != nil:
		return false, err
	case !buried || m.mirror:
		return !echo, nil
	case b.blocks(weight, m.Link.Number, m.Seen):
		m.keepLate(c, b.at, "a newer delete was here")
		return false, nil
	case b.via != 0:
		return true, nil
	case echo:
		return false, nil
	}
	if m.SID != 0 && overlooked(b.at, c.Change, m.Seen) && !v.isRepairOf(b.at) {
		m.keep(c.UUID, b.at, c.Entry.DN, nil, "a newer version brought the entry back")
	}
	if !m.Peer && m.SID != 0 {
		// OpenLDAP applies a delete whatever its age, and would not take its own version back.
		v.at = m.fresh(c.CSN)
	}
	return true, nil
}

func (v version) isRepairOf(c directory.CSN) bool { return csn.Original(v.at) == csn.Original(c) }

// complete deals with a version that a writer has already. The provider may show more
// of it than before, but the writer's own copy is never cut down to what the provider shows.
func (m *merger) complete(c *incoming, own local, v *version) (stays bool, err error) {
	have, err := m.attributes(own)
	if err != nil {
		return false, err
	}
	if slices.ContainsFunc(have, func(a layout.Attribute) bool {
		return !slices.ContainsFunc(v.attributes, func(b layout.Attribute) bool { return a.Name == b.Name })
	}) {
		v.attributes = slices.Concat(have, slices.DeleteFunc(v.attributes, func(a layout.Attribute) bool { return own.Find(a.Name) >= 0 }))
	}
	if own.Parent != layout.Root {
		if parent, err := m.Load(own.Parent); err != nil || parent.Placeholder() && (m.Peer || m.Link.Filter != nil) {
			return false, err
		}
	}
	v.place = own.place()
	if err := m.write(*v, own); err != nil {
		return false, err
	}
	return true, m.unpark(c)
}

func (m *merger) attributes(e local) (attributes []layout.Attribute, _ error) {
	for _, a := range e.Attributes {
		values, err := m.Values(e.ID, a)
		if err != nil {
			return nil, err
		}
		attributes = append(attributes, layout.Attribute{Name: a.Name, Values: values})
	}
	return attributes, nil
}

// obstructed reports whether a version cannot go to its place yet.
func (m *merger) obstructed(v version, own local) (bool, error) {
	if own.node != nil && own.Parent != v.parent {
		parent, err := m.Parent(v.parent)
		// Told by DN alone, a new parent may be the old one, whose own rename is still to come.
		if err != nil || parent.Within(own.ID) || !m.Peer && !m.Ordered {
			return true, err
		}
	}
	holder, err := m.holder(v.place)
	return holder.node != nil && holder.UUID != v.uuid && !holder.Placeholder(), err
}

func (m *merger) holder(p place) (local, error) {
	id, err := m.Child(p.parent, p.name)
	if err != nil || id == layout.Root {
		return local{}, err
	}
	return m.byID(id)
}
