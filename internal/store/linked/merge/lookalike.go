package merge

import (
	"errors"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// Another server may have two names that are one here, such as cn=Groß and cn=Gross. To
// settle that as a clash would delete an entry there, and to keep one of the two would give
// it the other's children and groups. So of two entries that would meet only through such
// a pair of spellings, the one that comes later is held back.

// spelling is a member as a group names it.
type spelling struct {
	group layout.UUID
	value string
}

var memberAttributes = [...]string{catalog.Member, catalog.UniqueMember}

// checkMeetings returns an *UnfitError for a version that must not go to its place.
func (m *merger) checkMeetings(c *incoming, v version, own local) error {
	err := m.findMeeting(c, v, own)
	if refusal, ok := errors.AsType[*UnfitError](err); ok {
		here := layout.Version{UUID: c.UUID}
		if own.node != nil {
			here.CSN = own.CSN
		}
		refusal.Rivals = append(refusal.Rivals, here)
	}
	return err
}

func (m *merger) findMeeting(c *incoming, v version, own local) error {
	if err := m.checkOtherLinks(c, own); err != nil {
		return err
	}
	if err := m.checkHolder(c, v); err != nil || m.Peer {
		return err
	}
	if err := m.checkAncestors(c, v); err != nil {
		return err
	}
	if own.node == nil || own.node.Normal() != c.normal {
		if err := m.checkGroups(c); err != nil {
			return err
		}
	}
	return m.checkMembers(c, v, own)
}

func (c *incoming) heldFor(rival local, reason string) error {
	return &UnfitError{Change: c.Change, Err: &directory.Error{Code: directory.ErrUnwilling, Message: reason}, Rivals: []layout.Version{{CSN: rival.CSN, UUID: rival.UUID}}}
}

// checkOtherLinks keeps a version from going on to the provider of another link, where it would overwrite what that link holds back.
func (m *merger) checkOtherLinks(c *incoming, own local) error {
	if m.mirror || own.node == nil || c.CSN == own.at {
		return nil
	}
	for _, link := range m.ledger.Links() {
		// A link that only waits is not waited for.
		holds := func(e *pb.HeldEntry) bool { return string(e.Uuid) == string(c.UUID[:]) && e.Reason != heldByOther }
		if link.Number != m.Link.Number && slices.ContainsFunc(link.State.HeldBack, holds) {
			return c.heldFor(own, heldByOther)
		}
	}
	return nil
}

const heldByOther = "another link holds back a version of it, which this one would overwrite"

func (m *merger) checkHolder(c *incoming, v version) error {
	holder, err := m.holder(v.place)
	switch {
	case err != nil || holder.node == nil || holder.UUID == c.UUID || m.Backlog.byUUID[holder.UUID] != nil:
		return err
	case !m.mirror && m.heldBack(holder.UUID):
		// It would lose the clash and be deleted, although it has another name by now.
		return c.heldFor(holder, "its name is still that of an entry whose new version is held back")
	case !m.Peer && names.ToldApart(m.Catalog.Schema, holder.RDN, v.rdn), m.Polled && !holder.Placeholder() && !strings.EqualFold(holder.RDN, v.rdn):
		return c.heldFor(holder, "only repnode takes its name for "+holder.node.DN+": rename one of the two")
	}
	return nil
}

func (m *merger) heldBack(u layout.UUID) bool {
	is := func(e *UnfitError) bool { return e.Change.UUID == u }
	for _, e := range m.outcome.Unfit {
		if is(e) {
			return true
		}
	}
	return m.Held[u] != nil || slices.ContainsFunc(m.outcome.Dropped, is)
}

func (m *merger) checkAncestors(c *incoming, v version) error {
	parent, err := m.Parent(v.parent)
	if err != nil || parent == tree.Root || strings.HasSuffix(c.Entry.DN, ","+parent.DN) || !strings.HasSuffix(c.normal, ","+parent.Normal()) {
		return err
	}
	var top *tree.Node
	for dn := c.name.DN.Parent(); parent != tree.Root && names.ToldApart(m.Catalog.Schema, parent.DN, dn.String()); dn = dn.Parent() {
		top, parent = parent, parent.Parent
	}
	if top == nil {
		return nil
	}
	rival, err := m.byID(top.ID)
	if err != nil {
		return err
	}
	return c.heldFor(rival, "only repnode takes it for an entry below "+top.DN+": rename one of the two branches")
}

// checkGroups looks at the groups that came before the entry.
func (m *merger) checkGroups(c *incoming) error {
	spellings, err := m.spellingsOf(c.normal)
	for i := 0; i < len(spellings) && err == nil; i++ {
		if !names.ToldApart(m.Catalog.Schema, spellings[i].value, c.Entry.DN) {
			continue
		}
		var group local
		if group, err = m.byUUID(spellings[i].group); group.node != nil {
			return c.heldFor(group, "only repnode takes it for "+spellings[i].value+", a member of "+group.node.DN+": rename one of the two")
		}
	}
	return err
}

func (m *merger) spellingsOf(normal string) ([]spelling, error) {
	// The index lacks what this batch has stored, and still has what it has removed.
	spellings := slices.Clone(m.early[normal])
	kinds, err := m.memberKinds()
	for _, kind := range kinds {
		ids, err := m.Holders(kind, normal)
		if err != nil {
			return nil, err
		}
		for _, id := range ids {
			group, found, err := m.Find(id)
			var value string
			if found = found && group.Find(kind.Name) >= 0; found {
				value, found, err = m.Lookup(id, group.Attributes[group.Find(kind.Name)], normal)
			}
			if err != nil {
				return nil, err
			} else if found {
				spellings = append(spellings, spelling{group.UUID, value})
			}
		}
	}
	return spellings, err
}

// usedMemberKinds spares a load two look-ups for each entry that comes before the first group.
func (m *merger) usedMemberKinds() (kinds []catalog.Kind, _ error) {
	for _, name := range memberAttributes {
		kind, err := m.Catalog.Kind(name)
		if err != nil {
			return nil, err
		}
		if _, used, err := kv.First(m.KV, kind.Ordered.All()); err != nil {
			return nil, err
		} else if used {
			kinds = append(kinds, kind)
		}
	}
	return kinds, nil
}

// checkMembers looks at the members that a group gains, and at other new references.
func (m *merger) checkMembers(c *incoming, v version, own local) (err error) {
	for _, a := range v.attributes {
		if !slices.Contains(memberAttributes[:], a.Name) && !m.isReference(a.Name) {
			continue
		}
		var old []string
		if own.node != nil && own.Find(a.Name) >= 0 {
			old, err = m.Values(own.ID, own.Attributes[own.Find(a.Name)])
		}
		had := make(map[string]bool, len(old))
		for _, value := range old {
			had[value] = true
		}
		for i := 0; i < len(a.Values) && err == nil; i++ {
			if !had[a.Values[i]] {
				err = m.checkMember(c, a.Name, a.Values[i])
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *merger) checkMember(c *incoming, attribute, value string) error {
	normal, malformed := m.Catalog.Normal(value)
	if malformed != nil {
		return nil //nolint:nilerr // A uniqueMember with a UID is no DN, and makes nobody a member.
	}
	member, err := withCSN(m.ByName(normal))
	if member.node == nil && m.isReference(attribute) && m.Link.Holds(normal) {
		m.noteDangling(c.UUID)
	}
	switch {
	case err != nil || !slices.Contains(memberAttributes[:], attribute):
		return err
	case member.node == nil:
		m.early[normal] = append(m.early[normal], spelling{c.UUID, value})
	case names.ToldApart(m.Catalog.Schema, member.node.DN, value):
		return c.heldFor(member, "only repnode takes its member "+value+" for "+member.node.DN+": rename one of the two")
	}
	return nil
}
