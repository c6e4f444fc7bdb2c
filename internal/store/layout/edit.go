package layout

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
)

// Edit is what a step has done to one attribute. It holds the values that have come and gone, and
// enough about the others to put all back in their order. The Order of a value in the entry is its index.
type Edit struct {
	Name string
	// Place is the attribute's index in the entry before the step, or -1 if it was absent.
	Place int
	// Next is that of the attribute before the step if it was spilled, and otherwise 0.
	Next uint64
	// InPlace is set if the attribute was spilled, and its other values have kept their Orders.
	InPlace bool
	// Removed ascends by the Orders that the values had. Added ascends by those that they got if
	// InPlace is set, and otherwise by their indexes.
	Removed, Added []Value
	// Kept holds the Orders that the other values had, unless InPlace is set.
	Kept []Run
}

// Run is so many Orders in a row.
type Run struct{ First, Count uint64 }

// Compare fills in an edit that is not InPlace, from the values before, which ascend by Order, and those after.
// Of two values that have changed places, one counts as removed and added.
func (e *Edit) Compare(before []Value, after []string) {
	find := func(text string) int { return slices.Index(after, text) }
	if len(before) > 4 {
		indexes := make(map[string]int, len(after))
		for i, text := range after {
			indexes[text] = i + 1
		}
		find = func(text string) int { return indexes[text] - 1 }
	}
	next := 0
	addUpTo := func(end int) {
		for ; next < end; next++ {
			e.Added = append(e.Added, Value{uint64(next), after[next]})
		}
	}
	for j, value := range before {
		i := find(value.Text)
		// Keeping a value that has moved far ahead would give up all that it has passed.
		if i < next || i > next && j+1 < len(before) && before[j+1].Text == after[next] {
			e.Removed = append(e.Removed, value)
			continue
		}
		addUpTo(i)
		next++
		if last := len(e.Kept) - 1; last >= 0 && e.Kept[last].First+e.Kept[last].Count == value.Order {
			e.Kept[last].Count++
		} else {
			e.Kept = append(e.Kept, Run{value.Order, 1})
		}
	}
	addUpTo(len(after))
}

// Before reverses Compare.
func (e *Edit) Before(after []string) ([]Value, error) {
	before, added, kept := slices.Clone(e.Removed), e.Added, slices.Clone(e.Kept)
	for i, text := range after {
		switch {
		case len(added) > 0 && added[0].Order == uint64(i):
			added = added[1:]
		case len(kept) == 0:
			return nil, e.Misfit()
		default:
			before = append(before, Value{kept[0].First, text})
			if kept[0].First, kept[0].Count = kept[0].First+1, kept[0].Count-1; kept[0].Count == 0 {
				kept = kept[1:]
			}
		}
	}
	if len(added)+len(kept) > 0 {
		return nil, e.Misfit()
	}
	slices.SortFunc(before, ByOrder)
	return before, nil
}

// ByOrder sorts values as they were added.
func ByOrder(a, b Value) int { return cmp.Compare(a.Order, b.Order) }

// Misfit is the error of an edit that cannot have led to the values that there are. It is no damage: every node has the same steps, so a repair would not help.
func (e *Edit) Misfit() error {
	return fmt.Errorf("the history does not fit the values of %s, which is a bug in repnode", e.Name)
}

// Net returns the values that have come and gone, without those that have only changed places.
func (e *Edit) Net() (removed, added []string) {
	removed, added = Texts(e.Removed), Texts(e.Added)
	if len(removed) == 0 || len(added) == 0 {
		return removed, added
	}
	sides := make(map[string]int, len(removed))
	for _, text := range slices.Concat(removed, added) {
		sides[text]++
	}
	onBoth := func(text string) bool { return sides[text] > 1 }
	return slices.DeleteFunc(removed, onBoth), slices.DeleteFunc(added, onBoth)
}

// Texts returns values without their Orders.
func Texts(values []Value) []string {
	texts := make([]string, len(values))
	for i, value := range values {
		texts[i] = value.Text
	}
	return texts
}

func (e *Edit) append(b []byte) []byte {
	next := e.Next << 1
	if e.InPlace {
		next++
	}
	b = appendUvarints(appendAttributeName(b, e.Name), uint64(e.Place+1), next)
	for _, values := range [...][]Value{e.Removed, e.Added} {
		b = binary.AppendUvarint(b, uint64(len(values)))
		for _, value := range values {
			b = appendString(binary.AppendUvarint(b, value.Order), value.Text)
		}
	}
	b = binary.AppendUvarint(b, uint64(len(e.Kept)))
	for _, run := range e.Kept {
		b = appendUvarints(b, run.First, run.Count)
	}
	return b
}

func (d *decoder) edit() Edit {
	e := Edit{Name: d.attributeName(), Place: int(int32(d.uvarint())) - 1}
	next := d.uvarint()
	if e.Next, e.InPlace = next>>1, next&1 != 0; e.Place < -1 {
		d.fail()
	}
	for _, values := range [...]*[]Value{&e.Removed, &e.Added} {
		for range d.count(2) {
			*values = append(*values, Value{d.uvarint(), d.string()})
		}
	}
	for range d.count(2) {
		e.Kept = append(e.Kept, Run{d.uvarint(), d.uvarint()})
	}
	return e
}
