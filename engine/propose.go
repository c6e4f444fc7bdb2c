package engine

import (
	"context"
	"crypto/sha256"
	"fmt"
	"math"

	"github.com/repnode/repnode/internal/cluster/application"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Token names one command of one cluster. It is plain text, which can be stored, or handed to another node: see Node.Await.
type Token string

// Ack is what a proposal waits for.
type Ack uint8

// The acknowledgement levels. Below AckMajority a command is not applied yet, so there is no
// result, and a failover may roll it back: see Config.OnRollback.
const (
	// AckMajority waits until a majority of the voters has synced the command. It is the default.
	AckMajority = Ack(node.AckMajority)
	// AckNone waits only until the master has ordered it.
	AckNone = Ack(node.AckNone)
	// AckLocal waits for the master's disk.
	AckLocal = Ack(node.AckLocal)
	// AckAll waits for every voter's disk.
	AckAll = Ack(node.AckAll)
)

// Option changes how Propose works.
type Option func(*options)

type options struct{ application.Proposal }

// WithAck chooses what to wait for.
func WithAck(ack Ack) Option { return func(o *options) { o.Ack = node.Ack(ack) } }

// WithLevel refuses the command with ErrLevel unless every node has reached that Config.Level.
func WithLevel(level int) Option {
	return func(o *options) { o.Level = stream.Level(min(max(level, 0), math.MaxInt32)) }
}

// WithRequestID makes a command safe to repeat, on any node: if one with this ID is among the cluster's
// last 250,000, Propose returns its result and changes nothing. The ID "" is none.
func WithRequestID(id string) Option {
	return func(o *options) {
		var logged []byte
		var since vlsn.VLSN
		if _, err := fmt.Sscanf(id, loggedRequest, &logged, &since); err == nil && len(logged) == len(o.ID) && id == fmt.Sprintf(loggedRequest, logged, since) {
			o.ID, o.InDoubtSince = receipts.ID(logged), &since
		} else if sum := sha256.Sum256([]byte(id)); id != "" {
			o.ID = receipts.ID(sum[:])
		}
	}
}

// loggedRequest is what Command.RequestID returns: the ID in the log, and a VLSN from before it.
const loggedRequest = "repnode-request-%x-%d"

// Result is what has come of a command.
type Result struct {
	// Value is what Apply has returned.
	Value []byte
	Token Token
}

// Propose has every node apply a command of up to 64 MiB. Any node takes it, and has applied it when
// Propose returns, unless ctx ends just then. A failover meanwhile delays it, and applies it once.
func (n *Node) Propose(ctx context.Context, command []byte, with ...Option) (Result, error) {
	proposal := application.Proposal{Data: command}
	if len(with) > 0 {
		o := options{proposal}
		for _, option := range with {
			option(&o)
		}
		proposal = o.Proposal
	}
	switch {
	case proposal.Ack > node.AckAll:
		return Result{}, fmt.Errorf("unknown acknowledgement level %d", proposal.Ack)
	case len(command) > application.MaxCommand:
		return Result{}, fmt.Errorf("the command has %d bytes, over the limit of 64 MiB", len(command))
	case proposal.ID == (receipts.ID{}):
		proposal.ID = receipts.NewID()
	}
	token, value, err := n.proposer.Run(ctx, proposal)
	return Result{Value: value, Token: Token(token.String())}, err
}

// Level returns the application's level that every node has reached, as far as this one knows.
func (n *Node) Level() int { return max(int(n.proposer.Level()), 1) }
