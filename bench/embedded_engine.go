package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/server/benchmark"
	"github.com/repnode/repnode/vlsn"
)

// genesis founds the engine's group. It is no write of the benchmark.
const genesis = "genesis"

// engine is our log, elections and replication, with no directory on top.
type engine struct {
	tally
	node *node.Node
}

func openEngine(ctx context.Context, p part) (embedded, error) {
	tls, err := secret.Secrets{p.Secret}.TLS()
	if err != nil {
		return nil, err
	}
	listener, err := transport.Bind(p.Peers[p.Index])
	if err != nil {
		return nil, err
	}
	e := &engine{}
	config := node.Config{
		Dir: p.Dir, Name: memberName(p.Index), Address: p.Peers[p.Index], Endpoint: transport.Listen(listener, tls, nil),
		Machine: &tallyStore{tally: &e.tally}, Logger: hclog.Default(), Timeout: time.Second, KeepLog: 1 << 30,
	}
	if p.Index == 0 {
		config.Genesis = func() ([]byte, error) { return []byte(genesis), nil }
	} else {
		config.Join = p.Peers[:1]
	}
	if e.node, err = node.Open(ctx, config); err != nil {
		return nil, err
	}
	e.node.Start()
	return e, nil
}

func (e *engine) leads(context.Context) bool {
	status := e.node.Status()
	return status.Mastership != nil && len(status.Members.Voters()) == groupSize
}

func (e *engine) write(ctx context.Context, n uint32) error {
	role, _ := e.node.Role()
	if role.Mastership == nil {
		return node.ErrNotMaster
	}
	if err := role.Mastership.Admit(ctx); err != nil {
		return err
	}
	at, err := role.Mastership.Append(1, benchmark.Filler(n, benchmark.WriteSize))
	if err != nil {
		return err
	}
	return role.Mastership.Wait(ctx, at.VLSN, node.AckMajority)
}

// tallyStore is a node.Machine and its node.Store. It lives in memory, as raft's state
// does. Having flushed nothing, it keeps the log whole, so nobody needs a checkpoint.
type tallyStore struct {
	tally      *tally
	mu         sync.Mutex
	at         vlsn.Position
	membership []byte
}

func (s *tallyStore) Open(vfs.FS, string, func(error)) (node.Store, error) { return s, nil }
func (*tallyStore) Check(vfs.FS, string) error                             { return nil }
func (*tallyStore) Scan(vfs.FS) error                                      { return nil }
func (*tallyStore) Readable([]byte) error                                  { return nil }
func (*tallyStore) Frees([]byte) bool                                      { return false }
func (*tallyStore) Size() int64                                            { return 0 }
func (*tallyStore) Compact(context.Context) error                          { return nil }
func (*tallyStore) HoldGrowth(bool)                                        {}
func (*tallyStore) Flush() error                                           { return nil }
func (*tallyStore) Flushed() vlsn.VLSN                                     { return 0 }
func (*tallyStore) Close() error                                           { return nil }

func (*tallyStore) Describe(w io.Writer, transaction vlsn.Record) error {
	_, err := fmt.Fprintf(w, "%s\n", transaction.Payload)
	return err
}

func (*tallyStore) Checkpoint(string) (vlsn.Position, []byte, error) {
	return vlsn.Position{}, nil, errors.New("a store in memory has no checkpoint")
}

func (s *tallyStore) Apply(records []vlsn.Record) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, record := range records {
		if s.at = record.Position; record.Kind == vlsn.Membership {
			s.membership = record.Payload
		} else if record.Kind == vlsn.Transaction && string(record.Payload) != genesis {
			s.tally.add(record.Payload)
		}
	}
	return nil
}

func (s *tallyStore) Applied() vlsn.Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.at
}

func (s *tallyStore) Membership() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.membership
}
