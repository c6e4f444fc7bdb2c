package tree

import (
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// Editor makes changes to a Tree, and reads as a Tree that has them. It checks
// no schema and no names. After an error it must be dropped.
type Editor struct {
	Tree
	// Writes holds the keys that later changes may read: e, n, v, b, u, x, w and s, and in a planner those of Catalog.Judged.
	Writes *kv.Layer
	// NewestID is the highest ID given out, by this editor too.
	NewestID layout.ID
	// At is the record that is being applied. A planner does not know it.
	At vlsn.VLSN
	// KeepsBlocks makes it keep the blocks of values up to date. It never reads values from them.
	KeepsBlocks bool
	slotEdits   []slotEdit
	// added takes each logged add in turn.
	added *layout.Entry
	// recording is set from the first Record on.
	recording *recording
	weight
	// batch takes the keys that no change reads. A planner has none, and skips that work.
	batch *kv.Batch
}

// NewEditor returns an editor over t. Index keys go straight to batch; without one it keeps only the judged indexes.
func NewEditor(t Tree, batch *kv.Batch) *Editor {
	writes := kv.NewLayer(t.KV)
	t.KV, t.HasBlocks = writes, false
	return &Editor{Tree: t, Writes: writes, NewestID: t.LastID, batch: batch}
}

// Stamp says when and by whom an entry is changed.
type Stamp struct {
	CSN    directory.CSN
	Author string
	// Received is set for a link's change, which brings its own author and time along.
	Received bool
	// Signed is set for a modify whose own steps take the place of the Signature.
	Signed bool
	// UnixSeconds is the time, unless that is the CSN's.
	UnixSeconds int64
}

// Time returns when the change was made, in UTC.
func (s Stamp) Time() time.Time {
	if s.UnixSeconds != 0 {
		return time.Unix(s.UnixSeconds, 0).UTC()
	}
	return s.CSN.Time()
}

// Signature returns the steps by which a modify records its author and time.
func (s Stamp) Signature() [2]directory.Mod {
	modifier := directory.ReplaceValues(catalog.ModifiersName)
	if s.Author != "" {
		modifier.Values = []string{s.Author}
	}
	return [...]directory.Mod{modifier, directory.ReplaceValues(catalog.ModifyTimestamp, s.Timestamp())}
}

// Timestamp returns the time as modifyTimestamp shows it.
func (s Stamp) Timestamp() string { return s.Time().Format("20060102150405Z") }

// Apply makes a change from the log.
func (ed *Editor) Apply(change *pb.LoggedChange, stamp Stamp) error {
	if stamp.Received {
		if done, err := ed.applyReceived(change, stamp); done || err != nil {
			return err
		}
	}
	id := layout.ID(change.EntryId)
	if add, ok := change.Op.(*pb.LoggedChange_Add); ok {
		return ed.applyAdd(id, string(add.Add), change.GivenUuid)
	}
	e, err := ed.logged(change.EntryId, change.Uuid)
	if err != nil {
		return err
	}
	switch op := change.Op.(type) {
	case *pb.LoggedChange_Modify:
		mods, err := DecodeMods(op.Modify.GetMods())
		if err != nil {
			return err
		}
		stamp.Signed = op.Modify.GetSigned()
		return ed.Modify(e, mods, op.Modify.GetPermissive(), stamp)
	case *pb.LoggedChange_Delete:
		return ed.Delete(e, change.Dn, stamp)
	case *pb.LoggedChange_Rename:
		return ed.applyRename(e, op.Rename, stamp)
	}
	return errors.New("it is of an unknown kind")
}

func (ed *Editor) applyAdd(id layout.ID, encoded string, givenUUID bool) error {
	if id != ed.NewestID+1 {
		return fmt.Errorf("it adds entry %d after entry %d", id, ed.NewestID)
	}
	if ed.added == nil {
		ed.added = new(layout.Entry)
	}
	stored := ed.added
	if stored.DecodeSome(encoded, nil) != nil {
		// Not wrapped: the record is at fault, not the store's files.
		return errors.New("its entry is malformed")
	}
	if stored.Parent >= id {
		return fmt.Errorf("it adds entry %d below entry %d", id, stored.Parent)
	}
	if givenUUID {
		if err := ed.Unbury(stored.UUID); err != nil {
			return err
		}
	}
	return ed.Add(stored, encoded)
}

func (ed *Editor) applyRename(e Entry, rename *pb.LoggedRename, stamp Stamp) error {
	mods, err := DecodeMods(rename.GetMods())
	if err != nil {
		return err
	}
	rdn, err := ed.Catalog.ParseRDN(rename.GetNewRdn())
	if err != nil {
		return err
	}
	return ed.Rename(e, layout.ID(rename.GetParentId()), rdn, mods, stamp)
}

// Add stores a new entry under the next ID. encoded is its encoding with no attribute spilled.
func (ed *Editor) Add(stored *layout.Entry, encoded string) error {
	ed.NewestID++
	ed.unlayered += changeBytes
	e := Entry{ed.NewestID, stored}
	if err := ed.Weigh(e.Attributes...); err != nil {
		return err
	}
	if err := ed.indexEntry(e, ed.setKey); err != nil {
		return err
	}
	if ed.batch != nil {
		ed.setKey(layout.CSNKey(e.CSN, e.ID))
	}
	changed := false
	for i := range e.Attributes {
		spilled, err := ed.spill(e.ID, &e.Attributes[i])
		if err != nil {
			return err
		}
		changed = changed || spilled
	}
	if changed {
		encoded = string(e.Encode())
	}
	id := layout.EncodeID(e.ID)
	ed.Writes.Set(layout.EntryKey(e.ID), encoded)
	ed.Writes.Set(layout.NameKey(e.Parent, e.Name), id)
	ed.Writes.Set(layout.UUIDKey(e.UUID), id)
	return nil
}

// Delete removes e, which must have no children, and leaves its tombstone.
func (ed *Editor) Delete(e Entry, dn string, stamp Stamp) error {
	ed.bury(e.UUID, layout.Tombstone{CSN: layout.PackCSN(stamp.CSN), DN: dn})
	return ed.remove(e)
}

func (ed *Editor) remove(e Entry) error {
	ed.unlayered += changeBytes
	if err := ed.indexEntry(e, ed.deleteKey); err != nil {
		return err
	}
	if ed.batch != nil {
		ed.batch.Delete(layout.CSNKey(e.CSN, e.ID))
	}
	for _, a := range e.Attributes {
		if err := ed.dropValues(e.ID, a); err != nil {
			return err
		}
	}
	ed.Writes.Delete(layout.EntryKey(e.ID))
	ed.Writes.Delete(layout.NameKey(e.Parent, e.Name))
	ed.Writes.Delete(layout.UUIDKey(e.UUID))
	ed.Cache = new(Cache)
	return ed.dropMarks(e.UUID)
}

// Rename gives e a new place and applies the mods that go with its new RDN. It updates e.
func (ed *Editor) Rename(e Entry, parent layout.ID, rdn catalog.RDN, mods []directory.Mod, stamp Stamp) error {
	if err := ed.noteMove(e, stamp); err != nil {
		return err
	}
	ed.Writes.Delete(layout.NameKey(e.Parent, e.Name))
	e.Parent, e.Name, e.RDN = parent, rdn.Normal, rdn.AVAs.String()
	ed.Writes.Set(layout.NameKey(e.Parent, e.Name), layout.EncodeID(e.ID))
	ed.Cache = new(Cache)
	return ed.modify(e, mods, true, true, stamp)
}

// indexEntry emits the index keys of e that this editor keeps.
func (ed *Editor) indexEntry(e Entry, emit func(key string)) error {
	switch {
	case ed.batch != nil:
		return ed.IndexKeys(e, emit)
	case len(ed.Catalog.Judged()) == 0:
		return nil
	}
	return ed.eachValueOf(e, ed.keepsIndex, func(kind *catalog.Kind, value string) error { return kind.JudgedKeys(e.ID, value, emit) })
}

func (ed *Editor) keepsIndex(kind *catalog.Kind) bool {
	return kind.Indexed() && (ed.batch != nil || kind.Judged || kind.Referrers != 0)
}

func (ed *Editor) indexValue(id layout.ID, kind *catalog.Kind, value string, emit func(key string)) error {
	switch {
	case !ed.keepsIndex(kind):
		return nil
	case ed.batch == nil:
		return kind.JudgedKeys(id, value, emit)
	}
	return kind.Keys(id, value, emit)
}

func (ed *Editor) setKey(key string) {
	if ed.batch == nil {
		ed.Writes.Set(key, "")
	} else {
		ed.batch.Set(key, "")
	}
}

func (ed *Editor) deleteKey(key string) {
	if ed.batch == nil {
		ed.Writes.Delete(key)
	} else {
		ed.batch.Delete(key)
	}
}
