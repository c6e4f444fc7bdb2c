package merge

import (
	"cmp"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/marks"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// writeMarks follows the write of a version over a local entry, or of a new one.
func (m *merger) writeMarks(v version, over local) error {
	b, kept := v.blend, over.node != nil && over.UUID == v.uuid
	if b == nil {
		if !kept || over.marks == nil {
			return nil
		}
		return m.logMarks(v.uuid, v.at, new(pb.LoggedMarks))
	}
	was := b.ours
	if !kept {
		was = nil
	}
	if v.at != b.at {
		b.state.Placed = v.at
	}
	logged := loggedMarks(was, b.theirs, b.state, b.view)
	logged.Marks.CompleteFrom = b.completeFrom
	return m.logMarks(v.uuid, v.at, logged)
}

func (m *merger) logMarks(u layout.UUID, at directory.CSN, logged *pb.LoggedMarks) error {
	return m.log(&pb.LoggedChange{Op: &pb.LoggedChange_Marks{Marks: logged}}, 0, u, at)
}

// markRepair lets the repair of an entry, which moves it or else makes mods, count as a write at its CSN.
func (m *merger) markRepair(u layout.UUID, at directory.CSN, mods ...directory.Mod) error {
	stored, err := m.Marks(u)
	if stored == nil || err != nil {
		return err
	}
	if len(mods) == 0 {
		stored.Placed = at.String()
	}
	for _, mod := range mods {
		a := tree.EnsureMarksOfAttribute(stored, mod.Name)
		if mod.Op == directory.ModReplace || len(mod.Values) == 0 {
			proto.Reset(a)
			a.Name, a.Cleared, a.Afresh = mod.Name, at.String(), true
			continue
		}
		for _, value := range mod.Values {
			a.Values = append(a.Values, &pb.ValueMark{Value: []byte(value), Csn: at.String(), Removed: mod.Op == directory.ModDelete})
			a.Kept = slices.DeleteFunc(a.Kept, func(kept []byte) bool { return string(kept) == value })
		}
	}
	return m.logMarks(u, at, &pb.LoggedMarks{Marks: stored})
}

// markText leaves out a CSN that says no more than the one which it defaults to.
func markText(at, byDefault directory.CSN) string {
	if at.IsZero() || at == byDefault {
		return ""
	}
	return at.String()
}

// loggedMarks returns what turns the stored marks of one state into those of the next. was is nil if none are stored.
func loggedMarks(was, theirs *side, is marks.State, view marks.View) *pb.LoggedMarks {
	logged := &pb.LoggedMarks{Afresh: was == nil || was.Floor != is.Floor}
	logged.Marks = &pb.EntryMarks{Floor: is.Floor.String(), Placed: markText(is.Placed, is.Floor), Written: markText(is.Written, is.Floor)}
	for _, name := range slices.Sorted(maps.Keys(view.Values)) {
		attribute, base := is.Attributes[name], is.Base(name)
		a := &pb.AttributeMarks{Name: name, Cleared: markText(attribute.Cleared, is.Floor), Forgotten: markText(attribute.Forgotten, directory.CSN{})}
		var before map[string]marks.Value
		if !logged.Afresh {
			// Removals that have expired on their way here reach further consumers only as part of the whole attribute.
			missed := !theirs.partial[name] && attribute.Forgotten.Compare(was.Attributes[name].Forgotten) > 0
			before, a.Afresh = was.Attributes[name].Values, was.Base(name) != base || missed
		}
		for normal, v := range attribute.Values {
			// Nothing but the entry says that a value without a mark is there.
			a.Afresh = a.Afresh || !logged.Afresh && !was.partial[name] && !v.Removed && v.At == base && before[normal] != v
		}
		unmarked := true
		for normal, v := range attribute.Values {
			if v.Removed || v.At != base || was != nil && was.partial[name] && before[normal] != v {
				if unmarked = false; a.Afresh || before[normal] != v {
					a.Values = append(a.Values, &pb.ValueMark{Value: []byte(v.Text), Csn: v.At.String(), Removed: v.Removed})
				}
			}
		}
		slices.SortFunc(a.Values, func(x, y *pb.ValueMark) int { return cmp.Compare(string(x.Value), string(y.Value)) })
		for _, e := range view.Exceptions {
			if e.Attribute == name && e.Cause.Hides() {
				a.Hidden = append(a.Hidden, []byte(e.Text))
			} else if e.Attribute == name {
				a.Kept = append(a.Kept, []byte(e.Text))
			}
		}
		if !unmarked || a.Afresh || attribute.Others > 0 || a.Cleared+a.Forgotten != "" || len(a.Hidden)+len(a.Kept) > 0 {
			logged.Marks.Attributes = append(logged.Marks.Attributes, a)
		}
	}
	return logged
}
