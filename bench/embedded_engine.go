package main

import (
	"context"
	"encoding/json"
	"io"
	"slices"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/engine"
	"github.com/repnode/repnode/internal/server/benchmark"
)

// engineMember is package engine as any program uses it, with its defaults: snapshots are on.
type engineMember struct {
	tally
	node *engine.Node
	name string
}

func openEngine(ctx context.Context, p part) (_ embedded, err error) {
	m := &engineMember{name: memberName(p.Index)}
	m.node, err = engine.Open(ctx, engine.Config{
		Dir: p.Dir, Name: m.name, Listen: p.Peers[p.Index], Peers: p.Peers, Secret: p.Secret, Machine: engineMachine{&m.tally}, Logger: hclog.Default(),
	})
	return m, err
}

func (m *engineMember) leads(ctx context.Context) bool {
	status, err := m.node.Status(ctx)
	return err == nil && status.Master == m.name && len(status.Nodes) == groupSize &&
		!slices.ContainsFunc(status.Nodes, func(n engine.NodeStatus) bool { return n.Role != "voter" })
}

func (m *engineMember) write(ctx context.Context, n uint32) error {
	_, err := m.node.Propose(ctx, benchmark.Filler(n, benchmark.WriteSize))
	return err
}

type engineMachine struct{ tally *tally }

func (m engineMachine) Apply(command engine.Command) ([]byte, error) {
	m.tally.add(command.Data)
	return nil, nil
}

func (m engineMachine) Snapshot() func(io.Writer) error {
	captured := m.tally.digest
	return func(w io.Writer) error { return json.NewEncoder(w).Encode(captured) }
}

func (m engineMachine) Restore(r io.Reader) error {
	m.tally.mu.Lock()
	defer m.tally.mu.Unlock()
	return json.NewDecoder(r).Decode(&m.tally.digest)
}
