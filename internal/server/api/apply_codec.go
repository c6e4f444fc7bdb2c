package api

import (
	"context"
	"errors"
	"slices"
	"unicode/utf8"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

// The generated code builds five objects for each attribute of an ApplyRequest, which was a
// sixth of a load's work. So its plain adds go straight between their bytes and directory.Change
// here. All else is left to that code, and the bytes on the wire are the same.

// The tags of the fields that a plain add takes.
const (
	tagTransaction = 1<<3 | byte(protowire.BytesType)
	tagID          = 1<<3 | byte(protowire.BytesType)
	tagChange      = 2<<3 | byte(protowire.BytesType)
	tagOp          = 1<<3 | byte(protowire.VarintType)
	tagDN          = 2<<3 | byte(protowire.BytesType)
	tagAttribute   = 3<<3 | byte(protowire.BytesType)
	tagName        = 1<<3 | byte(protowire.BytesType)
	tagValue       = 2<<3 | byte(protowire.BytesType)
)

// verbatim returns a message that is encoded as exactly these bytes.
func verbatim(encoded []byte) *emptypb.Empty {
	m := new(emptypb.Empty)
	m.ProtoReflect().SetUnknown(encoded)
	return m
}

// isPlainAdd reports whether a transaction is one add, and nothing else.
func isPlainAdd(t *service.Transaction) bool {
	if len(t.Changes) != 1 || t.Config != nil || t.Reversal != nil || t.Resets || t.Relax || len(t.Vetted)+len(t.Logins)+len(t.Forget) > 0 {
		return false
	}
	c := &t.Changes[0]
	return c.Op == directory.OpAdd && len(c.Mods) == 0 && c.NewRDN+c.NewParent+c.Condition == "" && !c.DeleteOldRDN && !c.Subtree && !c.Permissive
}

func fieldSize(content int) int { return 1 + protowire.SizeBytes(content) }

func appendHead(b []byte, tag byte, content int) []byte {
	return protowire.AppendVarint(append(b, tag), uint64(content))
}

func appendText(b []byte, tag byte, text string) []byte {
	return append(appendHead(b, tag, len(text)), text...)
}

func attributeSize(a directory.Attribute) int {
	size := fieldSize(len(a.Name))
	for _, value := range a.Values {
		size += fieldSize(len(value))
	}
	return size
}

func addSize(c *directory.Change) int {
	size := 2 + fieldSize(len(c.DN))
	for _, a := range c.Attributes {
		size += fieldSize(attributeSize(a))
	}
	return size
}

// marshalApply encodes a request that has all but its transactions, with those.
func marshalApply(rest *pb.ApplyRequest, transactions []service.Transaction) (b []byte, err error) {
	for i := range transactions {
		t := &transactions[i]
		if !isPlainAdd(t) {
			if b, err = (proto.MarshalOptions{}).MarshalAppend(b, &pb.ApplyRequest{Transactions: []*pb.Transaction{encodeTransaction(*t)}}); err != nil {
				return nil, err
			}
			continue
		}
		c, size := &t.Changes[0], addSize(&t.Changes[0])
		if whole := size + 64; cap(b)-len(b) < whole {
			b = slices.Grow(b, max(whole, min(whole*(len(transactions)-i), 1<<20)))
		}
		b = appendHead(b, tagTransaction, fieldSize(len(t.ID))+fieldSize(size))
		b = append(appendHead(b, tagID, len(t.ID)), t.ID[:]...)
		b = appendText(append(appendHead(b, tagChange, size), tagOp, byte(pb.Change_OP_ADD)), tagDN, c.DN)
		for _, a := range c.Attributes {
			b = appendText(appendHead(b, tagAttribute, attributeSize(a)), tagName, a.Name)
			for _, value := range a.Values {
				b = appendText(b, tagValue, value)
			}
		}
	}
	return proto.MarshalOptions{}.MarshalAppend(b, rest)
}

// fields is what is left of an encoded message.
type fields string

// take returns the content of the next field, if that is well-formed and has this tag.
func (f *fields) take(tag byte) (content string, found bool) {
	rest := string(*f)
	if len(rest) < 2 || rest[0] != tag {
		return "", false
	}
	size := 0
	for i := 1; i < min(len(rest), 5); i++ {
		if size |= int(rest[i]&0x7f) << (7 * (i - 1)); rest[i] >= 0x80 {
			continue
		}
		if rest = rest[i+1:]; size > len(rest) {
			break
		}
		*f = fields(rest[size:])
		return rest[:size], true
	}
	return "", false
}

// addDecoder decodes plain adds, whose lists lie side by side in a few large ones.
type addDecoder struct {
	attributes []directory.Attribute
	values     []string
}

// decode reports false for any other transaction, and for one whose fields are not in their usual order.
func (d *addDecoder) decode(transaction fields) (t service.Transaction, plain bool) {
	id, hasID := transaction.take(tagID)
	change, _ := transaction.take(tagChange)
	if transaction != "" || hasID && len(id) != len(t.ID) || len(change) < 2 || change[0] != tagOp || change[1] != byte(pb.Change_OP_ADD) {
		return t, false
	}
	rest := fields(change[2:])
	dn, _ := rest.take(tagDN)
	d.attributes = d.attributes[len(d.attributes):]
	for encoded, found := rest.take(tagAttribute); found; encoded, found = rest.take(tagAttribute) {
		attribute := fields(encoded)
		name, _ := attribute.take(tagName)
		d.values = d.values[len(d.values):]
		for value, found := attribute.take(tagValue); found; value, found = attribute.take(tagValue) {
			d.values = appendRoomy(d.values, value, len(rest)+len(attribute))
		}
		if attribute != "" || !utf8.ValidString(name) {
			return t, false
		}
		d.attributes = appendRoomy(d.attributes, directory.Attribute{Name: name, Values: own(d.values)}, len(rest))
	}
	copy(t.ID[:], id)
	t.Changes = []directory.Change{{Op: directory.OpAdd, DN: dn, Attributes: own(d.attributes)}}
	return t, rest == "" && utf8.ValidString(dn)
}

// appendRoomy leaves room for the items that so many more bytes may hold.
func appendRoomy[T any](list []T, item T, bytes int) []T {
	if len(list) == cap(list) {
		list = slices.Grow(list, 1+min(bytes/24, 64))
	}
	return append(list, item)
}

// own returns a list that cannot grow into its neighbours.
func own[T any](list []T) []T {
	if len(list) == 0 {
		return nil
	}
	return slices.Clip(list)
}

var errMalformedRequest = errors.New("the request is malformed")

// unmarshalApply returns a request in which the plain adds at its start are missing, and those.
func unmarshalApply(encoded []byte) (*pb.ApplyRequest, []service.Transaction, error) {
	var adds []service.Transaction
	var decoder addDecoder
	rest := fields(encoded)
	for {
		ahead := rest
		transaction, _ := ahead.take(tagTransaction)
		t, plain := decoder.decode(fields(transaction))
		if !plain {
			break
		}
		adds, rest = append(adds, t), ahead
	}
	request := new(pb.ApplyRequest)
	if err := proto.Unmarshal(encoded[len(encoded)-len(rest):], request); err != nil {
		return nil, nil, errors.Join(errMalformedRequest, err)
	}
	return request, adds, nil
}

// directoryService returns the Directory service, with an Apply that decodes by unmarshalApply.
func directoryService(d directoryServer) *grpc.ServiceDesc {
	described := pb.Directory_ServiceDesc
	described.Methods = slices.Clone(described.Methods)
	apply := slices.IndexFunc(described.Methods, func(m grpc.MethodDesc) bool { return m.MethodName == "Apply" })
	described.Methods[apply].Handler = func(server any, ctx context.Context, decode func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
		if intercept != nil {
			// An interceptor must see the whole request.
			return pb.Directory_ServiceDesc.Methods[apply].Handler(server, ctx, decode, intercept)
		}
		var encoded emptypb.Empty
		if err := decode(&encoded); err != nil {
			return nil, err
		}
		request, adds, err := unmarshalApply(encoded.ProtoReflect().GetUnknown())
		if err != nil {
			return nil, status.Error(codes.Internal, err.Error()) // as gRPC itself answers
		}
		return d.apply(ctx, request, adds)
	}
	return &described
}
