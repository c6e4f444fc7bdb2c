package tree

import (
	"errors"
	"fmt"

	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/layout"
)

// Tombstone returns what is left of the entry with this UUID, and whether anything is.
func (t Tree) Tombstone(u layout.UUID) (layout.Tombstone, bool, error) {
	value, found, err := t.KV.Get(layout.TombstoneKey(u))
	if err != nil || !found {
		return layout.Tombstone{}, false, err
	}
	tombstone, err := layout.DecodeTombstone(value)
	return tombstone, err == nil, err
}

// ByUUID returns the entry with this UUID and its place. The node is nil if there is none.
func (t Tree) ByUUID(u layout.UUID) (Entry, *Node, error) {
	id, err := t.WithUUID(u)
	if err != nil || id == layout.Root {
		return Entry{}, nil, err
	}
	return t.ByID(id)
}

// ByID is Load that also returns the entry's place.
func (t Tree) ByID(id layout.ID) (Entry, *Node, error) {
	e, err := t.Load(id)
	if err != nil {
		return Entry{}, nil, err
	}
	node, err := t.Node(e)
	return e, node, err
}

// Horizon returns how much of the deletes, moves and arrivals has expired.
func (t Tree) Horizon() (layout.Horizon, error) {
	value, _, err := t.KV.Get(layout.HorizonKey)
	if err != nil {
		return layout.Horizon{}, err
	}
	return layout.DecodeHorizon(value)
}

// keepsTombstones is false for the planner of a group without links, which never reads tombstones or moves.
func (ed *Editor) keepsTombstones() bool { return ed.batch != nil || len(ed.Catalog.Links()) > 0 }

func (ed *Editor) bury(u layout.UUID, t layout.Tombstone) {
	if ed.keepsTombstones() {
		ed.Writes.Set(layout.TombstoneKey(u), t.Encode())
	}
	if ed.batch != nil {
		ed.setKey(layout.DeletionKey(t.CSN, u))
	}
}

// Unbury drops the tombstone of a UUID, if it has one.
func (ed *Editor) Unbury(u layout.UUID) error {
	if !ed.keepsTombstones() {
		return nil
	}
	tombstone, found, err := ed.Tombstone(u)
	if !found {
		return err
	}
	if ed.Writes.Delete(layout.TombstoneKey(u)); ed.batch != nil {
		ed.batch.Delete(layout.DeletionKey(tombstone.CSN, u))
	}
	return nil
}

// noteMove remembers where e is before a rename, for consumers that last saw it there.
func (ed *Editor) noteMove(e Entry, stamp Stamp) error {
	if !ed.keepsTombstones() || stamp.CSN.IsZero() {
		return nil
	}
	node, err := ed.Node(e)
	if err != nil {
		return err
	}
	move := layout.Move{Parent: e.Parent, Normal: node.Normal()}
	ed.Writes.Set(move.Key(layout.Version{CSN: layout.PackCSN(stamp.CSN), UUID: e.UUID}), move.Encode())
	return nil
}

// Expire forgets the deletes, moves, arrivals and removed values under keys, and moves the horizon past them.
func (ed *Editor) Expire(keys [][]byte) error {
	horizon, err := ed.Horizon()
	for i := 0; i < len(keys) && err == nil; i++ {
		if len(keys[i]) == 0 {
			return errors.New("it expires an empty key")
		}
		err = ed.expire(string(keys[i]), &horizon)
	}
	ed.Writes.Set(layout.HorizonKey, horizon.Encode())
	return err
}

func (ed *Editor) expire(key string, horizon *layout.Horizon) error {
	space := layout.Space(key[0])
	if space == layout.Arrivals {
		ed.Writes.Delete(key)
		return horizon.PassArrival(key)
	}
	if space == layout.Removals {
		return ed.expireMark(key, horizon)
	}
	version, err := layout.KeyVersion(key)
	if err != nil || space != layout.Moves && space != layout.Deletions {
		return fmt.Errorf("it expires the key %q", key)
	}
	at, err := version.CSN.Unpack()
	if err != nil {
		return err
	}
	if horizon.CSNs = horizon.CSNs.With(csn.Original(at)); space == layout.Moves {
		ed.Writes.Delete(key)
		return nil
	}
	// The entry may have come back since the master listed the key, and have been deleted again.
	tombstone, found, err := ed.Tombstone(version.UUID)
	if !found || tombstone.CSN != version.CSN {
		return err
	}
	horizon.CSNs = csn.Merge(horizon.CSNs, tombstone.Cover)
	return ed.Unbury(version.UUID)
}
