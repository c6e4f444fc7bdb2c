package history

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	"github.com/repnode/repnode/vlsn"
)

// Rewind returns the directory as it was after a record: the present keys, under a layer that takes back
// the steps since. It has entries and indexes, and lacks what links need. Forgotten entries are left out, with all below them.
func (r Reader) Rewind(ctx context.Context, to vlsn.VLSN) (*kv.Layer, *catalog.Catalog, error) {
	if err := r.Reaches(to); err != nil {
		return nil, nil, err
	}
	w := rewinder{layer: kv.NewLayer(r.KV), forgotten: map[layout.ID]bool{}}
	w.Tree = tree.Tree{KV: w.layer, Catalog: r.Catalog}
	for step, err := range r.Newest(ctx, to) {
		if err == nil {
			err = w.revert(step)
		}
		if err == nil && w.layer.Memory() > MaxMemory {
			err = TooMuch("going back that far", "choose a later time, or restore a backup")
		}
		if err != nil {
			return nil, nil, err
		}
	}
	for id := range w.forgotten {
		if err := w.removeBelow(id); err != nil {
			return nil, nil, err
		}
	}
	w.layer.Share()
	return w.layer, w.Catalog, nil
}

type rewinder struct {
	tree.Tree
	layer     *kv.Layer
	forgotten map[layout.ID]bool
}

func (w *rewinder) setKey(key string) { w.layer.Set(key, "") }

func (w *rewinder) revert(step *layout.Step) (err error) {
	e := tree.Entry{ID: step.ID, Entry: new(layout.Entry)}
	switch {
	case step.Op == layout.StepSettings:
		was, is, err := catalog.DecodeDifference(step.Before, step.After)
		if err == nil {
			w.Catalog, err = w.Catalog.Before(was, is)
		}
		return err
	case w.forgotten[step.ID]:
		return nil
	case step.Op == layout.StepForget:
		w.forgotten[step.ID] = true
		return w.remove(step.ID)
	case step.Op == layout.StepAdd:
		return w.remove(step.ID)
	case step.Op != layout.StepDelete:
		var found bool
		if e, found, err = w.Find(step.ID); !found {
			// Not as damage: every node has the same steps, so a repair would not help.
			return cmp.Or(err, fmt.Errorf("the history changes %q, which is missing; that is a bug in repnode", step.DN))
		}
		w.ownPairs(e, func(key, _ string) { w.layer.Delete(key) })
	}
	if e.UUID, e.CSN = step.Was.UUID, step.Was.CSN; step.Moves() {
		e.Parent, e.Name, e.RDN = step.Was.Parent, step.Was.Name, step.Was.RDN
	}
	if err := w.revertEdits(e, step.Edits); err != nil {
		return err
	}
	w.ownPairs(e, w.layer.Set)
	return nil
}

// ownPairs emits the pairs of e that go with none of its values.
func (w *rewinder) ownPairs(e tree.Entry, emit func(key, value string)) {
	emit(layout.EntryKey(e.ID), string(e.Encode()))
	emit(layout.NameKey(e.Parent, e.Name), layout.EncodeID(e.ID))
	emit(layout.UUIDKey(e.UUID), layout.EncodeID(e.ID))
	emit(layout.CSNKey(e.CSN, e.ID), "")
	if i := e.Find(catalog.ObjectClass); i >= 0 {
		w.Catalog.ClassKey(e.ID, e.Attributes[i].Values, func(key string) { emit(key, "") })
	}
}

// remove leaves the entry's spilled values, which nothing leads to any more.
func (w *rewinder) remove(id layout.ID) error {
	e, found, err := w.Find(id)
	if !found {
		return err
	}
	w.ownPairs(e, func(key, _ string) { w.layer.Delete(key) })
	return w.IndexKeys(e, w.layer.Delete)
}

func (w *rewinder) removeBelow(top layout.ID) error {
	var ids []layout.ID
	for step, err := range w.Walk(top, true, nil) {
		if ids = append(ids, step.ID); err != nil {
			return err
		}
	}
	for _, id := range ids {
		if err := w.remove(id); err != nil {
			return err
		}
	}
	return nil
}

func (w *rewinder) revertEdits(e tree.Entry, edits []layout.Edit) error {
	former := make([]layout.Attribute, len(edits))
	for i := range edits {
		is := layout.Attribute{Name: edits[i].Name}
		if place := e.Find(is.Name); place >= 0 {
			is = e.Attributes[place]
			e.Attributes = slices.Delete(e.Attributes, place, place+1)
		}
		var err error
		if former[i], err = w.revertEdit(e.ID, is, &edits[i]); err != nil {
			return err
		}
	}
	// The edits ascend by their places.
	for i, edit := range edits {
		if edit.Place > len(e.Attributes) {
			return edit.Misfit()
		} else if edit.Place >= 0 {
			e.Attributes = slices.Insert(e.Attributes, edit.Place, former[i])
		}
	}
	return nil
}

// revertEdit returns an attribute as it was before an edit.
func (w *rewinder) revertEdit(id layout.ID, is layout.Attribute, edit *layout.Edit) (was layout.Attribute, _ error) {
	kind, err := w.Catalog.SharedKind(is.Name)
	if err != nil {
		return was, err
	}
	was = layout.Attribute{Name: is.Name, Next: edit.Next}
	unspill, spill := layout.Texts(edit.Added), edit.Removed
	if edit.InPlace {
		was.Spilled = is.Spilled - uint64(len(edit.Added))
	} else {
		if unspill, err = w.Values(id, is); err == nil {
			spill, err = edit.Before(unspill)
		}
		if is.Spilled == 0 {
			unspill = nil
		}
		if was.Next == 0 {
			was.Values, spill = layout.Texts(spill), nil
		}
	}
	was.Spilled += uint64(len(spill))
	return was, cmp.Or(err, w.respill(id, kind, unspill, spill), w.index(id, kind, edit.Added, w.layer.Delete), w.index(id, kind, edit.Removed, w.setKey))
}

// respill takes some values from under their own keys, and puts others there.
func (w *rewinder) respill(id layout.ID, kind *catalog.Kind, out []string, in []layout.Value) error {
	for i, text := range slices.Concat(out, layout.Texts(in)) {
		normal, err := kind.Normal(text)
		if err != nil {
			return err
		}
		if key := layout.ValueKey(id, kind.Name, normal); i < len(out) {
			w.layer.Delete(key)
		} else {
			w.layer.Set(key, in[i-len(out)].Encode())
		}
	}
	return nil
}

func (w *rewinder) index(id layout.ID, kind *catalog.Kind, values []layout.Value, emit func(key string)) (err error) {
	for i := 0; kind.Indexed() && i < len(values) && err == nil; i++ {
		err = kind.Keys(id, values[i].Text, emit)
	}
	return err
}
