package tree

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/password"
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
	w := &write{marks: marks, mods: slices.Clone(mods)}
	setsPassword := slices.ContainsFunc(mods, func(m directory.Mod) bool { return m.Name == password.Attribute })
	for i, mod := range mods {
		// A new password lifts the timed lock that was there, and not one that another cluster sets meanwhile.
		if at := e.Find(mod.Name); setsPassword && at >= 0 && len(mod.Values) == 0 && ed.Catalog.AccountName(mod.Name) == account.LockedTime {
			w.mods[i] = directory.DeleteValues(mod.Name, slices.Clone(e.Attributes[at].Values)...)
		}
	}
	return w, nil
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
			steps = append(steps, directory.AddValues(a.Name, string(value)))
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
	a := MarksOfAttribute(marks, step.Name)
	if a == nil {
		a = &pb.AttributeMarks{Name: step.Name}
		marks.Attributes = append(marks.Attributes, a)
	}
	// Passwords count as one value, so that of two which are set at once only the later works.
	secret := kind.Type.Secret() && ed.Catalog.AccountName(step.Name) != account.LockedTime
	if len(step.Values) == 0 || step.Op == directory.ModReplace || step.Op == directory.ModIncrement || secret || !kind.Comparable() {
		a.Cleared, a.Forgotten = marks.Written, ""
		return ed.dropValueMarks(e.UUID, a)
	}
	var now layout.Attribute
	if i := e.Find(step.Name); i >= 0 {
		now = e.Attributes[i]
	}
	for i := 0; i < len(step.Values) && a.Cleared != marks.Written; i++ {
		mark := &pb.ValueMark{Value: []byte(step.Values[i]), Csn: marks.Written, Removed: true}
		if text, found, err := ed.spelling(e.ID, now, kind, step.Values[i]); err != nil {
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

func (ed *Editor) spelling(id layout.ID, a layout.Attribute, kind *catalog.Kind, value string) (text string, found bool, _ error) {
	normal, err := kind.Normal(value)
	if err != nil || a.Len() == 0 {
		return "", false, err
	}
	return ed.Lookup(id, a, normal)
}
