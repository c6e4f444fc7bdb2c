package tree

import (
	"errors"
	"fmt"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
)

// GlueClass is the structural class of an entry that exists only to hold its children.
const GlueClass = "glue"

// Glue reports whether e exists only to hold its children.
func (e Entry) Glue() bool {
	i := e.Find(catalog.StructuralClass)
	return i >= 0 && slices.Contains(e.Attributes[i].Values, GlueClass)
}

// Placeholder reports whether e is glue that this group has made for itself. It has the
// zero CSN, is sent to no consumer, and gives way to any entry of its name.
func (e Entry) Placeholder() bool { return e.CSN == noCSN }

var noCSN = layout.PackCSN(directory.CSN{})

// applyReceived makes the changes that only a link can ask for, and reports whether this was one.
func (ed *Editor) applyReceived(change *pb.LoggedChange, stamp Stamp) (bool, error) {
	if len(change.Uuid) != len(layout.UUID{}) {
		return true, fmt.Errorf("its UUID has %d bytes", len(change.Uuid))
	}
	u := layout.UUID(change.Uuid)
	switch op := change.Op.(type) {
	case *pb.LoggedChange_Bury:
		return true, ed.replaceTombstone(u, op.Bury)
	case *pb.LoggedChange_Marks:
		return true, ed.applyMarks(u, op.Marks)
	case *pb.LoggedChange_Delete:
		e, err := ed.logged(change.EntryId, change.Uuid)
		if err == nil && len(op.Delete.GetTombstone()) > 0 {
			err = ed.replaceTombstone(u, op.Delete.Tombstone)
		}
		if err != nil {
			return true, err
		}
		return true, ed.remove(e)
	case *pb.LoggedChange_Modify:
		return true, ed.overwrite(change.EntryId, u, op.Modify, stamp)
	}
	return false, nil
}

// logged returns the entry that a logged change names.
func (ed *Editor) logged(id uint64, uuid []byte) (Entry, error) {
	e, found, err := ed.Find(layout.ID(id))
	if err == nil && (!found || string(e.UUID[:]) != string(uuid)) {
		err = fmt.Errorf("there is no entry %d with its UUID", id)
	}
	if err == nil {
		ed.recording.begin(e)
	}
	return e, err
}

func (ed *Editor) replaceTombstone(u layout.UUID, encoded []byte) error {
	tombstone, err := layout.DecodeTombstone(string(encoded))
	if err != nil {
		// Not wrapped: the record is at fault, not the store's files.
		return errors.New("its tombstone is malformed")
	}
	if err = ed.Unbury(u); err == nil {
		ed.bury(u, tombstone)
	}
	return err
}

func (ed *Editor) overwrite(id uint64, u layout.UUID, modify *pb.LoggedModify, stamp Stamp) error {
	was := modify.GetOldUuid()
	if len(was) == 0 {
		was = u[:]
	}
	e, err := ed.logged(id, was)
	if err != nil {
		return err
	}
	mods, err := DecodeMods(modify.GetMods())
	if err != nil {
		return err
	}
	if e.UUID != u {
		if err := ed.dropMarks(e.UUID); err != nil {
			return err
		}
		ed.Writes.Delete(layout.UUIDKey(e.UUID))
		ed.Writes.Set(layout.UUIDKey(u), layout.EncodeID(e.ID))
		e.UUID, e.Logins = u, ""
		if err := ed.Unbury(u); err != nil {
			return err
		}
	}
	if err := ed.Modify(e, mods, true, stamp); err != nil || len(modify.GetOrder()) == 0 {
		return err
	}
	slices.SortStableFunc(e.Attributes, func(a, b layout.Attribute) int {
		return slices.Index(modify.Order, a.Name) - slices.Index(modify.Order, b.Name)
	})
	ed.Writes.Set(layout.EntryKey(e.ID), string(e.Encode()))
	return nil
}
