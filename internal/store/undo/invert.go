package undo

import (
	"errors"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// invert makes the actions that reverse one step.
func (t *trial) invert(r *record) error {
	if r.Op == layout.StepSettings {
		return t.restoreAccess(r)
	}
	trail := t.trails[r.UUID]
	if later := trail.obstacle(r, existence); later != nil {
		return inTheWay{"the entry has been " + fate(later) + " since", later}
	} else if r.Swaps() {
		return inTheWay{reason: "a link has put another entry in this one's place"}
	}
	if r.Op == layout.StepDelete {
		return t.restore(r)
	}
	e, node, err := t.ByUUID(r.UUID)
	switch {
	case err != nil:
		return err
	case node == nil:
		return inTheWay{reason: "the entry is gone"}
	case r.Op == layout.StepModify:
		return t.revise(r, e, node)
	case r.Op == layout.StepRename:
		return t.moveBack(r, e, node)
	}
	if later := trail.obstacle(r, anything); later != nil {
		return inTheWay{"the entry has been changed since it was added", later}
	}
	return t.act(r, e, node, Action{Change: directory.Delete(node.DN), pinned: true})
}

func fate(step *layout.Step) string {
	if step.Op == layout.StepDelete {
		return "deleted"
	}
	return "added again"
}

func (t *trial) formerParent(r *record) (*tree.Node, error) {
	if r.Was.Parent == layout.Root {
		return tree.Root, nil
	}
	_, parent, err := t.ByUUID(r.Was.ParentUUID)
	if parent == nil && err == nil {
		dn, _ := directory.ParseDN(r.DN) // The master has checked it.
		err = inTheWay{reason: "its parent " + dn.Parent().String() + " has been deleted"}
	}
	return parent, err
}

func (t *trial) restore(r *record) error {
	parent, err := t.formerParent(r)
	if err != nil {
		return err
	}
	add := directory.Add(parent.Below(tree.Entry{Entry: &layout.Entry{RDN: r.Was.RDN}}).DN)
	for _, edit := range r.Edits {
		values := t.restoredValues(edit.Name, layout.Texts(edit.Removed))
		if len(values) > 0 && !catalog.Signs(edit.Name) && edit.Name != catalog.StructuralClass {
			add.Attributes = append(add.Attributes, directory.Attr(edit.Name, values...))
		}
	}
	add.Attributes = append(add.Attributes, directory.Attr(catalog.EntryUUID, r.UUID.String()))
	if err = t.try(r, Action{Change: add, uuid: r.UUID, undoes: r.At}); errors.Is(err, directory.ErrEntryExists) {
		return inTheWay{reason: "another entry has that name now"}
	}
	return err
}

func (t *trial) revise(r *record, e tree.Entry, node *tree.Node) error {
	free, clashes := t.unclashed(r)
	a, lacking, err := t.modification(r, e, node, free)
	if a.partly = r.partly || lacking || len(clashes) > 0; err == nil && len(a.Mods) > 0 {
		err = t.act(r, e, node, a)
	}
	if err != nil || !a.partly {
		return err
	}
	t.clashes, t.done[r] = append(t.clashes, clashes...), map[part]bool{}
	for _, d := range free {
		for _, p := range t.partsOf(d) {
			t.done[r][p] = true
		}
	}
	return nil
}

func (t *trial) moveBack(r *record, e tree.Entry, node *tree.Node) error {
	if later := t.trails[r.UUID].obstacle(r, place); later != nil {
		return inTheWay{"the entry has been renamed since", later}
	} else if _, clashes := t.unclashed(r); len(clashes) > 0 {
		return inTheWay{clashes[0].Attribute + ", which names the entry, has been changed since", clashes[0].Later}
	}
	parent, err := t.formerParent(r)
	if err != nil {
		return err
	}
	rename := directory.Change{Op: directory.OpRename, DN: node.DN, NewRDN: r.Was.RDN}
	if parent.ID != e.Parent {
		rename.NewParent = parent.DN
	}
	if rename.DeleteOldRDN, err = t.dropsName(r, e); err != nil {
		return err
	}
	first := len(t.actions)
	if rename.NewParent != "" || e.RDN != r.Was.RDN {
		if err := t.act(r, e, node, Action{Change: rename, pinned: true}); err != nil {
			return err
		}
	}
	// A rename alone cannot spell a value otherwise than its RDN does, or drop just some of an RDN's values.
	if e, node, err = t.ByID(e.ID); err != nil {
		return err
	}
	rest, _, err := t.modification(r, e, node, r.wanted)
	if err != nil || len(rest.Mods) == 0 {
		return err
	}
	if rest.partly = first < len(t.actions); rest.partly {
		t.actions[first].partly = true
	}
	return t.act(r, e, node, rest)
}

// dropsName reports whether taking back a rename should remove the values of the present RDN.
func (t *trial) dropsName(r *record, e tree.Entry) (drops bool, _ error) {
	was, err := t.Catalog.ParseRDN(r.Was.RDN)
	if err != nil {
		return false, err
	}
	is, err := t.Catalog.ParseRDN(e.RDN)
	for _, ava := range is.AVAs {
		name := t.Catalog.StoredName(ava.Type)
		same := func(value string) bool {
			return valuePart(t.Catalog, name, value) == valuePart(t.Catalog, name, ava.Value)
		}
		added := slices.ContainsFunc(r.differences, func(d history.Difference) bool { return d.Name == name && slices.ContainsFunc(d.Added, same) })
		switch stays := slices.ContainsFunc(was.AVAs, func(old directory.AVA) bool { return old.Type == ava.Type && same(old.Value) }); {
		case added || !stays && t.Catalog.Schema.Attribute(name).SingleValue():
			drops = true
		case !stays:
			return false, nil
		}
	}
	return drops, err
}
