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
	// entry is edited in place, and was is its copy from before.
	entry Entry
	was   layout.Entry
	// spills has one for each attribute of was that is spilled.
	spills map[string]*spillRecord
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
// The caller knows the rest: its place in the history, its time and its origin.
func (ed *Editor) Record(change *pb.LoggedChange, stamp Stamp, step *layout.Step) error {
	var r recording
	ed.recording = &r
	err := ed.Apply(change, stamp)
	if ed.recording = nil; err != nil {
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
	step.Was = layout.Former{UUID: r.was.UUID, CSN: r.was.CSN}
	if step.Edits, err = ed.edits(&r); err == nil && step.Moves() {
		err = ed.recordPlace(&r, step)
	}
	if err != nil {
		return err
	}
	return ed.recordShortNames(step)
}

// begin is told of the entry before it is changed.
func (r *recording) begin(e Entry) {
	if r == nil {
		return
	}
	r.entry, r.was = e, *e.Entry
	r.was.Attributes = slices.Clone(e.Attributes)
	values := make([]string, 0, 2*len(e.Attributes))
	for i, a := range e.Attributes {
		values = append(values, a.Values...)
		if r.was.Attributes[i].Values = values[len(values)-len(a.Values):]; a.Spilled == 0 {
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

// edits returns one for each attribute that has changed its values, or its place among those that have not.
func (ed *Editor) edits(r *recording) (edits []layout.Edit, _ error) {
	now, next := r.entry.Attributes, 0
	edits = make([]layout.Edit, 0, 4)
	for place, was := range r.was.Attributes {
		var is layout.Attribute
		if next < len(now) && now[next].Name == was.Name {
			is, next = now[next], next+1
			if s := r.spills[was.Name]; is.Next == was.Next && slices.Equal(is.Values, was.Values) && (s == nil || len(s.removed) == 0) {
				continue
			}
		} else if i := r.entry.Find(was.Name); i >= 0 {
			is = now[i]
		}
		edit, err := ed.edit(r, place, was, is)
		if edits = append(edits, edit); err != nil {
			return nil, err
		}
	}
	for _, is := range now[next:] {
		if r.was.Find(is.Name) < 0 {
			edit, err := ed.edit(r, -1, layout.Attribute{Name: is.Name}, is)
			if edits = append(edits, edit); err != nil {
				return nil, err
			}
		}
	}
	return edits, nil
}

func (ed *Editor) edit(r *recording, place int, was, is layout.Attribute) (layout.Edit, error) {
	edit := layout.Edit{Name: was.Name, Place: place, Next: was.Next}
	before := make([]layout.Value, 0, 4)
	for i, text := range was.Values {
		before = append(before, layout.Value{Order: uint64(i), Text: text})
	}
	if s := r.spills[was.Name]; s != nil {
		slices.SortFunc(s.removed, layout.ByOrder)
		if before = s.removed; !s.emptied() {
			edit.InPlace, edit.Removed = true, s.removed
			for _, order := range slices.Sorted(maps.Keys(s.added)) {
				edit.Added = append(edit.Added, layout.Value{Order: order, Text: s.added[order]})
			}
			return edit, nil
		}
	}
	after, err := ed.Values(r.entry.ID, is)
	edit.Compare(before, after)
	return edit, err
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
