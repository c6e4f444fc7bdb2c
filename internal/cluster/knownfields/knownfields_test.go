package knownfields

import (
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/repnode/repnode/proto"
)

// FuzzCheck compares Check with what protobuf's own decoder leaves unknown.
func FuzzCheck(f *testing.F) {
	modify := func(op pb.LoggedMod_Op, unknown string) []byte {
		mod := &pb.LoggedMod{Op: op, Name: "cn"}
		mod.ProtoReflect().SetUnknown([]byte(unknown))
		change := &pb.LoggedChange{Op: &pb.LoggedChange_Modify{Modify: &pb.LoggedModify{Mods: []*pb.LoggedMod{mod}}}}
		encoded, err := proto.Marshal(&pb.LoggedTransaction{
			Changes: []*pb.LoggedChange{change}, Link: &pb.LoggedLink{State: &pb.LinkState{Delivered: []uint32{1, 2}}},
		})
		if err != nil {
			f.Fatal(err)
		}
		return encoded
	}
	for _, seed := range [][]byte{modify(pb.LoggedMod_OP_ADD, ""), modify(pb.LoggedMod_OP_ADD, "\x78\x01"), modify(99, ""), {0x1a, 5}, []byte("\x08\x01")} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		var message pb.LoggedTransaction
		verdict := Check(encoded, message.ProtoReflect().Descriptor())
		if proto.Unmarshal(encoded, &message) != nil {
			return
		}
		unknown := protorange.Range(message.ProtoReflect(), func(p protopath.Values) error {
			last := p.Index(-1)
			number, isEnum := last.Value.Interface().(protoreflect.EnumNumber)
			if last.Step.Kind() == protopath.UnknownAccessStep || isEnum && last.Step.FieldDescriptor().Enum().Values().ByNumber(number) == nil {
				return errMalformed
			}
			return nil
		})
		// A later field may hide an unknown value from the decoder, so Check must pass only what an encoder writes.
		again, _ := proto.Marshal(&message)
		if unknown != nil && verdict == nil || unknown == nil && Check(again, message.ProtoReflect().Descriptor()) != nil {
			t.Errorf("%x: Check says %v, and the decoder %v", encoded, verdict, unknown)
		}
	})
}
