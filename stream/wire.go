package stream

import (
	"encoding/binary"
	"errors"
	"fmt"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

func encode(m Message) *pb.StreamMessage {
	var out pb.StreamMessage
	switch m := m.(type) {
	case Hello:
		out.Body = &pb.StreamMessage_Hello{Hello: &pb.Hello{
			Version: m.Version, Group: m.Group[:], From: m.From.Proto(), Term: uint64(m.Term),
			Offer: m.Offer.Proto(), Durable: EncodePosition(m.Durable), MayLackRecords: m.MayLackRecords,
		}}
	case Refusal:
		out.Body = &pb.StreamMessage_Refusal{Refusal: &pb.Refusal{Reason: m.Reason, Final: m.Final}}
	case EntryRequest:
		out.Body = &pb.StreamMessage_EntryRequest{EntryRequest: &pb.EntryRequest{Vlsn: uint64(m.VLSN)}}
	case Entry:
		out.Body = &pb.StreamMessage_Entry{Entry: EncodePosition(m.Position)}
	case EntryNotFound:
		out.Body = &pb.StreamMessage_EntryNotFound{EntryNotFound: &pb.EntryNotFound{Base: EncodePosition(m.Base)}}
	case AlternateMatchpoint:
		out.Body = &pb.StreamMessage_AlternateMatchpoint{AlternateMatchpoint: EncodePosition(m.Position)}
	case StartStream:
		out.Body = &pb.StreamMessage_StartStream{StartStream: &pb.StartStream{From: uint64(m.From)}}
	case RestoreRequest:
		out.Body = &pb.StreamMessage_RestoreRequest{RestoreRequest: &pb.RestoreRequest{}}
	case RestoreResponse:
		response := &pb.RestoreResponse{MinVlsn: uint64(m.MinVLSN), Membership: m.Membership}
		if m.Membership != nil {
			response.Base = EncodePosition(m.Base)
		}
		for _, provider := range m.Providers {
			response.Providers = append(response.Providers, provider.Proto())
		}
		out.Body = &pb.StreamMessage_RestoreResponse{RestoreResponse: response}
	case Batch:
		out.Body = &pb.StreamMessage_Batch{Batch: encodeBatch(m)}
	case Ack:
		out.Body = &pb.StreamMessage_Ack{Ack: &pb.Ack{Synced: uint64(m.Synced), Round: uint64(m.Round)}}
	case FullAck:
		full := encode(m.Ack)
		full.GetAck().Full = true
		return full
	case AsideAck:
		aside := encode(m.Ack)
		aside.GetAck().Aside = true
		return aside
	default:
		panic(fmt.Sprintf("stream: %T cannot cross the wire", m))
	}
	return &out
}

func decode(m *pb.StreamMessage) (Message, error) {
	switch body := m.GetBody().(type) {
	case *pb.StreamMessage_Hello:
		group, badGroup := decodeID(body.Hello.GetGroup())
		from, badFrom := DecodePeer(body.Hello.GetFrom())
		hello := Hello{Version: body.Hello.GetVersion(), Group: group, From: from, Term: vlsn.Term(body.Hello.GetTerm())}
		hello.Offer, hello.MayLackRecords = DecodeOffer(body.Hello.GetOffer()), body.Hello.GetMayLackRecords()
		var badDurable error
		if durable := body.Hello.GetDurable(); durable != nil {
			hello.Durable, badDurable = DecodePosition(durable)
		}
		return hello, errors.Join(badGroup, badFrom, badDurable)
	case *pb.StreamMessage_Refusal:
		return Refusal{Reason: body.Refusal.GetReason(), Final: body.Refusal.GetFinal()}, nil
	case *pb.StreamMessage_EntryRequest:
		return EntryRequest{VLSN: vlsn.VLSN(body.EntryRequest.GetVlsn())}, nil
	case *pb.StreamMessage_Entry:
		position, err := DecodePosition(body.Entry)
		return Entry{position}, err
	case *pb.StreamMessage_EntryNotFound:
		position, err := DecodePosition(body.EntryNotFound.GetBase())
		return EntryNotFound{position}, err
	case *pb.StreamMessage_AlternateMatchpoint:
		position, err := DecodePosition(body.AlternateMatchpoint)
		return AlternateMatchpoint{position}, err
	case *pb.StreamMessage_StartStream:
		return StartStream{From: vlsn.VLSN(body.StartStream.GetFrom())}, nil
	case *pb.StreamMessage_RestoreRequest:
		return RestoreRequest{}, nil
	case *pb.StreamMessage_RestoreResponse:
		return decodeRestoreResponse(body.RestoreResponse)
	case *pb.StreamMessage_Batch:
		return decodeBatch(body.Batch)
	case *pb.StreamMessage_Ack:
		ack := Ack{Synced: vlsn.VLSN(body.Ack.GetSynced()), Round: Round(body.Ack.GetRound())}
		if body.Ack.GetFull() {
			return FullAck{ack}, nil
		} else if body.Ack.GetAside() {
			return AsideAck{ack}, nil
		}
		return ack, nil
	}
	return nil, fmt.Errorf("%w: a message of no known kind", ErrProtocol)
}

func decodeRestoreResponse(in *pb.RestoreResponse) (response RestoreResponse, err error) {
	response.MinVLSN = vlsn.VLSN(in.GetMinVlsn())
	for _, encoded := range in.GetProviders() {
		provider, err := DecodePeer(encoded)
		if err != nil {
			return RestoreResponse{}, err
		}
		response.Providers = append(response.Providers, provider)
	}
	if len(in.GetMembership()) > 0 {
		response.Membership = in.GetMembership()
		response.Base, err = DecodePosition(in.GetBase())
	}
	return response, err
}

// Proto returns the offer's wire form.
func (o Offer) Proto() *pb.Offer {
	out := &pb.Offer{Build: o.Build, MaxLevel: uint32(o.MaxLevel), ExtraPriority: o.ExtraPriority}
	if o.Application != (Application{}) {
		out.Application = &pb.Application{Name: o.Application.Name, Level: uint32(o.Application.Level), State: o.Application.State}
	}
	return out
}

// DecodeOffer reads an offer's wire form, which may be absent.
func DecodeOffer(o *pb.Offer) Offer {
	application := Application{Name: o.GetApplication().GetName(), Level: Level(o.GetApplication().GetLevel()), State: o.GetApplication().GetState()}
	return Offer{Build: o.GetBuild(), MaxLevel: Level(o.GetMaxLevel()), Application: application, ExtraPriority: o.GetExtraPriority()}
}

// EncodePosition returns a position's wire form.
func EncodePosition(p vlsn.Position) *pb.Position {
	return &pb.Position{Vlsn: uint64(p.VLSN), Term: uint64(p.Term), Fingerprint: p.Fingerprint[:]}
}

// DecodePosition reads a position's wire form.
func DecodePosition(p *pb.Position) (vlsn.Position, error) {
	fingerprint, err := decodeID(p.GetFingerprint())
	return vlsn.Position{VLSN: vlsn.VLSN(p.GetVlsn()), Term: vlsn.Term(p.GetTerm()), Fingerprint: fingerprint}, err
}

func encodeBatch(b Batch) *pb.RecordBatch {
	out := &pb.RecordBatch{Durable: uint64(b.Durable), Round: uint64(b.Round), Spare: uint64(b.Spare)}
	if len(b.Records) == 0 {
		return out
	}
	size := 0
	for _, record := range b.Records {
		size += record.Size()
	}
	packed := make([]byte, 0, size)
	for _, record := range b.Records {
		packed = binary.AppendUvarint(packed, uint64(record.Term))
		packed = append(append(packed, byte(record.Kind)), record.Fingerprint[:]...)
		packed = append(binary.AppendUvarint(packed, uint64(len(record.Payload))), record.Payload...)
	}
	out.FirstVlsn, out.Records = uint64(b.Records[0].VLSN), packed
	return out
}

func decodeBatch(b *pb.RecordBatch) (Batch, error) {
	out := Batch{Durable: vlsn.VLSN(b.GetDurable()), Round: Round(b.GetRound()), Spare: vlsn.VLSN(b.GetSpare())}
	for v, packed := vlsn.VLSN(b.GetFirstVlsn()), b.GetRecords(); len(packed) > 0; v++ {
		term, n := binary.Uvarint(packed)
		if n <= 0 || len(packed) < n+17 {
			return Batch{}, fmt.Errorf("%w: record %d is cut short", ErrProtocol, v)
		}
		record := vlsn.Record{
			Position: vlsn.Position{VLSN: v, Term: vlsn.Term(term), Fingerprint: vlsn.Fingerprint(packed[n+1:])},
			Kind:     vlsn.Kind(packed[n]),
		}
		packed = packed[n+17:]
		size, n := binary.Uvarint(packed)
		if n <= 0 || size > uint64(len(packed)-n) {
			return Batch{}, fmt.Errorf("%w: record %d is cut short", ErrProtocol, v)
		}
		end := n + int(size)
		record.Payload, packed = packed[n:end:end], packed[end:]
		if out.Records == nil {
			// Neighbours tend to be of a size.
			out.Records = make([]vlsn.Record, 0, 2+min(len(packed)/(end+18), 4096))
		}
		out.Records = append(out.Records, record)
	}
	return out, nil
}
