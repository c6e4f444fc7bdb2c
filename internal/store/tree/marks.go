package tree

import (
	"errors"
	"iter"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// Marks returns when the parts of an entry were written, without its ValueMarks. It is nil if all date from the entryCSN.
func (t Tree) Marks(u layout.UUID) (*pb.EntryMarks, error) {
	if !t.Catalog.Merges() {
		return nil, nil
	}
	value, found, err := t.KV.Get(layout.MarksKey(u))
	if err != nil || !found {
		return nil, err
	}
	marks := new(pb.EntryMarks)
	return marks, layout.DecodeMarks(value, marks)
}

// ValueMark returns the mark under a layout.ValueMarkKey, or nil.
func (t Tree) ValueMark(key string) (*pb.ValueMark, error) {
	value, found, err := t.KV.Get(key)
	if err != nil || !found {
		return nil, err
	}
	mark := new(pb.ValueMark)
	return mark, layout.DecodeMarks(value, mark)
}

// ValueMarks yields the marks of an attribute's values, in no useful order.
func (t Tree) ValueMarks(u layout.UUID, a *pb.AttributeMarks) iter.Seq2[*pb.ValueMark, error] {
	return func(yield func(*pb.ValueMark, error) bool) {
		if !a.GetMarked() {
			return
		}
		for pair, err := range kv.Walk(t.KV, layout.MarksOf(u, a.Name)) {
			mark := new(pb.ValueMark)
			if err == nil {
				err = layout.DecodeMarks(pair.Value, mark)
			}
			if !yield(mark, err) || err != nil {
				return
			}
		}
	}
}

// MarksOfAttribute returns those with a name, or nil.
func MarksOfAttribute(marks *pb.EntryMarks, name string) *pb.AttributeMarks {
	if i := slices.IndexFunc(marks.GetAttributes(), func(a *pb.AttributeMarks) bool { return a.Name == name }); i >= 0 {
		return marks.Attributes[i]
	}
	return nil
}

// EnsureMarksOfAttribute is MarksOfAttribute that adds empty ones if there are none.
func EnsureMarksOfAttribute(marks *pb.EntryMarks, name string) *pb.AttributeMarks {
	a := MarksOfAttribute(marks, name)
	if a == nil {
		a = &pb.AttributeMarks{Name: name}
		marks.Attributes = append(marks.Attributes, a)
	}
	return a
}

// MarkCSN reads a CSN in marks.
func MarkCSN(text string) (directory.CSN, error) {
	if text == "" {
		return directory.CSN{}, nil
	}
	return directory.ParseCSN(text)
}

func (ed *Editor) putMarks(u layout.UUID, marks *pb.EntryMarks) error {
	encoded, err := layout.EncodeMarks(marks)
	ed.Writes.Set(layout.MarksKey(u), encoded)
	return err
}

func (ed *Editor) putValueMark(u layout.UUID, a *pb.AttributeMarks, mark *pb.ValueMark) error {
	kind, err := ed.Catalog.SharedKind(a.Name)
	if err != nil {
		return err
	}
	normal, err := kind.Normal(string(mark.Value))
	if err != nil {
		return err
	}
	key := layout.ValueMarkKey(u, a.Name, normal)
	if old, err := ed.ValueMark(key); err != nil {
		return err
	} else if old != nil {
		if err := ed.indexMark(key, old, ed.batch.Delete); err != nil {
			return err
		}
	}
	mark.Vlsn, a.Marked = uint64(ed.At), true
	encoded, err := layout.EncodeMarks(mark)
	ed.Writes.Set(key, encoded)
	return errors.Join(err, ed.indexMark(key, mark, ed.setKey))
}

// indexMark emits the keys that lead to a mark, which a planner does not keep.
func (ed *Editor) indexMark(key string, mark *pb.ValueMark, emit func(key string)) error {
	at, err := directory.ParseCSN(mark.Csn)
	if err != nil || ed.batch == nil {
		return err
	}
	if emit(layout.MarkVLSNKey(key, vlsn.VLSN(mark.Vlsn))); mark.Removed {
		emit(layout.RemovalKey(layout.PackCSN(at), key))
	}
	return nil
}

func (ed *Editor) dropValueMarks(u layout.UUID, a *pb.AttributeMarks) error {
	if !a.GetMarked() {
		return nil
	}
	for pair, err := range kv.Walk(ed.KV, layout.MarksOf(u, a.Name)) {
		mark := new(pb.ValueMark)
		if err == nil {
			err = layout.DecodeMarks(pair.Value, mark)
		}
		if err == nil {
			err = ed.indexMark(pair.Key, mark, ed.batch.Delete)
		}
		if err != nil {
			return err
		}
		ed.Writes.Delete(pair.Key)
	}
	a.Marked = false
	return nil
}

// dropMarks makes an entry date from its entryCSN again.
func (ed *Editor) dropMarks(u layout.UUID) error {
	marks, err := ed.Marks(u)
	if marks == nil || err != nil {
		return err
	}
	for _, a := range marks.Attributes {
		if err := ed.dropValueMarks(u, a); err != nil {
			return err
		}
	}
	ed.Writes.Delete(layout.MarksKey(u))
	return nil
}

// applyMarks stores what a link has merged.
func (ed *Editor) applyMarks(u layout.UUID, logged *pb.LoggedMarks) error {
	if logged.GetAfresh() || logged.GetMarks() == nil {
		if err := ed.dropMarks(u); err != nil || logged.GetMarks() == nil {
			return err
		}
	}
	old, err := ed.Marks(u)
	if err != nil {
		return err
	}
	marks := proto.CloneOf(logged.Marks)
	if marks.Rebased = old.GetRebased(); logged.Afresh {
		marks.Rebased = uint64(ed.At)
	}
	for _, was := range old.GetAttributes() {
		if a := MarksOfAttribute(marks, was.Name); a != nil && !a.Afresh {
			a.Marked, a.Rebased = was.Marked, was.Rebased
		} else if err := ed.dropValueMarks(u, was); err != nil {
			return err
		}
	}
	for _, a := range marks.Attributes {
		for _, mark := range a.Values {
			if err := ed.putValueMark(u, a, mark); err != nil {
				return err
			}
		}
		if a.Afresh {
			a.Rebased = uint64(ed.At)
		}
		a.Values, a.Afresh = nil, false
	}
	return ed.putMarks(u, marks)
}

// expireMark forgets the removal under a layout.RemovalKey, unless the value has been written again or is kept in its entry.
func (ed *Editor) expireMark(removal string, horizon *layout.Horizon) error {
	key, err := layout.RemovedMark(removal)
	if err != nil {
		return err
	}
	u, name, err := layout.MarkedValue(key)
	if err != nil {
		return err
	}
	at, err := layout.KeyCSN(removal)
	if err != nil {
		return err
	}
	if ed.batch != nil {
		ed.batch.Delete(removal)
	}
	mark, err := ed.ValueMark(key)
	if err != nil || !mark.GetRemoved() || mark.Csn != at.String() {
		return err
	}
	marks, err := ed.Marks(u)
	a := MarksOfAttribute(marks, name)
	if err != nil || a == nil || slices.ContainsFunc(a.Kept, func(kept []byte) bool { return string(kept) == string(mark.Value) }) {
		return err
	}
	ed.Writes.Delete(key)
	a.Forgotten, horizon.VLSN = max(a.Forgotten, mark.Csn), max(horizon.VLSN, vlsn.VLSN(mark.Vlsn))
	return errors.Join(ed.indexMark(key, mark, ed.batch.Delete), ed.putMarks(u, marks))
}
