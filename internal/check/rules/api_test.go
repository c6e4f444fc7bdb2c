package rules

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"strings"
	"testing"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/promise"
	_ "github.com/repnode/repnode/proto"
)

func TestTheGoAPIOnlyGrows(t *testing.T) {
	if effort.Reduced() {
		t.Skip("under the race detector it would compile every dependency once more")
	}
	var public []string
	for _, p := range list(t, "./...") {
		// The generated code follows from the .proto files, which are checked below.
		if path := p.ImportPath; !strings.Contains(path, "/internal/") && !within(path, "cmd") && !within(path, "proto") {
			public = append(public, path)
		}
	}
	exports := map[string]string{}
	for _, p := range list(t, append([]string{"-export", "-deps"}, public...)...) {
		exports[p.ImportPath] = p.Export
	}
	loader := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	var lines []string
	for _, path := range public {
		loaded, err := loader.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range loaded.Scope().Names() {
			if object := loaded.Scope().Lookup(name); object.Exported() {
				lines = append(lines, describe(strings.TrimPrefix(path, module)+"."+name, object)...)
			}
		}
	}
	promise.Keep(t, "testdata/go-api.txt", lines)
}

func describe(name string, object types.Object) (lines []string) {
	switch object := object.(type) {
	case *types.Const:
		return []string{fmt.Sprintf("const %s %s = %s", name, spell(object.Type()), object.Val().ExactString())}
	case *types.Var:
		return []string{"var " + name + " " + spell(object.Type())}
	case *types.Func:
		return []string{"func " + name + " " + spell(object.Type())}
	}
	kind := spell(object.Type().Underlying())
	if fields, is := object.Type().Underlying().(*types.Struct); is {
		kind = "struct"
		for i := range fields.NumFields() {
			if field := fields.Field(i); field.Exported() {
				lines = append(lines, strings.TrimSpace(fmt.Sprintf("field %s.%s %s %s", name, field.Name(), spell(field.Type()), fields.Tag(i))))
			}
		}
	}
	for method := range types.NewMethodSet(types.NewPointer(object.Type())).Methods() {
		if method.Obj().Exported() {
			lines = append(lines, "method "+name+"."+method.Obj().Name()+" "+spell(method.Type()))
		}
	}
	return append(lines, "type "+name+" "+kind)
}

// spell prints a type without the names of its parameters, which are free to change.
func spell(t types.Type) string {
	if signature, is := t.(*types.Signature); is {
		nameless := func(tuple *types.Tuple) *types.Tuple {
			var all []*types.Var
			for v := range tuple.Variables() {
				all = append(all, types.NewParam(token.NoPos, nil, "", v.Type()))
			}
			return types.NewTuple(all...)
		}
		t = types.NewSignatureType(nil, nil, nil, nameless(signature.Params()), nameless(signature.Results()), signature.Variadic())
	}
	return types.TypeString(t, (*types.Package).Name)
}

func TestTheProtoFilesOnlyGrow(t *testing.T) {
	var lines []string
	say := func(format string, args ...any) {
		lines = append(lines, strings.TrimSpace(fmt.Sprintf(format, args...)))
	}
	var messages func(protoreflect.MessageDescriptors)
	enums := func(all protoreflect.EnumDescriptors) {
		for i := range all.Len() {
			for j := range all.Get(i).Values().Len() {
				value := all.Get(i).Values().Get(j)
				say("enum %s %s = %d", all.Get(i).FullName(), value.Name(), value.Number())
			}
		}
	}
	messages = func(all protoreflect.MessageDescriptors) {
		for i := range all.Len() {
			m := all.Get(i)
			say("message %s", m.FullName())
			for j := range m.Fields().Len() {
				f := m.Fields().Get(j)
				say("field %s = %d %v %v %s", f.FullName(), f.Number(), f.Cardinality(), f.Kind(), strings.Join(namesOf(f.Message(), f.Enum(), f.ContainingOneof()), " "))
			}
			enums(m.Enums())
			messages(m.Messages())
		}
	}
	protoregistry.GlobalFiles.RangeFilesByPackage("repnode.v1", func(file protoreflect.FileDescriptor) bool {
		enums(file.Enums())
		messages(file.Messages())
		for i := range file.Services().Len() {
			for j := range file.Services().Get(i).Methods().Len() {
				m := file.Services().Get(i).Methods().Get(j)
				say("rpc %s takes %s (stream: %t) gives %s (stream: %t)", m.FullName(), m.Input().Name(), m.IsStreamingClient(), m.Output().Name(), m.IsStreamingServer())
			}
		}
		return true
	})
	promise.Keep(t, "testdata/proto.txt", lines)
}

func namesOf(descriptors ...protoreflect.Descriptor) (names []string) {
	for _, d := range descriptors {
		if d != nil {
			names = append(names, string(d.Name()))
		}
	}
	return names
}
