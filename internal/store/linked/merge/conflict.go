package merge

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// keep saves a version that has lost. One without attributes is a delete.
func (m *merger) keep(u layout.UUID, at directory.CSN, dn string, attributes []directory.Attribute, reason string) {
	// Glue is nobody's work, until a user modifies it.
	if e := (directory.Entry{Attributes: attributes}); isGlue(e) && e.Value(catalog.ModifyTimestamp) == "" {
		return
	}
	conflict := &pb.StoredConflict{Dn: dn, Reason: reason}
	for _, a := range attributes {
		if kind, err := m.Catalog.Kind(a.Name); err == nil && (catalog.Maintained(kind.Name) || catalog.Derived(kind.Name)) {
			continue
		}
		kept := &pb.StoredConflict_Attribute{Name: strings.ToValidUTF8(a.Name, "?")}
		for _, value := range a.Values {
			kept.Values = append(kept.Values, []byte(value))
		}
		conflict.Attributes = append(conflict.Attributes, kept)
	}
	m.logConflict(u, at, conflict)
}

// logConflict adds to the record what a write to an entry has lost.
func (m *merger) logConflict(u layout.UUID, at directory.CSN, conflict *pb.StoredConflict) {
	conflict.Uuid, conflict.Csn, conflict.Link = u[:], csn.Original(at).String(), m.Link.Name()
	m.logged.Link.Conflicts, m.size = append(m.logged.Link.Conflicts, conflict), m.size+proto.Size(conflict)
}

func isGlue(e directory.Entry) bool {
	return slices.Contains(e.Values(catalog.StructuralClass), tree.GlueClass)
}

func (m *merger) keepLocal(e local, reason string) error {
	attributes, err := m.attributes(e)
	m.keep(e.UUID, e.at, e.node.DN, plain(attributes), reason)
	return err
}

// keepLate saves a received change that has lost to what is here, unless it is old news.
func (m *merger) keepLate(c *incoming, winner directory.CSN, reason string) {
	if m.SID == 0 || c.CSN.IsZero() || c.normal == "" || c.Kind != feed.Put && isGlue(c.Entry) {
		return
	}
	if c.Partial() {
		m.keepNews(c, winner, reason)
	} else if news(c.CSN, winner, m.SID, m.positions(c.normal)) {
		m.keep(c.UUID, c.CSN, c.Entry.DN, c.Entry.Attributes, reason)
	}
}

// positions covers the writes to a name that the links have brought so far.
func (m *merger) positions(normal string) (had csn.Vector) {
	for _, link := range m.ledger.Links() {
		if link.Holds(normal) {
			had = csn.Merge(had, link.Position)
		}
	}
	return had
}

// keepOverwritten saves the local version before a change replaces it, unless that change follows from it.
func (m *merger) keepOverwritten(c *incoming, own local) error {
	if own.node == nil || own.at == c.CSN && c.Kind == feed.Put || m.Polled && !m.inherited(own) {
		return nil
	}
	if c.parked != nil {
		own.node = &tree.Node{DN: c.parked.rdn + "," + own.node.Parent.DN}
	}
	swept := c.Kind == feed.Gone && (len(c.Cover) > 0 || m.Peer || m.Polled)
	switch {
	case swept && (m.inherited(own) || m.SID != 0 && own.at.SID() == m.SID):
		return m.keepLocal(own, "it was written here, and the provider no longer has it")
	case swept:
		return nil
	case !m.inherited(own) && (m.SID == 0 || !overlooked(own.at, c.Change, m.Seen)):
		return nil
	case c.Kind == feed.Put:
		return m.keepLocal(own, "a newer version came")
	}
	return m.keepLocal(own, "a newer delete came")
}

// inherited reports whether a group that only copies wrote e before it had the link.
func (m *merger) inherited(e local) bool {
	return (m.SID == 0 || m.Polled) && e.at.SID() == m.SID && uint64(e.ID) <= m.State.GetInherited()
}
