package load

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
)

const (
	// A batch starts small and grows while the group keeps up, because one that is full
	// of cleartext passwords takes far longer than one without.
	firstBatch, largestBatch = 16, 8192
	batchTime                = 250 * time.Millisecond
	batchBytes               = 2 << 20
	// batchPasswords keeps the hashing of one batch well within a timeout.
	batchPasswords = 32
)

// Writer is a group that takes batches.
type Writer interface {
	Write(context.Context, service.Batch) ([]service.Outcome, error)
	// Await returns once the token's transaction is durable, or says why it will not be.
	Await(context.Context, host.Token) error
}

// Options say how to apply a file.
type Options struct {
	Ack node.Ack
	// Atomic makes the whole file one transaction.
	Atomic bool
	// Refused, if set, hears of each refusal, and the load goes on.
	Refused func(error)
	// Progress, if set, hears how many changes have been tried.
	Progress func(tried int)
}

// Result says what a load did, also when it failed.
type Result struct {
	Applied, Refused int
	// Token is that of the last transaction.
	Token host.Token
}

// sender groups records into batches.
type sender struct {
	Options
	to     Writer
	name   string
	result Result
	// config goes with the one transaction of an atomic load.
	config *pb.ConfigChange

	pending          []ldif.Record
	bytes, passwords int
	limit            int
}

// Apply sends the file's changes, without the attributes that the schema lacks. A plan
// can be applied once.
func (p *Plan) Apply(ctx context.Context, to Writer, options Options) (Result, error) {
	s := &sender{Options: options, to: to, name: p.file.options.Name, limit: firstBatch}
	if err := s.define(ctx, p.FromSlapd); err != nil {
		return Result{}, err
	}
	err := p.inOrder(func(record ldif.Record) error {
		record.Change = p.withoutUnknown(record.Change)
		for attribute := range attributes(record.Change) {
			if password.NeedsHash(p.schema, attribute) {
				s.passwords++
			}
		}
		return s.add(ctx, record, sizeOf(record.Change))
	})
	if err == nil {
		err = s.flush(ctx)
	}
	return s.result, err
}

func (s *sender) add(ctx context.Context, record ldif.Record, size int) error {
	if s.Atomic && s.bytes+size > directory.MaxTransactionSize {
		return fmt.Errorf("%s:%d: with --atomic the file is one transaction, and passes the limit of %d MiB here; nothing was applied", s.name, record.Line, directory.MaxTransactionSize>>20)
	}
	if !s.Atomic && (len(s.pending) >= s.limit || s.bytes+size > batchBytes || s.passwords > batchPasswords) {
		if err := s.flush(ctx); err != nil {
			return err
		}
	}
	s.pending, s.bytes = append(s.pending, record), s.bytes+size
	return nil
}

func (s *sender) flush(ctx context.Context) error {
	if len(s.pending) == 0 {
		return nil
	}
	batch := service.Batch{Ack: s.Ack, Import: true, KeepGoing: s.Refused != nil}
	for i, record := range s.pending {
		if i == 0 || !s.Atomic {
			batch.Transactions = append(batch.Transactions, service.Transaction{Config: s.config})
		}
		last := &batch.Transactions[len(batch.Transactions)-1]
		last.Changes = append(last.Changes, record.Change)
	}
	began := time.Now()
	outcomes, err := s.to.Write(ctx, batch)
	if errors.Is(err, host.ErrUnknownOutcome) {
		return s.inDoubt(0, err)
	} else if err != nil {
		return fmt.Errorf("%s:%d: %w; %s applied before this line", s.name, s.pending[0].Line, err, Changes(s.result.Applied))
	}
	if time.Since(began) < batchTime {
		s.limit = min(4*s.limit, largestBatch)
	} else {
		s.limit = max(s.limit/2, firstBatch)
	}
	for i, outcome := range outcomes {
		if errors.Is(outcome.Err, host.ErrUnknownOutcome) {
			return s.inDoubt(i, outcome.Err)
		}
		// Below a majority, a failover can take earlier changes with it, and the last
		// token would still be good.
		if last := s.result.Token; outcome.Err == nil && last.Term != 0 && last.Term != outcome.Token.Term && (s.Ack == node.AckNone || s.Ack == node.AckLocal) {
			if err := s.to.Await(ctx, last); err != nil {
				return fmt.Errorf("%s:%d: the master changed, and some changes before this line are lost (%w); apply the file again with --continue", s.name, s.pending[i].Line, err)
			}
		}
		if err := s.count(i, len(batch.Transactions[i].Changes), outcome); err != nil {
			return err
		}
	}
	if s.Progress != nil {
		s.Progress(s.result.Applied + s.result.Refused)
	}
	s.pending, s.bytes, s.passwords = s.pending[:0], 0, 0
	return nil
}

func (s *sender) inDoubt(from int, err error) error {
	return fmt.Errorf("%s:%d: %w; %s applied before this line, and %s from it on in doubt",
		s.name, s.pending[from].Line, err, Changes(s.result.Applied), Changes(len(s.pending)-from))
}

func (s *sender) count(i, changes int, outcome service.Outcome) error {
	if outcome.Err == nil {
		s.result.Applied, s.result.Token = s.result.Applied+changes, outcome.Token
		return nil
	}
	if blamed, is := errors.AsType[*store.ChangeError](outcome.Err); is && s.Atomic && blamed.Index < len(s.pending) {
		i = blamed.Index
	}
	s.result.Refused += changes
	err := fmt.Errorf("%s:%d: %w", s.name, s.pending[i].Line, outcome.Err)
	switch {
	case s.Atomic:
		return fmt.Errorf("%w (nothing was applied)", err)
	case s.Refused == nil:
		return fmt.Errorf("%w (%s applied; --continue skips failures)", err, Changes(s.result.Applied))
	}
	s.Refused(err)
	return nil
}

// Changes returns "1 change" or "n changes".
func Changes(n int) string {
	if n == 1 {
		return "1 change"
	}
	return fmt.Sprintf("%d changes", n)
}
