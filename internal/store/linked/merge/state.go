package merge

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/model/marks"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// side is one cluster's version of an entry, in the terms of package marks.
type side struct {
	marks.State
	// shown is what the entry has, by attribute and normal form, and order the order in which it has that.
	shown map[string]map[string]string
	names []string
	order map[string][]string
	// partial holds the attributes of which this has only some values.
	partial map[string]bool
}

// newSide returns a side without attributes, for the version with a CSN and with marks that may be nil.
func newSide(at directory.CSN, stored *pb.EntryMarks) (s *side, err error) {
	s = &side{shown: map[string]map[string]string{}, order: map[string][]string{}, partial: map[string]bool{}}
	if s.Floor, s.Attributes = at, map[string]marks.Attribute{}; stored != nil {
		var failures [3]error
		s.Floor, failures[0] = tree.MarkCSN(stored.Floor)
		s.Placed, failures[1] = tree.MarkCSN(stored.Placed)
		s.Written, failures[2] = tree.MarkCSN(stored.Written)
		err = cmp.Or(failures[:]...)
	}
	s.Placed, s.Written = csn.Max(s.Placed, s.Floor), csn.Max(s.Written, s.Floor)
	return s, err
}

// take adds an attribute: the values that show, and the marks, which may be nil.
func (s *side) take(kind *catalog.Kind, values []string, stored *pb.AttributeMarks, valueMarks []*pb.ValueMark) error {
	a := marks.Attribute{Values: make(map[string]marks.Value, len(values))}
	var failures [2]error
	a.Cleared, failures[0] = tree.MarkCSN(stored.GetCleared())
	a.Forgotten, failures[1] = tree.MarkCSN(stored.GetForgotten())
	if err := cmp.Or(failures[:]...); err != nil {
		return err
	}
	base := csn.Max(s.Floor, a.Cleared)
	shown := make(map[string]string, len(values))
	for _, text := range values {
		normal, err := kind.Normal(text)
		if err != nil {
			return err
		}
		shown[normal], a.Values[normal], s.order[kind.Name] = text, marks.Value{Text: text, At: base}, append(s.order[kind.Name], normal)
	}
	for _, text := range stored.GetKept() {
		if normal, fits := normalOf(kind, text); fits {
			delete(a.Values, normal)
		}
	}
	for _, text := range stored.GetHidden() {
		if normal, fits := normalOf(kind, text); fits {
			a.Values[normal] = marks.Value{Text: string(text), At: base}
		}
	}
	for _, mark := range valueMarks {
		at, err := directory.ParseCSN(mark.Csn)
		if err != nil {
			return err
		}
		normal, fits := normalOf(kind, mark.Value)
		// After a change of the equality rule a value may have two marks. The entry says which is true.
		v, listed := a.Values[normal]
		if there := listed && !v.Removed; fits && (there != mark.Removed || stored.GetPartial()) && at.Compare(v.At) >= 0 {
			a.Values[normal] = marks.Value{Text: string(mark.Value), At: at, Removed: mark.Removed}
		}
	}
	if s.Attributes[kind.Name], s.shown[kind.Name] = a, shown; len(values) > 0 {
		s.names = append(s.names, kind.Name)
	}
	return nil
}

// normalOf reports whether a value still fits the schema, which may change as soon as no entry has that value.
func normalOf(kind *catalog.Kind, value []byte) (normal string, fits bool) {
	_, unfit := kind.Type.Canonical(string(value))
	normal, err := kind.Normal(string(value))
	return normal, unfit == nil && err == nil
}

// theirSide returns a received version. attributes is its content in stored form.
func (m *merger) theirSide(c *incoming, attributes []layout.Attribute) (*side, error) {
	s, err := newSide(c.CSN, c.Marks)
	if err != nil {
		return nil, err
	}
	sent := map[string]*pb.AttributeMarks{}
	for _, a := range c.Marks.GetAttributes() {
		kind, err := m.checkMarks(a)
		if err != nil {
			return nil, err
		} else if kind == nil {
			continue
		}
		if sent[kind.Name] = a; !slices.ContainsFunc(attributes, func(a layout.Attribute) bool { return a.Name == kind.Name }) {
			attributes = append(slices.Clip(attributes), layout.Attribute{Name: kind.Name})
		}
	}
	for _, a := range attributes {
		kind, err := m.Catalog.SharedKind(a.Name)
		if err == nil && a.Name != catalog.StructuralClass {
			s.partial[a.Name], err = sent[a.Name].GetPartial(), s.take(kind, a.Values, sent[a.Name], sent[a.Name].GetValues())
		}
		if err != nil {
			return nil, err
		}
	}
	return s, nil
}

// checkMarks refuses received marks that would put into an entry what a write could not. It returns nil for
// those of an attribute that is neither in the schema nor in the entry.
func (m *merger) checkMarks(a *pb.AttributeMarks) (*catalog.Kind, error) {
	kind, err := m.Catalog.SharedKind(a.Name)
	if err != nil && !a.Partial {
		return nil, nil // If the entry had it, its content would have been refused.
	} else if err != nil {
		return nil, err
	}
	if name := kind.Type.Name(); catalog.Derived(name) || catalog.Maintained(name) && !catalog.Provenance(name) {
		return nil, directory.ErrConstraint.Errorf("%s is maintained by the server and cannot be merged", name)
	}
	for _, mark := range a.Values {
		if !a.Partial || mark.Removed {
			continue
		}
		if _, err := kind.Type.Canonical(string(mark.Value)); err != nil {
			return nil, err
		}
	}
	return kind, nil
}

// ourSide returns the local version. If narrow is set, it has of a large attribute only the values that theirs names, where that is enough.
func (m *merger) ourSide(own local, theirs *side, narrow bool) (*side, error) {
	s, err := newSide(own.at, own.marks)
	if err != nil {
		return nil, err
	}
	attributes := slices.DeleteFunc(slices.Clone(own.Attributes), func(a layout.Attribute) bool { return a.Name == catalog.StructuralClass })
	for _, a := range own.marks.GetAttributes() {
		if own.Find(a.Name) < 0 {
			attributes = append(attributes, layout.Attribute{Name: a.Name})
		}
	}
	for _, a := range attributes {
		kind, err := m.Catalog.SharedKind(a.Name)
		if err != nil && a.Len() == 0 {
			continue // It has left the schema.
		} else if err != nil {
			return nil, err
		}
		stored, news := tree.MarksOfAttribute(own.marks, a.Name), theirs.Attributes[a.Name].Values
		if narrow && theirs.partial[a.Name] && a.Spilled > 0 && len(stored.GetHidden())+len(stored.GetKept()) == 0 && m.staysValid(own, kind, a, news) {
			err = m.takeSome(s, own, kind, a, stored, news)
		} else {
			err = m.takeAll(s, own, kind, a, stored)
		}
		if err != nil {
			return nil, err
		}
	}
	s.State = marks.Join(s.State, marks.State{})
	return s, nil
}

// staysValid reports whether news of an attribute's values can be merged without a look at the others.
func (m *merger) staysValid(own local, kind *catalog.Kind, a layout.Attribute, news map[string]marks.Value) bool {
	dn, err := m.Catalog.Schema.ParseDN(own.RDN)
	if err != nil || kind.Type.SingleValue() || slices.ContainsFunc(dn.RDN(), func(ava directory.AVA) bool { return ava.Type == a.Name }) {
		return false
	}
	return a.Spilled > uint64(len(news))
}

func (m *merger) takeAll(s *side, own local, kind *catalog.Kind, a layout.Attribute, stored *pb.AttributeMarks) error {
	values, err := m.Values(own.ID, a)
	if err != nil {
		return err
	}
	var valueMarks []*pb.ValueMark
	for mark, err := range m.ValueMarks(own.UUID, stored) {
		if err != nil {
			return err
		}
		valueMarks = append(valueMarks, mark)
	}
	return s.take(kind, values, stored, valueMarks)
}

func (m *merger) takeSome(s *side, own local, kind *catalog.Kind, a layout.Attribute, stored *pb.AttributeMarks, news map[string]marks.Value) error {
	var values []string
	var valueMarks []*pb.ValueMark
	for normal := range news {
		if text, found, err := m.Lookup(own.ID, a, normal); err != nil {
			return err
		} else if found {
			values = append(values, text)
		}
		if mark, err := m.ValueMark(layout.ValueMarkKey(own.UUID, a.Name, normal)); err != nil {
			return err
		} else if mark != nil {
			valueMarks = append(valueMarks, mark)
		}
	}
	err := s.take(kind, values, stored, valueMarks)
	taken := s.Attributes[a.Name]
	taken.Others = a.Len() - len(values)
	if s.Attributes[a.Name], s.partial[a.Name] = taken, true; len(values) == 0 {
		s.names = append(s.names, a.Name)
	}
	return err
}
