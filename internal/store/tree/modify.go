package tree

import (
	"fmt"
	"math/big"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
)

// Modify applies mods, whose names and values are in stored form, and updates e.
// A mod that does not fit the entry's values is refused with a *directory.Error.
func (ed *Editor) Modify(e Entry, mods []directory.Mod, permissive bool, stamp Stamp) error {
	return ed.modify(e, mods, permissive, false, stamp)
}

func (ed *Editor) modify(e Entry, mods []directory.Mod, permissive, renames bool, stamp Stamp) error {
	classes := ed.batch != nil && slices.ContainsFunc(mods, func(m directory.Mod) bool { return m.Name == catalog.ObjectClass })
	if classes {
		ed.classKey(e, ed.batch.Delete)
	}
	if !stamp.Received && !stamp.Signed {
		signature := stamp.Signature()
		mods = append(slices.Clip(mods), signature[:]...)
	}
	marked, err := ed.beginWrite(e, mods, stamp)
	if err != nil {
		return err
	}
	for _, mod := range mods {
		err := ed.mod(e, mod, permissive)
		if err == nil && ed.Limited {
			err = ed.CheckWeight()
		}
		if err != nil {
			return err
		}
	}
	ed.unlayered += changeBytes
	if classes {
		ed.classKey(e, ed.setKey)
	}
	previous := e.CSN
	e.CSN = layout.PackCSN(stamp.CSN)
	if ed.batch != nil {
		ed.batch.Delete(layout.CSNKey(previous, e.ID))
		ed.setKey(layout.CSNKey(e.CSN, e.ID))
	}
	ed.Writes.Set(layout.EntryKey(e.ID), string(e.Encode()))
	if marked == nil {
		return nil
	}
	return ed.markWrite(e, marked, stamp.CSN, renames)
}

func (ed *Editor) mod(e Entry, mod directory.Mod, permissive bool) error {
	kind, err := ed.Catalog.SharedKind(mod.Name)
	if err != nil {
		return err
	}
	ed.weighValues(kind, mod.Values...)
	i := e.Find(mod.Name)
	present := i >= 0
	if !present {
		i, e.Attributes = len(e.Attributes), append(e.Attributes, layout.Attribute{Name: mod.Name})
	}
	// Each mod goes through the values in the entry again, which costs as much as writing them.
	ed.unlayered += TextBytes(e.Attributes[i].Values)
	set := &valueSet{ed: ed, id: e.ID, kind: kind, Attribute: &e.Attributes[i]}
	switch byValue := len(mod.Values) > 0 && mod.Op != directory.ModReplace; {
	case (present || mod.Op == directory.ModDelete) && byValue && !kind.Comparable():
		err = directory.ErrInappropriateMatch.Errorf("%s has no equality rule, so its values can only be replaced", mod.Name)
	case !present && !permissive && (mod.Op == directory.ModDelete || mod.Op == directory.ModIncrement):
		err = directory.ErrNoSuchAttribute.Errorf("the entry has no attribute %s", mod.Name)
	case mod.Op == directory.ModAdd, mod.Op == directory.ModIncrement && !present:
		err = set.add(mod.Values, permissive)
	case mod.Op == directory.ModIncrement:
		err = set.increment(mod.Values)
	case mod.Op == directory.ModDelete && byValue:
		err = set.remove(mod.Values, permissive)
	default:
		err = set.replace(mod.Values)
	}
	if set.Len() == 0 {
		e.Attributes = slices.Delete(e.Attributes, i, i+1)
	} else if err == nil {
		_, err = ed.spill(e.ID, set.Attribute)
	}
	return err
}

func (s *valueSet) increment(by []string) error {
	values, err := s.ed.Values(s.id, *s.Attribute)
	if err != nil {
		return err
	}
	if len(by) != 1 {
		return directory.ErrProtocol.Errorf("an increment of %s needs exactly one value", s.Name)
	}
	sums := make([]string, len(values))
	for i, value := range values {
		a, b := integer(value), integer(by[0])
		if a == nil || b == nil {
			return directory.ErrConstraint.Errorf("an increment of %s needs integers of at most %d digits", s.Name, maxDigits)
		}
		sums[i] = a.Add(a, b).String()
	}
	return s.replace(sums)
}

// maxDigits keeps an increment, whose cost is quadratic, from stalling every node.
const maxDigits = 1000

func integer(text string) *big.Int {
	if len(text) > maxDigits {
		return nil
	}
	n, _ := new(big.Int).SetString(text, 10)
	return n
}

// loggedOps maps between the kinds of mod and their numbers in the log.
var loggedOps = [...]directory.ModOp{
	pb.LoggedMod_OP_ADD:       directory.ModAdd,
	pb.LoggedMod_OP_DELETE:    directory.ModDelete,
	pb.LoggedMod_OP_REPLACE:   directory.ModReplace,
	pb.LoggedMod_OP_INCREMENT: directory.ModIncrement,
}

// EncodeMods returns the logged form of mods.
func EncodeMods(mods []directory.Mod) []*pb.LoggedMod {
	logged := make([]*pb.LoggedMod, len(mods))
	for i, mod := range mods {
		logged[i] = &pb.LoggedMod{Op: pb.LoggedMod_Op(slices.Index(loggedOps[:], mod.Op)), Name: mod.Name}
		for _, value := range mod.Values {
			logged[i].Values = append(logged[i].Values, []byte(value))
		}
	}
	return logged
}

// DecodeMods reverses EncodeMods.
func DecodeMods(logged []*pb.LoggedMod) (mods []directory.Mod, _ error) {
	for _, l := range logged {
		if l.Op <= 0 || int(l.Op) >= len(loggedOps) {
			return nil, fmt.Errorf("it has a modification of unknown kind %d", l.Op)
		}
		mod := directory.Mod{Op: loggedOps[l.Op], Attribute: directory.Attribute{Name: l.Name}}
		for _, value := range l.Values {
			mod.Values = append(mod.Values, string(value))
		}
		mods = append(mods, mod)
	}
	return mods, nil
}
