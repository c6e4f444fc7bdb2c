package layout

import (
	"errors"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

func TestEditLeadsBack(t *testing.T) {
	values := rapid.SliceOfDistinct(rapid.StringMatching("[a-l]"), rapid.ID)
	seeded.Check(t, func(t *rapid.T) {
		var before []Value
		var order uint64
		for _, text := range values.Draw(t, "before") {
			order += rapid.Uint64Range(1, 3).Draw(t, "gap")
			before = append(before, Value{order, text})
		}
		after := values.Draw(t, "after")
		var edit Edit
		edit.Compare(before, after)
		if back, err := edit.Before(after); err != nil || !reflect.DeepEqual(back, before) {
			t.Fatalf("%+v leads to %v, %v", edit, back, err)
		}
		if _, err := edit.Before(append(after, "more")); err == nil {
			t.Fatal("a value too many has passed")
		}
	})
}

func FuzzStep(f *testing.F) {
	edits := []Edit{{Name: "cn", Place: 2, Removed: []Value{{1, "a"}}, Kept: []Run{{0, 1}}}, {Name: "x", Place: -1, Next: 9, InPlace: true, Added: []Value{{9, "b"}}}}
	var block StepBlock
	for op := StepAdd; op <= StepForget; op++ {
		step := Step{Op: op, Author: "cn=a", Partly: true, DN: "cn=b", Was: Former{UUID: UUID{1}}, Edits: edits, Names: []FormerName{{1}}, After: "c"}
		f.Add(step.Encode())
		block.Add(StoredStep{StepID{7, uint64(op)}, step.Encode()})
	}
	f.Add(block.Take().Value)
	f.Fuzz(func(t *testing.T, data string) {
		// These need only not panic.
		_, _ = KeyStep(data)
		_, _ = DecodeStepBlock(data)
		step, err := StoredStep{Encoded: data}.Decode()
		if err != nil {
			if !errors.Is(err, pebbledb.ErrDamaged) {
				t.Fatal(err)
			}
			return
		}
		again, err := StoredStep{Encoded: step.Encode()}.Decode()
		if again.Stored = step.Stored; err != nil || !reflect.DeepEqual(step, again) {
			t.Fatalf("%+v came back as %+v, %v", step, again, err)
		}
	})
}
