package tree

import (
	"maps"
	"slices"

	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
)

// recording follows one change for the history.
type recording struct {
	// at is the place of the step, and is zero between two calls of Record.
	at layout.StepID
	// entry is edited in place, and was is its copy from before.
	entry Entry
	was   layout.Entry
	// spills has one for each attribute of was that is spilled.
	spills map[string]*spillRecord
	// These are used again by the next change.
	values []string
	before []layout.Value
	edits  []layout.Edit
}

// spillRecord holds what has happened to the values of one spilled attribute.
type spillRecord struct {
	was     layout.Attribute
	removed []layout.Value
	added   map[uint64]string
}

// emptied reports whether all the old values are gone. The Orders of those that follow start again from 0.
func (s *spillRecord) emptied() bool { return uint64(len(s.removed)) == s.was.Spilled }

// Record is Apply that also describes the change in step, whose Op stays 0 if no entry is concerned.
// The caller has set its place in the history, and adds its time and origin. The step's edits hold until the next call.
func (ed *Editor) Record(change *pb.LoggedChange, stamp Stamp, step *layout.Step) error {
	if ed.recording == nil {
		ed.recording = new(recording)
	}
	r := ed.recording
	r.at = step.At
	err := ed.Apply(change, stamp)
	if r.at = (layout.StepID{}); err != nil {
		return err
	}
	switch change.Op.(type) {
	case *pb.LoggedChange_Add:
		step.Op, r.entry = layout.StepAdd, Entry{ed.NewestID, ed.added}
	case *pb.LoggedChange_Modify:
		step.Op = layout.StepModify
	case *pb.LoggedChange_Delete:
		step.Op, r.entry.Attributes = layout.StepDelete, nil
	case *pb.LoggedChange_Rename:
		step.Op = layout.StepRename
	default:
		return nil
	}
	step.ID, step.UUID, step.CSN, step.DN = r.entry.ID, r.entry.UUID, layout.PackCSN(stamp.CSN), change.Dn
	if stamp.Received {
		step.Author = r.entry.First(catalog.ModifiersName)
	}
	if step.Op == layout.StepAdd {
		return nil
	}
	step.Was = layout.Former{UUID: r.was.UUID, CSN: r.was.CSN, LastStep: r.was.LastStep}
	if err = ed.findEdits(r); err == nil && step.Moves() {
		err = ed.recordPlace(r, step)
	}
	step.Edits = r.edits
	if err != nil {
		return err
	}
	return ed.recordShortNames(step)
}

// begin is told of the entry before it is changed.
func (r *recording) begin(e Entry) {
	if r == nil || r.at == (layout.StepID{}) {
		return
	}
	clear(r.spills)
	attributes := r.was.Attributes[:0]
	attributes = append(attributes, e.Attributes...)
	r.entry, r.was, r.values = e, *e.Entry, r.values[:0]
	r.was.Attributes, e.LastStep = attributes, r.at
	for i, a := range attributes {
		r.values = append(r.values, a.Values...)
		if attributes[i].Values = r.values[len(r.values)-len(a.Values):]; a.Spilled == 0 {
			continue
		}
		if r.spills == nil {
			r.spills = map[string]*spillRecord{}
		}
		r.spills[a.Name] = &spillRecord{was: a, added: map[uint64]string{}}
	}
}

// spill returns the record of an attribute that still has some of its old spilled values, or nil.
func (r *recording) spill(attribute string) *spillRecord {
	if r == nil || r.spills[attribute] == nil || r.spills[attribute].emptied() {
		return nil
	}
	return r.spills[attribute]
}

func (r *recording) gain(attribute string, value layout.Value) {
	if s := r.spill(attribute); s != nil {
		s.added[value.Order] = value.Text
	}
}

func (r *recording) lose(attribute string, value layout.Value) {
	if s := r.spill(attribute); s != nil && value.Order < s.was.Next {
		s.removed = append(s.removed, value)
	} else if s != nil {
		delete(s.added, value.Order)
	}
}

// findEdits lists each attribute that has changed its values, or its place among those that have not.
func (ed *Editor) findEdits(r *recording) error {
	now, next := r.entry.Attributes, 0
	r.edits = r.edits[:0]
	for place, was := range r.was.Attributes {
		var is layout.Attribute
		if next < len(now) && now[next].Name == was.Name {
			is, next = now[next], next+1
			if is.Next == was.Next && slices.Equal(is.Values, was.Values) && (was.Spilled == 0 || len(r.spills[was.Name].removed) == 0) {
				continue
			}
		} else if i := r.entry.Find(was.Name); i >= 0 {
			is = now[i]
		}
		if err := ed.addEdit(r, place, was, is); err != nil {
			return err
		}
	}
	for _, is := range now[next:] {
		if r.was.Find(is.Name) >= 0 {
			continue
		}
		if err := ed.addEdit(r, -1, layout.Attribute{Name: is.Name}, is); err != nil {
			return err
		}
	}
	return nil
}

func (ed *Editor) addEdit(r *recording, place int, was, is layout.Attribute) error {
	r.edits = slices.Grow(r.edits, 1)[:len(r.edits)+1]
	edit := &r.edits[len(r.edits)-1]
	*edit = layout.Edit{Name: was.Name, Place: place, Next: was.Next, Removed: edit.Removed[:0], Added: edit.Added[:0], Kept: edit.Kept[:0]}
	r.before = r.before[:0]
	for i, text := range was.Values {
		r.before = append(r.before, layout.Value{Order: uint64(i), Text: text})
	}
	if s := r.spills[was.Name]; s != nil {
		slices.SortFunc(s.removed, layout.ByOrder)
		if !s.emptied() {
			edit.InPlace, edit.Removed = true, s.removed
			for _, order := range slices.Sorted(maps.Keys(s.added)) {
				edit.Added = append(edit.Added, layout.Value{Order: order, Text: s.added[order]})
			}
			return nil
		}
		r.before = s.removed
	}
	after, err := ed.Values(r.entry.ID, is)
	edit.Compare(r.before, after)
	return err
}

func (ed *Editor) recordPlace(r *recording, step *layout.Step) error {
	step.Was.Parent, step.Was.Name, step.Was.RDN = r.was.Parent, r.was.Name, r.was.RDN
	if r.was.Parent != layout.Root {
		parent, err := ed.LoadSome(r.was.Parent, new(layout.Entry), func(string) bool { return false })
		if err != nil {
			return err
		}
		step.Was.ParentUUID = parent.UUID
	}
	if step.Op == layout.StepRename {
		node, err := ed.Node(r.entry)
		if err != nil {
			return err
		}
		step.NewDN = node.DN
	}
	if step.NewDN != step.DN {
		step.Names = append(step.Names, layout.NameBelow(step.Was.ParentUUID, r.was.Name))
	}
	return nil
}

// maxShortNames bounds the values of one attribute by which a step can be found.
const maxShortNames = 16

func (ed *Editor) recordShortNames(step *layout.Step) error {
	for _, edit := range step.Edits {
		if !slices.Contains(catalog.ShortNames, edit.Name) {
			continue
		}
		kind, err := ed.Catalog.SharedKind(edit.Name)
		if err != nil {
			return err
		}
		removed, _ := edit.Net()
		for _, value := range removed[:min(len(removed), maxShortNames)] {
			normal, err := kind.Normal(value)
			if err != nil {
				return err
			}
			if name := layout.ShortName(edit.Name, normal); !slices.Contains(step.Names, name) {
				step.Names = append(step.Names, name)
			}
		}
	}
	return nil
}
