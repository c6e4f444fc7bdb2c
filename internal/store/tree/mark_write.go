package tree

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
)

// write is one that this cluster makes to an entry, on its way into the marks.
type write struct {
	marks *pb.EntryMarks
	// mods are the steps as other clusters are to understand them.
	mods []directory.Mod
}

// beginWrite is called before mods are applied. It returns nil if no marks are kept.
func (ed *Editor) beginWrite(e Entry, mods []directory.Mod, stamp Stamp) (*write, error) {
	if stamp.Received || !ed.Catalog.Merges() {
		return nil, nil
	}
	marks, err := ed.Marks(e.UUID)
	if err != nil {
		return nil, err
	}
	if marks == nil {
		marks = &pb.EntryMarks{Floor: e.CSN.String()}
	}
	w := &write{marks: marks}
	for _, mod := range mods {
		var before layout.Attribute
		if i := e.Find(mod.Name); i >= 0 {
			before = e.Attributes[i]
		}
		switch {
		case replaces(mod) && ed.Catalog.AccountName(mod.Name) == account.LockedTime:
			// It lifts the lock that its writer saw, and not one that another cluster sets meanwhile.
			if values := slices.Concat(before.Values, mod.Values); len(values) > 0 {
				w.mods = append(w.mods, directory.AddValues(mod.Name, values...))
			}
			continue
		case mod.Op == directory.ModDelete:
			// A removed value may come back, and then in the spelling that it had.
			mod.Values = slices.Clone(mod.Values)
			for i, value := range mod.Values {
				if text, found, err := ed.spelling(e.ID, before, value); err != nil {
					return nil, err
				} else if found {
					mod.Values[i] = text
				}
			}
		}
		w.mods = append(w.mods, mod)
	}
	return w, nil
}

func replaces(mod directory.Mod) bool {
	return len(mod.Values) == 0 || mod.Op == directory.ModReplace || mod.Op == directory.ModIncrement
}

// markWrite is called once the mods are applied.
func (ed *Editor) markWrite(e Entry, w *write, at directory.CSN, renames bool) error {
	if w.marks.Written = at.String(); renames {
		w.marks.Placed = at.String()
	}
	touches := func(name string) bool {
		return slices.ContainsFunc(w.mods, func(m directory.Mod) bool { return m.Name == name })
	}
	// The writer has seen the valid entry, and means it: what is hidden or kept must not flip by this write.
	all, steps := renames || touches(catalog.ObjectClass), w.mods
	for _, a := range w.marks.Attributes {
		if !all && a.Name != catalog.ObjectClass && !touches(a.Name) {
			continue
		}
		for _, value := range slices.Concat(a.Hidden, a.Kept) {
			if ed.fits(a.Name, string(value)) {
				steps = append(steps, directory.AddValues(a.Name, string(value)))
			}
		}
		a.Hidden, a.Kept = nil, nil
	}
	for _, step := range steps {
		if err := ed.markStep(e, w.marks, step); err != nil {
			return err
		}
	}
	return ed.putMarks(e.UUID, w.marks)
}

// markStep marks each value that a step names by whether the entry has it now.
func (ed *Editor) markStep(e Entry, marks *pb.EntryMarks, step directory.Mod) error {
	kind, err := ed.Catalog.SharedKind(step.Name)
	if err != nil || step.Name == catalog.StructuralClass {
		return err
	}
	a := EnsureMarksOfAttribute(marks, step.Name)
	// Passwords count as one value, so that of two which are set at once only the later works.
	secret := kind.Type.Secret() && ed.Catalog.AccountName(step.Name) != account.LockedTime
	if replaces(step) || secret || !kind.Comparable() {
		a.Cleared, a.Forgotten = marks.Written, ""
		return ed.dropValueMarks(e.UUID, a)
	}
	var now layout.Attribute
	if i := e.Find(step.Name); i >= 0 {
		now = e.Attributes[i]
	}
	for i := 0; i < len(step.Values) && a.Cleared != marks.Written; i++ {
		mark := &pb.ValueMark{Value: []byte(step.Values[i]), Csn: marks.Written, Removed: true}
		if text, found, err := ed.spelling(e.ID, now, step.Values[i]); err != nil {
			return err
		} else if found {
			mark.Value, mark.Removed = []byte(text), false
		}
		if err := ed.putValueMark(e.UUID, a, mark); err != nil {
			return err
		}
	}
	return nil
}

// fits is false for a hidden value that the schema no longer knows.
func (ed *Editor) fits(attribute, value string) bool {
	kind, err := ed.Catalog.SharedKind(attribute)
	if err == nil {
		_, err = kind.Normal(value)
	}
	return err == nil
}

func (ed *Editor) spelling(id layout.ID, a layout.Attribute, value string) (text string, found bool, _ error) {
	if a.Len() == 0 {
		return "", false, nil
	}
	kind, err := ed.Catalog.SharedKind(a.Name)
	if err != nil {
		return "", false, err
	}
	normal, err := kind.Normal(value)
	if err != nil {
		return "", false, err
	}
	return ed.Lookup(id, a, normal)
}
