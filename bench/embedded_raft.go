package main

import (
	"context"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"

	"github.com/repnode/repnode/internal/server/benchmark"
)

// raftMember is hashicorp/raft with the same trivial application as our engine.
type raftMember struct {
	tally
	raft *raft.Raft
}

// openRaft turns on what makes raft quicker at no cost in safety: the largest
// batches, a cache for the log's tail, and a freelist that is not written out.
func openRaft(_ context.Context, p part) (embedded, error) {
	if err := os.MkdirAll(p.Dir, 0o700); err != nil {
		return nil, err
	}
	config := raft.DefaultConfig()
	config.LocalID, config.LogLevel = raft.ServerID(memberName(p.Index)), "warn"
	config.BatchApplyCh, config.MaxAppendEntries = true, 1024
	// Neither side trims its log during a run.
	config.SnapshotThreshold = math.MaxUint64
	store, err := raftboltdb.New(raftboltdb.Options{
		Path: filepath.Join(p.Dir, "raft.db"), MsgpackUseNewTimeFormat: true,
		BoltOptions: &bbolt.Options{NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, InitialMmapSize: 1 << 30},
	})
	if err != nil {
		return nil, err
	}
	log, err := raft.NewLogCache(4096, store)
	if err != nil {
		return nil, err
	}
	network, err := raft.NewTCPTransportWithConfig(p.Peers[p.Index], nil, &raft.NetworkTransportConfig{MaxPool: 3, Timeout: 10 * time.Second, MsgpackUseNewTimeFormat: true})
	if err != nil {
		return nil, err
	}
	m := &raftMember{}
	if m.raft, err = raft.NewRaft(config, raftMachine{&m.tally}, log, store, raft.NewDiscardSnapshotStore(), network); err != nil || p.Index > 0 {
		return m, err
	}
	var members raft.Configuration
	for i, address := range p.Peers {
		members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(memberName(i)), Address: raft.ServerAddress(address)})
	}
	return m, m.raft.BootstrapCluster(members).Error()
}

func (m *raftMember) leads(context.Context) bool { return m.raft.State() == raft.Leader }

func (m *raftMember) write(_ context.Context, n uint32) error {
	return m.raft.Apply(benchmark.Filler(n, benchmark.WriteSize), 0).Error()
}

// raftMachine is a raft.BatchingFSM.
type raftMachine struct{ tally *tally }

var errNoSnapshots = errors.New("snapshots are off")

func (raftMachine) Snapshot() (raft.FSMSnapshot, error) { return nil, errNoSnapshots }
func (raftMachine) Restore(io.ReadCloser) error         { return errNoSnapshots }

func (m raftMachine) Apply(entry *raft.Log) any {
	if entry.Type == raft.LogCommand {
		m.tally.add(entry.Data)
	}
	return nil
}

func (m raftMachine) ApplyBatch(entries []*raft.Log) []any {
	for _, entry := range entries {
		m.Apply(entry)
	}
	return make([]any, len(entries))
}
