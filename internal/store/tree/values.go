package tree

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
)

// An attribute with more values or bytes than this is spilled, and stays so
// until it is replaced or emptied. Changing or reading the rest of its entry
// then costs nothing for it, and changing one value costs one key.
const (
	inlineValues = 32
	inlineBytes  = 8 << 10
)

// spill moves the values of a out of their entry if they are large, and reports whether it did.
func (ed *Editor) spill(id layout.ID, a *layout.Attribute) (bool, error) {
	size := 0
	for _, value := range a.Values {
		size += len(value)
	}
	if len(a.Values) <= inlineValues && size <= inlineBytes || a.Name == catalog.ObjectClass {
		return false, nil
	}
	kind, err := ed.Catalog.SharedKind(a.Name)
	if err != nil {
		return false, err
	}
	for _, value := range a.Values {
		normal, err := kind.Normal(value)
		if err != nil {
			return false, err
		}
		ed.putSpilled(id, a, normal, value)
	}
	a.Values = nil
	return true, ed.writeBlocks(id, a.Name)
}

func (ed *Editor) putSpilled(id layout.ID, a *layout.Attribute, normal, value string) {
	key, stored := layout.ValueKey(id, a.Name, normal), layout.Value{Order: a.Next, Text: value}
	ed.Writes.Set(key, stored.Encode())
	ed.noteSlot(slotEdit{order: stored.Order, slot: layout.SlotOf(key, stored)})
	ed.gainSpilled(id, len(value))
	ed.recording.gain(a.Name, stored)
	a.Spilled++
	a.Next++
}

// dropValues removes what a has outside its entry, index keys apart.
func (ed *Editor) dropValues(id layout.ID, a layout.Attribute) error {
	if a.Spilled == 0 {
		return ed.Weigh(a)
	}
	kind, err := ed.Catalog.SharedKind(a.Name)
	if err != nil {
		return err
	}
	for pair, err := range kv.Walk(ed.KV, layout.ValuesOf(id, a.Name)) {
		var value layout.Value
		if err == nil {
			value, err = layout.DecodeValue(pair.Value)
		}
		if err != nil {
			return err
		}
		ed.Writes.Delete(pair.Key)
		ed.weighValues(kind, value.Text)
		ed.gainSpilled(id, -len(value.Text))
		ed.recording.lose(a.Name, value)
	}
	return ed.dropBlocks(id, a.Name)
}

// valueSet edits one attribute, inline or spilled, and its index keys.
type valueSet struct {
	*layout.Attribute
	ed   *Editor
	id   layout.ID
	kind *catalog.Kind
}

// places maps the normal forms of the inline values to their places.
func (s *valueSet) places() (map[string]int, error) {
	places := make(map[string]int, len(s.Values))
	for i, value := range s.Values {
		normal, err := s.kind.Normal(value)
		if err != nil {
			return nil, err
		}
		places[normal] = i
	}
	return places, nil
}

// find returns the normal form of value, and whether the attribute has it. If it is spilled, have is how it is stored.
func (s *valueSet) find(value string, places map[string]int) (normal string, have layout.Value, found bool, err error) {
	if normal, err = s.kind.Normal(value); err != nil {
		return "", have, false, err
	}
	if s.Spilled > 0 {
		have, found, err = s.ed.spilledValue(layout.ValueKey(s.id, s.Name, normal))
	} else {
		_, found = places[normal]
	}
	return normal, have, found, err
}

func (s *valueSet) add(values []string, permissive bool) error {
	places, err := s.places()
	if err != nil {
		return err
	}
	for i, value := range values {
		normal, _, found, err := s.find(value, places)
		switch {
		case err != nil:
			return err
		case found && permissive:
			continue
		case found:
			return directory.ErrValueExists.Errorf("%s already has %s", s.Name, s.kind.Mention(i, value))
		case s.Spilled > 0:
			s.ed.putSpilled(s.id, s.Attribute, normal, value)
		default:
			places[normal], s.Values = len(s.Values), append(s.Values, value)
		}
		if err := s.index(value); err != nil {
			return err
		}
	}
	s.ed.weighBlocks(*s.Attribute, 1)
	return s.ed.writeBlocks(s.id, s.Name)
}

func (s *valueSet) remove(values []string, permissive bool) error {
	places, err := s.places()
	if err != nil {
		return err
	}
	removed := make([]bool, len(s.Values))
	for i, value := range values {
		normal, have, found, err := s.find(value, places)
		switch {
		case err != nil:
			return err
		case !found && permissive:
			continue
		case !found:
			return directory.ErrNoSuchAttribute.Errorf("%s does not have %s", s.Name, s.kind.Mention(i, value))
		case s.Spilled > 0:
			s.ed.Writes.Delete(layout.ValueKey(s.id, s.Name, normal))
			s.ed.noteSlot(slotEdit{order: have.Order, removes: true})
			s.ed.gainSpilled(s.id, -len(have.Text))
			s.ed.recording.lose(s.Name, have)
			s.Spilled--
		default:
			removed[places[normal]] = true
		}
		if err := s.unindex(value); err != nil {
			return err
		}
	}
	kept := s.Values[:0]
	for i, value := range s.Values {
		if !removed[i] {
			kept = append(kept, value)
		}
	}
	s.Values = kept
	s.ed.weighBlocks(*s.Attribute, len(values))
	return s.ed.writeBlocks(s.id, s.Name)
}

func (s *valueSet) replace(values []string) error {
	if s.ed.keepsIndex(s.kind) {
		if err := s.ed.EachValue(s.id, *s.Attribute, s.unindex); err != nil {
			return err
		}
	}
	if err := s.ed.dropValues(s.id, *s.Attribute); err != nil {
		return err
	}
	*s.Attribute = layout.Attribute{Name: s.Name, Values: slices.Clone(values)}
	return s.ed.EachValue(s.id, *s.Attribute, s.index)
}

func (s *valueSet) index(value string) error {
	return s.ed.indexValue(s.id, s.kind, value, s.ed.setKey)
}

func (s *valueSet) unindex(value string) error {
	return s.ed.indexValue(s.id, s.kind, value, s.ed.deleteKey)
}
