package application

import (
	"bytes"
	"context"
	"errors"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/receipts"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

var (
	// ErrResultLost says that a command has been applied, by an earlier attempt whose result is no longer known.
	ErrResultLost = errors.New("the command has been applied once, but its result is no longer known")
	// ErrNoRoom says that nothing was written, since a disk is full or a witness has reached its cap.
	ErrNoRoom = errors.New("there is no room for the command")
)

var codec = host.Codec{
	{Err: node.ErrLevel, Wire: pb.Error_KIND_LEVEL, Code: codes.FailedPrecondition},
	{Err: ErrNoRoom, Wire: pb.Error_KIND_NO_ROOM, Code: codes.ResourceExhausted},
}

// Proposal is a command on its way into the log.
type Proposal struct {
	ID   receipts.ID
	Data []byte
	// Level is the application's level that it needs.
	Level stream.Level
	Ack   node.Ack
	// InDoubtSince is set if an earlier attempt may have taken effect, as by host.DoubtSince.
	InDoubtSince *vlsn.VLSN
}

// outcome is what the master says of a proposal.
type outcome struct {
	term vlsn.Term
	result
	// forgotten is host.ErrForgotten. As an error it would be tried again.
	forgotten bool
}

// Proposer takes a node's proposals, and those that other nodes forward to it.
type Proposer struct {
	pb.UnimplementedCommandsServer
	host    *host.Host
	machine *Machine

	// mu lets one command at a time into the log.
	mu       sync.Mutex
	sequence *host.Sequence
	// level is the highest that a command of this sequence has needed.
	level stream.Level
}

// NewProposer serves a node that was opened with machine.
func NewProposer(h *host.Host, machine *Machine) *Proposer {
	return &Proposer{host: h, machine: machine}
}

// Level returns the application's level, as far as this node has applied the log.
func (p *Proposer) Level() stream.Level {
	if s := p.machine.loaded.Load(); s != nil {
		return s.level()
	}
	return p.host.Node().Status().Members.Application.Level
}

// Run has the master log a proposal, once, and waits for its acknowledgement. From a majority on, it returns the result too.
func (p *Proposer) Run(ctx context.Context, proposal Proposal) (host.Token, []byte, error) {
	h := p.host
	if err := h.Stopped(); err != nil {
		return host.Token{}, nil, err
	} else if h.Node().Witness() {
		return host.Token{}, nil, node.ErrWitness
	}
	var o outcome
	applied := h.Node().Applied()
	err := h.OnMaster(ctx, func(mastership *node.Mastership) (err error) {
		o, err = p.asMaster(ctx, mastership, proposal)
		proposal.InDoubtSince = host.DoubtSince(proposal.InDoubtSince, err, applied)
		return err
	}, func(ctx context.Context, master host.Remote) (err error) {
		o, err = forward(ctx, master, proposal)
		proposal.InDoubtSince = host.DoubtSince(proposal.InDoubtSince, err, applied)
		return err
	})
	if err != nil {
		return host.Token{}, nil, err
	} else if o.forgotten {
		return host.Token{}, nil, host.ErrForgotten
	}
	token := h.Token(vlsn.Position{VLSN: o.at, Term: o.term})
	if h.AwaitOwnWrite(ctx, o.at, proposal.Ack); o.lost && h.Node().Applied() >= o.at {
		o.result = p.machine.loaded.Load().resultAt(o.at)
	}
	if o.lost {
		return token, nil, ErrResultLost
	}
	return token, bytes.Clone(o.value), nil
}

func (p *Proposer) asMaster(ctx context.Context, mastership *node.Mastership, proposal Proposal) (o outcome, _ error) {
	if err := mastership.Admit(ctx); err != nil {
		return o, err
	}
	var slot result
	withResult := proposal.Ack == node.AckMajority || proposal.Ack == node.AckAll
	expected := withResult && p.machine.awaited.expect(proposal.ID, &slot)
	at, err := p.order(mastership, proposal)
	if err == nil && mastership.Wait(ctx, at.VLSN, proposal.Ack) != nil {
		err = host.ErrUnknownOutcome
	}
	if expected {
		p.machine.awaited.forget(proposal.ID)
	}
	switch {
	case errors.Is(err, host.ErrForgotten):
		return outcome{forgotten: true}, nil
	case errors.Is(err, node.ErrDiskFull) || errors.Is(err, node.ErrWitnessFull):
		return o, host.Worded(ErrNoRoom, err)
	case err != nil:
		return o, err
	case withResult && slot.at != at.VLSN:
		slot = p.machine.loaded.Load().resultAt(at.VLSN)
	}
	slot.at = at.VLSN
	return outcome{term: at.Term, result: slot}, nil
}

// order appends a proposal, unless an earlier attempt has.
func (p *Proposer) order(mastership *node.Mastership, proposal Proposal) (at vlsn.Position, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if mastership.Over() {
		return at, node.ErrNotMaster
	} else if !p.sequence.Serves(mastership) {
		p.sequence, p.level = p.host.NewSequence(mastership), 0
	}
	if at, err = p.sequence.Find(proposal.ID, proposal.InDoubtSince); err != nil || at.VLSN > 0 {
		return at, err
	}
	level := max(p.level, p.Level())
	if proposal.Level > level {
		if level, err = mastership.ApplicationLevel(proposal.Level); err != nil {
			return at, err
		}
	}
	if at, err = mastership.Append(1, encode(proposal.ID, level, proposal.Data)); err == nil {
		p.level = level
		p.sequence.Accept(proposal.ID, at.VLSN)
	}
	return at, err
}

func forward(ctx context.Context, master host.Remote, proposal Proposal) (o outcome, err error) {
	request := &pb.ProposeRequest{
		Group: master.Group[:], Id: proposal.ID[:], Command: proposal.Data, Level: uint32(proposal.Level), Ack: uint32(proposal.Ack), InDoubtSince: (*uint64)(proposal.InDoubtSince),
	}
	err = master.Call(codec.Decode, func(conn *grpc.ClientConn, option grpc.CallOption) error {
		answer, err := pb.NewCommandsClient(conn).Propose(ctx, request, option)
		o = outcome{vlsn.Term(answer.GetTerm()), result{vlsn.VLSN(answer.GetVlsn()), answer.GetResult(), answer.GetResultLost()}, answer.GetForgotten()}
		return err
	})
	return o, err
}

// Propose takes a proposal that another node has forwarded.
func (p *Proposer) Propose(ctx context.Context, request *pb.ProposeRequest) (*pb.ProposeResponse, error) {
	if len(request.GetId()) != len(receipts.ID{}) || request.GetAck() > uint32(node.AckAll) || len(request.GetCommand()) > MaxCommand {
		return nil, status.Error(codes.InvalidArgument, "the request has no ID of 16 bytes, an unknown acknowledgement level, or a command of over 64 MiB")
	}
	if err := p.host.CheckGroup(request.GetGroup()); err != nil {
		return nil, codec.Status(err)
	}
	role, _ := p.host.Node().Role()
	if role.Mastership == nil {
		return nil, codec.Status(node.ErrNotMaster)
	}
	ctx, cancel := host.Early(ctx)
	defer cancel()
	// The node that forwarded it answers only once it has applied it.
	defer p.host.Node().Publish()
	o, err := p.asMaster(ctx, role.Mastership, Proposal{
		ID: receipts.ID(request.GetId()), Data: request.GetCommand(), Level: stream.Level(request.GetLevel()), Ack: node.Ack(request.GetAck()),
		InDoubtSince: (*vlsn.VLSN)(request.InDoubtSince),
	})
	if len(o.value) > MaxCommand {
		o.value, o.lost = nil, true
	}
	return &pb.ProposeResponse{Term: uint64(o.term), Vlsn: uint64(o.at), Result: o.value, ResultLost: o.lost, Forgotten: o.forgotten}, codec.Status(err)
}
