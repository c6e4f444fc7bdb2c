package service

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// Transaction is a list of changes, or a change of settings, that applies whole or not at all.
type Transaction struct {
	// ID is made up by the member reached, if it is zero.
	ID      receipts.ID
	Changes []directory.Change
	Config  *pb.ConfigChange
	// Resets says that the author may reset the passwords that the changes set, as the administrator always may.
	Resets bool
	// Relax is as in a store.Request.
	Relax bool
	// Password is what the caller knows of the one password that the changes set. It never leaves this member.
	Password *PasswordChange
	// Vetted and Logins are as in a store.Request.
	Vetted []*pb.EntryVersion
	Logins []*pb.LoginReport
	// Reversal is set for a part of an undo.
	Reversal *pb.Reversal
	// Forget lists the UUIDs of entries whose past is to be erased.
	Forget [][]byte
}

// Batch is transactions that run in order, without waiting for each other's syncs.
type Batch struct {
	Transactions []Transaction
	Ack          node.Ack
	// KeepGoing tries the rest after a refusal.
	KeepGoing bool
	// Import keeps the UUIDs, authors and timestamps that added entries carry.
	Import bool
	// Author is the DN to record; by default the administrator's.
	Author string
	// Origin says where the request came from, for the history.
	Origin string
	// InDoubtSince is set if an earlier attempt may have taken effect. It is a VLSN that was
	// applied before that attempt, or 0 if the caller knows none.
	InDoubtSince *vlsn.VLSN
}

// After returns the batch for the attempt that follows one which ended with err.
// applied is a VLSN from before the first attempt, or 0.
func (b Batch) After(err error, applied vlsn.VLSN) Batch {
	b.InDoubtSince = host.DoubtSince(b.InDoubtSince, err, applied)
	return b
}

// Outcome is a transaction's commit token, or its refusal.
type Outcome struct {
	Token host.Token
	Err   error
}

// Write runs a batch on the master, and returns an outcome for each transaction that
// was tried. It waits for a master until ctx ends. What a majority has acknowledged
// is readable on this member when Write returns.
func (s *Service) Write(ctx context.Context, batch Batch) ([]Outcome, error) {
	if bound, err := s.boundByPolicy(ctx, batch); err != nil {
		return nil, err
	} else if bound {
		return s.writeVetted(ctx, batch)
	}
	return s.write(ctx, batch)
}

func (s *Service) write(ctx context.Context, batch Batch) (outcomes []Outcome, err error) {
	if batch, err = s.ready(ctx, batch, false); err != nil {
		return nil, err
	}
	applied := s.node.Applied()
	err = s.OnMaster(ctx, func(mastership *node.Mastership) (err error) {
		outcomes, err = s.writeAsMaster(ctx, mastership, batch)
		batch = batch.After(err, applied)
		return err
	}, func(ctx context.Context, master host.Remote) (err error) {
		if err := CheckLevel(ctx, batch, master.LocalStatus); err != nil {
			return err
		}
		outcomes, err = s.forward(ctx, master, batch)
		batch = batch.After(err, applied)
		return err
	})
	if err != nil {
		return outcomes, err
	}
	var last host.Token
	for _, outcome := range outcomes {
		last.VLSN = max(last.VLSN, outcome.Token.VLSN)
	}
	s.AwaitOwnWrite(ctx, last.VLSN, batch.Ack)
	return outcomes, nil
}

// WriteDirect is Write for a batch that another member has forwarded.
func (s *Service) WriteDirect(ctx context.Context, batch Batch) ([]Outcome, error) {
	role, _ := s.node.Role()
	if role.Mastership == nil {
		return nil, node.ErrNotMaster
	}
	batch, err := s.ready(ctx, batch, true)
	if err != nil {
		return nil, err
	}
	// The member that forwarded it answers only once it has applied it.
	defer s.node.Publish()
	return s.writeAsMaster(ctx, role.Mastership, batch)
}

// ready does the work that must happen only once, and need not happen on the master:
// it gives each transaction an ID, and hashes cleartext passwords.
func (s *Service) ready(ctx context.Context, batch Batch, forwarded bool) (Batch, error) {
	view, err := s.viewForWrite(ctx, Consistency{})
	if err != nil {
		return Batch{}, err
	}
	administrator, hashes, schema := view.Catalog().Administrator(), view.HashCleartext(), view.Schema()
	view.Close()
	if batch.Author == "" {
		batch.Author = administrator
	}
	batch.Transactions = slices.Clone(batch.Transactions)
	for i := range batch.Transactions {
		t := &batch.Transactions[i]
		if t.ID == (receipts.ID{}) {
			t.ID = receipts.NewID()
		}
		if rules := t.Config.GetAccess(); rules != "" {
			if _, err := access.Parse(schema, rules); err != nil {
				return Batch{}, &directory.Error{Code: directory.ErrInvalidSyntax, Message: err.Error()}
			}
		}
		if t.Reversal != nil {
			continue // Its passwords are as they were stored.
		}
		if !forwarded {
			s.warnOfUnusable(schema, t.Changes)
		}
		if hashes {
			if t.Changes, err = password.HashChanges(ctx, schema, t.Changes); err != nil {
				return Batch{}, fmt.Errorf("hash a password: %w", err)
			}
		}
	}
	return batch, nil
}

// viewForWrite is View, with the errors of a write that has not been tried.
func (s *Service) viewForWrite(ctx context.Context, c Consistency) (*store.View, error) {
	view, err := s.View(ctx, c)
	switch {
	case errors.Is(err, node.ErrWitness):
		return nil, host.Worded(host.ErrNoMaster, node.ErrWitness)
	case errors.Is(err, node.ErrRepairing):
		return nil, fmt.Errorf("%w: %w", host.ErrNoMaster, node.ErrRepairing)
	case errors.Is(err, host.ErrBehind) && c.Linearizable:
		return nil, fmt.Errorf("%w (%w)", host.ErrNoMaster, ctx.Err())
	case errors.Is(err, host.ErrBehind):
		return nil, fmt.Errorf("%w: this node has not received the cluster's settings yet", host.ErrNoMaster)
	}
	return view, err
}

// Apply is Write for one transaction, with its refusal as the error.
func (s *Service) Apply(ctx context.Context, t Transaction, options Batch) (host.Token, error) {
	options.Transactions = []Transaction{t}
	return Single(s.Write(ctx, options))
}

// Single returns the outcome of a batch of one transaction.
func Single(outcomes []Outcome, err error) (host.Token, error) {
	if err != nil {
		return host.Token{}, err
	}
	if len(outcomes) != 1 {
		return host.Token{}, errors.New("the master did not report one outcome for one transaction")
	}
	return outcomes[0].Token, outcomes[0].Err
}
