package merge

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// log adds a change to the record, and makes it the way that every node will.
func (m *merger) log(change *pb.LoggedChange, id layout.ID, u layout.UUID, at directory.CSN) error {
	change.EntryId, change.Uuid, change.Csn = uint64(id), u[:], at.String()
	m.logged.Changes, m.context = append(m.logged.Changes, change), m.context.With(at)
	m.size += proto.Size(change)
	if err := m.watch(change, func() error { return m.Apply(change, tree.Stamp{CSN: at, Received: true}) }); err != nil {
		return fmt.Errorf("store %q: %w", change.Dn, err)
	}
	return nil
}

// fresh returns a CSN of the group's own, above a given one.
func (m *merger) fresh(above directory.CSN) directory.CSN {
	at := m.Catalog.Next(csn.Max(above, m.context.Newest()), m.now)
	m.context, m.logged.Link.Stamped = m.context.With(at), at.String()
	return at
}

// amend returns the CSN for a repair of a version.
func (m *merger) amend(c directory.CSN) directory.CSN {
	if amended, ok := csn.Amend(c, m.SID); ok {
		return amended
	}
	return m.fresh(c)
}

// write stores a version at a place that is free for it: over a local entry, or else as a new one.
func (m *merger) write(v version, over local) (err error) {
	if over.node == nil {
		err = m.add(v)
	} else {
		err = m.overwrite(v, over)
	}
	if err != nil {
		return err
	}
	return m.writeMarks(v, over)
}

func (m *merger) overwrite(v version, over local) error {
	modify, err := m.edits(over, v)
	if err != nil {
		return err
	}
	if over.UUID != v.uuid {
		modify.OldUuid = slices.Clone(over.UUID[:])
	}
	moves := v.place != over.place() && v.parent != layout.Root
	if len(modify.Mods)+len(modify.Order)+len(modify.OldUuid) > 0 || over.at != v.at && !moves {
		if err := m.log(&pb.LoggedChange{Dn: over.node.DN, Op: &pb.LoggedChange_Modify{Modify: modify}}, over.ID, v.uuid, v.at); err != nil {
			return err
		}
	}
	if !moves {
		return nil
	}
	return m.moveID(over.ID, v.place, v.at)
}

func (m *merger) add(v version) error {
	parent, err := m.Parent(v.parent)
	if err != nil {
		return err
	}
	stored := &layout.Entry{Parent: v.parent, Name: v.name, RDN: v.rdn, UUID: v.uuid, CSN: layout.PackCSN(v.at), Attributes: v.attributes}
	change := &pb.LoggedChange{Dn: parent.Below(tree.Entry{Entry: stored}).DN, Op: &pb.LoggedChange_Add{Add: stored.Encode()}, GivenUuid: true}
	return m.log(change, m.NewestID+1, v.uuid, v.at)
}

// edits returns what turns e's attributes into those of a version. A group that gains one member logs one value.
func (m *merger) edits(e local, v version) (*pb.LoggedModify, error) {
	var mods []directory.Mod
	var wanted, result []string
	for _, a := range v.attributes {
		wanted = append(wanted, a.Name)
	}
	for _, a := range e.Attributes {
		if slices.Contains(wanted, a.Name) {
			result = append(result, a.Name)
		} else {
			mods = append(mods, directory.ReplaceValues(a.Name))
		}
	}
	for _, a := range v.attributes {
		if a.Spilled > 0 {
			mods = append(mods, v.blend.patch(a.Name)...)
			continue
		}
		i := e.Find(a.Name)
		if i < 0 {
			mods, result = append(mods, directory.ReplaceValues(a.Name, a.Values...)), append(result, a.Name)
			continue
		}
		more, err := m.editValues(e.ID, e.Attributes[i], a.Values)
		if err != nil {
			return nil, err
		}
		mods = append(mods, more...)
	}
	modify := &pb.LoggedModify{Mods: tree.EncodeMods(mods), Permissive: true}
	if !slices.Equal(m.userAttributes(result), m.userAttributes(wanted)) {
		modify.Order = wanted
	}
	return modify, nil
}

// userAttributes leaves out the operational ones, whose order never shows.
func (m *merger) userAttributes(names []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		kind, err := m.Catalog.Kind(name)
		return err == nil && kind.Type.Operational()
	})
}

func (m *merger) editValues(id layout.ID, a layout.Attribute, values []string) (mods []directory.Mod, _ error) {
	old, err := m.Values(id, a)
	if err != nil || slices.Equal(old, values) {
		return nil, err
	}
	kind, err := m.Catalog.Kind(a.Name)
	if err != nil {
		return nil, err
	}
	deleted, added := difference(old, values)
	if a.Spilled == 0 || !kind.Comparable() || len(deleted)+len(added) >= len(values) || tree.TextBytes(deleted)+tree.TextBytes(added) > tree.TextBytes(values) {
		return []directory.Mod{directory.ReplaceValues(a.Name, values...)}, nil
	}
	if len(deleted) > 0 {
		mods = append(mods, directory.DeleteValues(a.Name, deleted...))
	}
	if len(added) > 0 {
		mods = append(mods, directory.AddValues(a.Name, added...))
	}
	return mods, nil
}

func (m *merger) move(e local, to place, at directory.CSN) error {
	parent, err := m.Parent(to.parent)
	if err != nil {
		return err
	}
	rename := &pb.LoggedRename{NewRdn: to.rdn, ParentId: uint64(to.parent)}
	if to.parent != e.Parent {
		rename.NewParent, m.emptied = parent.DN, append(m.emptied, e.Parent)
	}
	return m.log(&pb.LoggedChange{Dn: e.node.DN, Op: &pb.LoggedChange_Rename{Rename: rename}}, e.ID, e.UUID, at)
}

func (m *merger) moveID(id layout.ID, to place, at directory.CSN) error {
	e, err := m.byID(id)
	if err != nil {
		return err
	}
	return m.move(e, to, at)
}

// delete removes an entry that has no children. Only a placeholder leaves no tombstone.
func (m *merger) delete(e local, t *layout.Tombstone) (err error) {
	op, at := new(pb.LoggedDelete), directory.CSN{}
	if t != nil {
		op.Tombstone = []byte(t.Encode())
		if at, err = t.CSN.Unpack(); err != nil {
			return err
		}
	}
	m.emptied = append(m.emptied, e.Parent)
	return m.log(&pb.LoggedChange{Dn: e.node.DN, Op: &pb.LoggedChange_Delete{Delete: op}}, e.ID, e.UUID, at)
}

func (m *merger) deleteID(id layout.ID, t *layout.Tombstone) error {
	e, err := m.byID(id)
	if err != nil {
		return err
	}
	return m.delete(e, t)
}

func (m *merger) bury(u layout.UUID, t layout.Tombstone) error {
	at, err := t.CSN.Unpack()
	if err != nil {
		return err
	}
	return m.log(&pb.LoggedChange{Dn: t.DN, Op: &pb.LoggedChange_Bury{Bury: []byte(t.Encode())}}, 0, u, at)
}
