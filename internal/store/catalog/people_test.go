package catalog_test

import (
	"bytes"
	"testing"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

func TestTheFirstConsoleKeyStaysAndNoHistoryHoldsIt(t *testing.T) {
	c, err := catalog.Empty().With("o=tea", nil)
	for _, step := range []struct {
		key, want byte
		renew     bool
	}{{1, 1, false}, {2, 1, false}, {3, 3, true}} {
		if err != nil {
			t.Fatal(err)
		}
		before := c
		change := &pb.ConfigChange{ConsoleKey: bytes.Repeat([]byte{step.key}, catalog.ConsoleKeySize), RenewConsoleKey: step.renew, NextUidNumber: new(uint32(step.key))}
		if c, err = c.With("", change); err != nil || c.ConsoleKey()[0] != step.want {
			t.Fatalf("%+v: %v", step, err)
		}
		if was, is, err := before.Difference(c); was+is != "" || err != nil {
			t.Errorf("the history would hold %q and %q (%v)", was, is, err)
		}
	}
}

// TestEveryNewSettingNeedsLevel2 covers those yet to come too: the first release would stop at one for good.
func TestEveryNewSettingNeedsLevel2(t *testing.T) {
	const lastOfLevel1 = 16
	fields := new(pb.ConfigChange).ProtoReflect().Descriptor().Fields()
	for i := range fields.Len() {
		field, change := fields.Get(i), new(pb.ConfigChange)
		switch m := change.ProtoReflect(); {
		case field.Number() <= lastOfLevel1:
			continue
		case field.IsList():
			m.Mutable(field).List().AppendMutable()
		case field.Kind() == protoreflect.BytesKind:
			m.Set(field, protoreflect.ValueOfBytes([]byte{1}))
		case field.Kind() == protoreflect.BoolKind:
			m.Set(field, protoreflect.ValueOfBool(true))
		default:
			m.Set(field, m.NewField(field))
		}
		if !catalog.NeedsLevel2(change) {
			t.Errorf("%s would be logged at level 1", field.Name())
		}
	}
}
