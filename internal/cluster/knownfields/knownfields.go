// Package knownfields finds what a later program has added to a protobuf message.
//
// Protobuf skips an unknown field, and a node that did so would differ from the others in
// silence. The walk allocates nothing, since a replica does it for every record. Start at Check.
package knownfields

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

var errMalformed = errors.New("it is not a well-formed message")

// Check returns an error unless every field and enum value of an encoded message, at any
// depth, is one that its descriptor lists. It does not know lists of enums, of which records have none.
func Check(encoded []byte, message protoreflect.MessageDescriptor) error {
	for fields := message.Fields(); len(encoded) > 0; {
		number, wireType, tagSize := protowire.ConsumeTag(encoded)
		if tagSize < 0 {
			return errMalformed
		}
		encoded = encoded[tagSize:]
		size := protowire.ConsumeFieldValue(number, wireType, encoded)
		if size < 0 {
			return errMalformed
		}
		field := fields.ByNumber(number)
		if field == nil {
			return fmt.Errorf("%s has a field %d that only a newer repnode knows", message.Name(), number)
		}
		if err := checkValue(encoded[:size], wireType, field); err != nil {
			return err
		}
		encoded = encoded[size:]
	}
	return nil
}

func checkValue(value []byte, wireType protowire.Type, field protoreflect.FieldDescriptor) error {
	switch kind := field.Kind(); {
	case wireType != wireTypeOf(kind) && (wireType != protowire.BytesType || !field.IsPacked() || kind == protoreflect.EnumKind):
		// The decoder would take it for an unknown field.
		return errMalformed
	case kind == protoreflect.MessageKind:
		inner, _ := protowire.ConsumeBytes(value)
		return Check(inner, field.Message())
	case kind == protoreflect.EnumKind:
		if n, _ := protowire.ConsumeVarint(value); field.Enum().Values().ByNumber(protoreflect.EnumNumber(n)) == nil {
			return fmt.Errorf("%s has a value %d that only a newer repnode knows", field.FullName(), n)
		}
	}
	return nil
}

func wireTypeOf(kind protoreflect.Kind) protowire.Type {
	switch kind {
	case protoreflect.MessageKind, protoreflect.StringKind, protoreflect.BytesKind:
		return protowire.BytesType
	case protoreflect.Fixed64Kind, protoreflect.Sfixed64Kind, protoreflect.DoubleKind:
		return protowire.Fixed64Type
	case protoreflect.Fixed32Kind, protoreflect.Sfixed32Kind, protoreflect.FloatKind:
		return protowire.Fixed32Type
	}
	return protowire.VarintType
}
