package merge

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/model/marks"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/judge"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// blend is the merge, value by value, of a received version and the local one.
type blend struct {
	// ours is nil if theirs takes the place of whatever is here.
	ours, theirs *side
	state        marks.State
	view         marks.View
	// merged is the view's attributes in the local order, unless ours is nil.
	merged []layout.Attribute
	// named is the side whose place the entry takes, or nil if they agree on it.
	named *side
	// at is the entryCSN, before any repair of the entry's place.
	at directory.CSN
	// completeFrom is as in pb.EntryMarks.
	completeFrom []uint64
}

// blends reports whether a received version is merged with the local one. Otherwise one of the two wins whole.
func (m *merger) blends(c *incoming, own local) bool {
	switch {
	case own.node == nil || m.Polled || own.Placeholder():
		return false
	case m.mirror:
		return c.Partial()
	case c.Marks == nil && (own.marks == nil || c.CSN.Compare(own.at) >= 0 || m.ledger.Suffix(m.context).Covers(csn.Original(c.CSN))):
		// Whole, it is newer than all that is here, or else has been merged before and now comes by another way.
		return false
	}
	structural := m.Catalog.Schema.StructuralClass(c.Entry.Values(catalog.ObjectClass))
	return structural != nil && structural.Name() == own.First(catalog.StructuralClass)
}

// missBase makes the link compare every entry, since news has come of values that are not here.
func (m *merger) missBase(c *incoming) error {
	for _, state := range []*pb.LinkState{m.State, m.Closing} {
		if state != nil {
			state.Compare = true
		}
	}
	m.outcome.Incomplete = true
	return m.unpark(c)
}

// lacksBase reports whether a change has only news of an attribute whose earlier values may never have come.
func (m *merger) lacksBase(c *incoming, own local) bool {
	if !c.Partial() {
		return false
	}
	if from := own.marks.GetCompleteFrom(); c.supersedes || m.heldBack(c.UUID) || len(from) > 0 && !slices.Contains(from, m.Link.Number) {
		return true
	}
	if slices.ContainsFunc(m.State.GetHeldBack(), func(e *pb.HeldEntry) bool { return len(e.Uuid) == 0 }) {
		return true
	}
	floor := cmp.Or(own.marks.GetFloor(), own.at.String())
	return slices.ContainsFunc(c.Marks.Attributes, func(a *pb.AttributeMarks) bool {
		return a.Partial && max(c.Marks.Floor, a.Cleared) > max(floor, tree.MarksOfAttribute(own.marks, m.Catalog.StoredName(a.Name)).GetCleared())
	})
}

func (m *merger) received(c *incoming) (*side, error) {
	var attributes []layout.Attribute
	var err error
	if c.Partial() {
		attributes, err = judge.Values(m.Catalog, c.Entry.Attributes)
	} else {
		attributes, err = m.content(c)
	}
	if err != nil {
		return nil, unfit(c, err)
	}
	theirs, err := m.theirSide(c, attributes)
	return theirs, unfit(c, err)
}

// takeMarks gives a version that wins whole the marks that it has come with.
func (m *merger) takeMarks(c *incoming, own local, v *version) error {
	theirs, err := m.theirSide(c, v.attributes)
	if err != nil {
		return unfit(c, err)
	}
	b := &blend{theirs: theirs, state: marks.Join(theirs.State, marks.State{}), at: v.at}
	if b.view, err = marks.Show(b.state, m.Catalog.Schema, c.name.DN.RDN()); err != nil {
		return unfit(c, err)
	}
	// What other links have sent of the entry meanwhile has been dropped.
	if _, buried, err := m.Tombstone(c.UUID); err != nil {
		return err
	} else if buried || own.node != nil {
		b.completeFrom = []uint64{m.Link.Number}
	}
	v.blend, v.attributes = b, b.attributes(theirs, theirs)
	return nil
}

// errNoBlend says that two versions add up to no entry that could be stored, so that one must win whole.
var errNoBlend = errors.New("the versions cannot be merged")

// putBlended is put for a version that blends. It has done nothing if it fails with errNoBlend.
func (m *merger) putBlended(c *incoming, own local, force bool) (waits bool, _ error) {
	if m.lacksBase(c, own) {
		return false, m.missBase(c)
	}
	theirs, err := m.received(c)
	if err != nil {
		return false, err
	}
	b, err := m.join(c, own, theirs, true)
	if err != nil {
		return false, err
	}
	v, renames := version{uuid: c.UUID, blend: b, place: c.home(own)}, b.named == theirs
	if !renames && !m.Peer && c.normal != own.node.Normal() {
		m.Backlog.alias(c.normal, c.UUID)
	}
	if stays := m.stamp(c, own, &v); stays {
		m.keepLost(c, own, b)
		return false, m.unpark(c)
	}
	now := own
	if renames {
		if now, waits, err = m.makeWay(c, own, &v, force); waits || err != nil {
			return waits, err
		}
	}
	if err := m.checkMeetings(c, v, now); err != nil {
		return false, err
	}
	m.keepLost(c, own, b)
	m.notice(v)
	return false, m.arrive(v)
}

func (m *merger) join(c *incoming, own local, theirs *side, narrow bool) (_ *blend, err error) {
	b := &blend{theirs: theirs, completeFrom: own.marks.GetCompleteFrom()}
	if len(b.completeFrom) > 0 && !slices.Contains(b.completeFrom, m.Link.Number) && c.Marks != nil {
		b.completeFrom = append(slices.Clip(b.completeFrom), m.Link.Number)
	}
	ours, err := newSide(own.at, own.marks)
	if err != nil {
		return nil, err
	}
	elsewhere, err := m.elsewhere(c, own)
	if err != nil {
		return nil, err
	}
	floor := m.floorAgainst(theirs.Floor, ours.Floor, own.at)
	renames := elsewhere && theirs.Placed.Compare(csn.Max(ours.Placed, floor)) > 0
	if b.ours, err = m.ourSide(own, theirs, narrow && !renames && theirs.Floor.Compare(ours.Floor) <= 0); err != nil {
		return nil, err
	}
	if renames {
		b.named = theirs
	} else if elsewhere && theirs.Placed != ours.Placed {
		b.named = b.ours
	}
	if b.state = b.ours.State; floor != ours.Floor {
		b.state = b.state.Lifted(floor)
	}
	b.state = marks.Join(b.state, m.recalled(b.ours, theirs))
	name := c.name.DN
	if !renames {
		if name, err = m.Catalog.Schema.ParseDN(c.home(own).rdn); err != nil {
			return nil, err
		}
	}
	// Values that were left out may have to be hidden.
	if b.view, err = marks.Show(b.state, m.Catalog.Schema, name.RDN()); err != nil && narrow {
		return m.join(c, own, theirs, false)
	}
	if err != nil {
		return nil, errNoBlend
	}
	if b.merged = b.attributes(b.ours, theirs); tree.SizeOf(b.merged).Check(tree.SizeOf(own.Attributes)) != nil {
		return nil, errNoBlend
	}
	return b, nil
}

// floorAgainst returns the floor that the local version takes into a join. It rises above theirs if that is a version
// which has been merged here, and has gone on through a link that does not merge. Coming back whole, it would
// undo what was merged since, and the result would go the same way again for ever.
func (m *merger) floorAgainst(theirs, ours, entryCSN directory.CSN) directory.CSN {
	merged := csn.Author(theirs, m.SID) || csn.Original(theirs) == theirs && m.ledger.Suffix(m.context).Covers(theirs)
	if above, ok := csn.After(theirs); ok && merged && !m.mirror && !m.Compare && theirs.Compare(ours) > 0 && theirs.Compare(entryCSN) < 0 {
		return above
	}
	return ours
}

// elsewhere reports whether a received version has another RDN or parent than the local one.
func (m *merger) elsewhere(c *incoming, own local) (bool, error) {
	home := c.home(own)
	switch {
	case home.rdn != placeOf(c.name, home.parent).rdn:
		return true, nil
	case c.Parent == layout.UUID{}:
		return c.normal != own.node.Normal(), nil
	}
	parent, err := m.WithUUID(c.Parent)
	return parent != home.parent, err
}

// recalled returns their state with the removals that one side has forgotten and the other has missed, and without those that both are done with.
func (m *merger) recalled(ours, theirs *side) marks.State {
	state, seen := theirs.State, m.ledger.Suffix(m.context)
	state.Attributes = maps.Clone(state.Attributes)
	for name, a := range theirs.Attributes {
		own := ours.Attributes[name]
		if a.Forgotten.IsZero() && own.Forgotten.IsZero() {
			continue
		}
		values := maps.Clone(a.Values)
		maps.DeleteFunc(values, func(normal string, v marks.Value) bool {
			_, here := own.Values[normal]
			_, kept := theirs.shown[name][normal]
			return v.Removed && !here && !kept && v.At.Compare(own.Forgotten) <= 0
		})
		if maps.Copy(values, marks.Recall(own, seen, a)); !theirs.partial[name] {
			maps.Copy(values, marks.Recall(a, m.Seen, own))
		}
		a.Values = values
		state.Attributes[name] = a
	}
	return state
}

// stamp gives a blended version its attributes and its entryCSN, and reports whether the local one stays as it is.
//
// An entry that differs from both inputs gets a CSN of this cluster's, which no consumer covers. Only a change
// of the state does that, so it ends; and among equal entries the higher CSN wins, so all settle on one.
func (m *merger) stamp(c *incoming, own local, v *version) (stays bool) {
	b, newer := v.blend, c.CSN.Compare(own.at) > 0
	changed := !b.state.Equal(b.ours.State)
	// Where only news of an attribute has come, the provider has the rest of it if it has seen the local version.
	follows := !c.Partial() || !changed || m.Seen.Covers(own.at) || own.at.SID() == c.CSN.SID()
	switch {
	case m.mirror || newer && follows && b.shows(b.theirs):
		v.at = c.CSN
	case b.shows(b.ours) && (!changed || !newer):
		if !changed && own.marks != nil && len(b.completeFrom) == len(own.marks.CompleteFrom) {
			return true
		}
		v.at = own.at
	default:
		v.at = m.restamp(csn.Max(own.at, c.CSN))
	}
	if b.at, v.attributes = v.at, b.merged; newer && v.at != own.at {
		v.attributes = b.attributes(b.theirs, b.ours)
	}
	return false
}

// restamp returns a CSN above a given one, for what a merge has made.
func (m *merger) restamp(above directory.CSN) directory.CSN {
	if m.SID == 0 {
		return m.amend(above)
	}
	return m.fresh(above)
}

// shows reports whether the merged entry is one side's, as far as that side is known.
func (b *blend) shows(s *side) bool {
	differs := func(name string) bool {
		return (s != b.theirs || !s.partial[name]) && !maps.Equal(b.view.Values[name], s.shown[name])
	}
	return (b.named == nil || b.named == s) && !slices.ContainsFunc(slices.Concat(s.names, slices.Collect(maps.Keys(b.view.Values))), differs)
}

// attributes returns those of the merged entry, in the order of one side and then the other. One of which only some values are known has none, and counts as spilled.
func (b *blend) attributes(first, second *side) (attributes []layout.Attribute) {
	done := map[string]bool{}
	for _, name := range slices.Concat(first.names, second.names, slices.Sorted(maps.Keys(b.view.Values))) {
		if done[name] {
			continue
		}
		done[name] = true
		if others := b.state.Attributes[name].Others; others > 0 {
			attributes = append(attributes, layout.Attribute{Name: name, Spilled: uint64(others)})
			continue
		}
		order := slices.Concat(first.order[name], second.order[name])
		if b.ours != nil && len(b.ours.order[name]) > maxReordered {
			order = slices.Concat(b.ours.order[name], b.theirs.order[name])
		}
		if values := inOrder(b.view.Values[name], order); len(values) > 0 {
			attributes = append(attributes, layout.Attribute{Name: name, Values: values})
		}
	}
	return append(attributes, layout.Attribute{Name: catalog.StructuralClass, Values: []string{b.view.Structural.Name()}})
}

// maxReordered is how many values are worth writing again, only to have them in another cluster's order.
const maxReordered = 32

func inOrder(byNormal map[string]string, order []string) (values []string) {
	left := maps.Clone(byNormal)
	for _, normal := range order {
		if text, found := left[normal]; found {
			values = append(values, text)
			delete(left, normal)
		}
	}
	return append(values, slices.Sorted(maps.Values(left))...)
}

// patch returns what turns the known values of a large attribute into the merged ones.
func (b *blend) patch(name string) (mods []directory.Mod) {
	was, is := b.ours.shown[name], b.view.Values[name]
	only := func(in, other map[string]string) (values []string) {
		for normal, text := range in {
			if same, found := other[normal]; !found || same != text {
				values = append(values, text)
			}
		}
		slices.Sort(values)
		return values
	}
	if deleted := only(was, is); len(deleted) > 0 {
		mods = append(mods, directory.DeleteValues(name, deleted...))
	}
	if added := only(is, was); len(added) > 0 {
		mods = append(mods, directory.AddValues(name, added...))
	}
	return mods
}
