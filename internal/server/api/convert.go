// Package api carries the service over gRPC: the server, the connection that one
// member forwards through, and the client that finds a member to talk to.
//
// An error means the same on both ends: errors.Is gives the same answers. Start
// at Register and at Client.
package api

import (
	"slices"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

func each[In, Out any](in []In, convert func(In) Out) []Out {
	if len(in) == 0 {
		return nil
	}
	out := make([]Out, len(in))
	for i := range in {
		out[i] = convert(in[i])
	}
	return out
}

func encodeAttribute(a directory.Attribute) *pb.Attribute {
	return &pb.Attribute{Name: a.Name, Values: each(a.Values, func(v string) []byte { return []byte(v) })}
}

func decodeAttribute(a *pb.Attribute) directory.Attribute {
	return directory.Attribute{Name: a.GetName(), Values: each(a.GetValues(), func(v []byte) string { return string(v) })}
}

func encodeEntry(e directory.Entry) *pb.Entry {
	return &pb.Entry{Dn: e.DN, Attributes: each(e.Attributes, encodeAttribute)}
}

func decodeEntry(e *pb.Entry) directory.Entry {
	return directory.Entry{DN: e.GetDn(), Attributes: each(e.GetAttributes(), decodeAttribute)}
}

// small keeps an unknown number on the wire from wrapping round into a known one.
func small[N ~int32](n N) uint8 { return uint8(min(uint32(n), 255)) }

func encodeChange(c directory.Change) *pb.Change {
	return &pb.Change{
		Op: pb.Change_Op(c.Op), Dn: c.DN, Attributes: each(c.Attributes, encodeAttribute),
		Mods: each(c.Mods, func(m directory.Mod) *pb.Mod {
			return &pb.Mod{Op: pb.Mod_Op(m.Op), Attribute: encodeAttribute(m.Attribute)}
		}),
		NewRdn: c.NewRDN, DeleteOldRdn: c.DeleteOldRDN, NewParent: c.NewParent, Subtree: c.Subtree, Permissive: c.Permissive, Condition: c.Condition,
	}
}

func decodeChange(c *pb.Change) directory.Change {
	return directory.Change{
		Op: directory.Op(small(c.GetOp())), DN: c.GetDn(), Attributes: each(c.GetAttributes(), decodeAttribute),
		Mods: each(c.GetMods(), func(m *pb.Mod) directory.Mod {
			return directory.Mod{Op: directory.ModOp(small(m.GetOp())), Attribute: decodeAttribute(m.GetAttribute())}
		}),
		NewRDN: c.GetNewRdn(), DeleteOldRDN: c.GetDeleteOldRdn(), NewParent: c.GetNewParent(),
		Subtree: c.GetSubtree(), Permissive: c.GetPermissive(), Condition: c.GetCondition(),
	}
}

func encodeTransaction(t service.Transaction) *pb.Transaction {
	return &pb.Transaction{
		Id: t.ID[:], Changes: each(t.Changes, encodeChange), Config: t.Config, Vetted: t.Vetted, Resets: t.Resets, Logins: t.Logins,
		Relax: t.Relax, Reversal: t.Reversal, Forget: t.Forget,
	}
}

// encodeOptions returns the request for a batch, without its transactions.
func encodeOptions(b service.Batch) *pb.ApplyRequest {
	return &pb.ApplyRequest{Ack: pb.ApplyRequest_Ack(b.Ack), KeepGoing: b.KeepGoing, Import: b.Import, Author: b.Author, Origin: b.Origin, InDoubtSince: (*uint64)(b.InDoubtSince)}
}

// decodeBatch puts the request's transactions after the first ones.
func decodeBatch(r *pb.ApplyRequest, first []service.Transaction) (service.Batch, error) {
	b := service.Batch{Ack: node.Ack(small(r.GetAck())), KeepGoing: r.GetKeepGoing(), Import: r.GetImport(), Author: r.GetAuthor(), Origin: r.GetOrigin()}
	b.InDoubtSince = (*vlsn.VLSN)(r.InDoubtSince)
	if b.Ack > node.AckAll {
		return b, directory.ErrProtocol.Errorf("unknown acknowledgement level %d", r.GetAck())
	}
	b.Transactions = slices.Grow(first, len(r.GetTransactions()))[:len(first)+len(r.GetTransactions())]
	for i, t := range r.GetTransactions() {
		i += len(first)
		if n := len(t.GetId()); n != 0 && n != len(receipts.ID{}) {
			return b, directory.ErrProtocol.Errorf("transaction %d has an ID of %d bytes, not 16", i+1, n)
		}
		b.Transactions[i] = service.Transaction{
			Changes: each(t.GetChanges(), decodeChange), Config: t.GetConfig(), Vetted: t.GetVetted(), Resets: t.GetResets(), Logins: t.GetLogins(),
			Relax: t.GetRelax(), Reversal: t.GetReversal(), Forget: t.GetForget(),
		}
		copy(b.Transactions[i].ID[:], t.GetId())
	}
	return b, nil
}

func encodeOutcome(o service.Outcome) *pb.ApplyResponse_Outcome {
	return &pb.ApplyResponse_Outcome{Token: o.Token.String(), Error: encodeError(o.Err)}
}

func decodeOutcome(o *pb.ApplyResponse_Outcome) service.Outcome {
	if o.GetError() != nil {
		return service.Outcome{Err: decodeError(o.GetError())}
	}
	token, err := host.ParseToken(o.GetToken())
	return service.Outcome{Token: token, Err: err}
}

func encodeConsistency(c service.Consistency, wait time.Duration) *pb.Consistency {
	out := &pb.Consistency{WaitMicros: uint64(wait.Microseconds())}
	switch {
	case c.Linearizable:
		out.Level = &pb.Consistency_Linearizable{Linearizable: true}
	case c.After != host.Token{}:
		out.Level = &pb.Consistency_After{After: c.After.String()}
	case c.MaxLag > 0:
		out.Level = &pb.Consistency_MaxLagMicros{MaxLagMicros: uint64(c.MaxLag.Microseconds())}
	}
	return out
}

func micros(n uint64) time.Duration { return time.Duration(min(n, 1<<52)) * time.Microsecond }

func decodeConsistency(c *pb.Consistency, at *pb.Moment) (out service.Consistency, err error) {
	_, lagGiven := c.GetLevel().(*pb.Consistency_MaxLagMicros)
	out.MaxLag, out.Patience = micros(c.GetMaxLagMicros()), micros(c.GetWaitMicros())
	out.Linearizable = c.GetLinearizable() || (lagGiven && out.MaxLag == 0)
	if out.After, err = host.ParseToken(c.GetAfter()); err == nil {
		out.At, err = decodeMoment(at)
	}
	return out, err
}

func encodeEvent(e service.Event) *pb.WatchResponse {
	return &pb.WatchResponse{Token: e.Token.String(), Author: e.Author, Link: e.Link, Changes: each(e.Changes, func(c store.Committed) *pb.WatchResponse_Committed {
		return &pb.WatchResponse_Committed{Change: encodeChange(c.Change), Csn: c.CSN.String(), Uuid: c.UUID}
	})}
}

func decodeEvent(r *pb.WatchResponse) (e service.Event, err error) {
	if e.Token, err = host.ParseToken(r.GetToken()); err != nil {
		return e, err
	}
	e.Author, e.Link = r.GetAuthor(), r.GetLink()
	for _, c := range r.GetChanges() {
		csn, err := directory.ParseCSN(c.GetCsn())
		if err != nil {
			return e, err
		}
		e.Changes = append(e.Changes, store.Committed{Change: decodeChange(c.GetChange()), CSN: csn, UUID: c.GetUuid()})
	}
	return e, nil
}
