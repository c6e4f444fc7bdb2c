package api

import (
	"reflect"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

func plainAdd() service.Transaction {
	return service.Transaction{ID: receipts.ID{1}, Changes: []directory.Change{
		directory.Add("cn=Åsa,o=top", directory.Attr("cn", "Åsa", ""), directory.Attr("jpegPhoto", strings.Repeat("\xff", 200)), directory.Attr("sn")),
	}}
}

// fill gives a field a value that is not its zero.
func fill(field reflect.Value) {
	switch field.Kind() {
	case reflect.Bool:
		field.SetBool(true)
	case reflect.String:
		field.SetString("x")
	case reflect.Pointer:
		field.Set(reflect.New(field.Type().Elem()))
	case reflect.Slice:
		field.Grow(1)
		field.SetLen(field.Len() + 1)
		fill(field.Index(field.Len() - 1))
	case reflect.Array:
		fill(field.Index(0))
	case reflect.Struct:
		for _, part := range field.Fields() {
			fill(part)
		}
	default:
		field.SetUint(field.Uint() + 1)
	}
}

// variations returns a plain add, and for each field of a transaction or a change one in which that differs.
func variations() []service.Transaction {
	all := []service.Transaction{plainAdd()}
	for i := range reflect.TypeFor[service.Transaction]().NumField() {
		all = append(all, plainAdd())
		fill(reflect.ValueOf(&all[len(all)-1]).Elem().Field(i))
	}
	for i := range reflect.TypeFor[directory.Change]().NumField() {
		all = append(all, plainAdd())
		fill(reflect.ValueOf(&all[len(all)-1].Changes[0]).Elem().Field(i))
	}
	return all
}

func TestAnApplyRequestIsEncodedAsTheGeneratedCodeWould(t *testing.T) {
	options := encodeOptions(service.Batch{Author: "cn=a", KeepGoing: true})
	encoded, err := marshalApply(options, variations())
	got, want := new(pb.ApplyRequest), proto.CloneOf(options)
	if err != nil || proto.Unmarshal(encoded, got) != nil {
		t.Fatalf("%q: %v", encoded, err)
	}
	want.Transactions = each(variations(), encodeTransaction)
	if diff := cmp.Diff(want, got, protocmp.Transform()); diff != "" {
		t.Error(diff)
	}
	if _, adds, err := unmarshalApply(encoded); err != nil || len(adds) == 0 {
		t.Errorf("no add takes the short way: %v", err)
	}
}

func FuzzAnApplyRequestIsDecodedAsTheGeneratedCodeWould(f *testing.F) {
	for _, transaction := range variations() {
		encoded, err := marshalApply(&pb.ApplyRequest{Author: "cn=a"}, []service.Transaction{plainAdd(), transaction, plainAdd()})
		if err != nil {
			f.Fatal(err)
		}
		f.Add(encoded)
		f.Add(encoded[:len(encoded)/2])
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		whole := new(pb.ApplyRequest)
		rest, adds, err := unmarshalApply(encoded)
		if malformed := proto.Unmarshal(encoded, whole); (err == nil) != (malformed == nil) {
			t.Fatalf("got %v, want %v", err, malformed)
		} else if err != nil {
			return
		}
		got, err := decodeBatch(rest, adds)
		want, refusal := decodeBatch(whole, nil)
		if (err == nil) != (refusal == nil) {
			t.Fatalf("got %v, want %v", err, refusal)
		}
		if diff := cmp.Diff(want, got, protocmp.Transform(), cmpopts.EquateEmpty()); err == nil && diff != "" {
			t.Fatal(diff)
		}
	})
}
