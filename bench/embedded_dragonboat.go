package main

import (
	"context"
	"io"
	"time"

	"github.com/lni/dragonboat/v4"
	"github.com/lni/dragonboat/v4/client"
	"github.com/lni/dragonboat/v4/config"
	"github.com/lni/dragonboat/v4/logger"
	"github.com/lni/dragonboat/v4/statemachine"

	"github.com/repnode/repnode/internal/server/benchmark"
)

const shard = 1

// dragonboatMember is one shard of dragonboat, with the same trivial application as our engine.
type dragonboatMember struct {
	tally
	host    *dragonboat.NodeHost
	session *client.Session
	replica uint64
}

// openDragonboat takes the quickest ways that dragonboat offers: no sessions, so that a repeated
// write would apply twice; a state machine that takes batches; and no snapshots.
func openDragonboat(_ context.Context, p part) (_ embedded, err error) {
	for _, name := range []string{"raft", "rsm", "transport", "dragonboat", "logdb", "config", "raftpb", "utils"} {
		logger.GetLogger(name).SetLevel(logger.WARNING)
	}
	m := &dragonboatMember{replica: uint64(p.Index + 1)}
	if m.host, err = dragonboat.NewNodeHost(config.NodeHostConfig{NodeHostDir: p.Dir, RaftAddress: p.Peers[p.Index], RTTMillisecond: 100}); err != nil {
		return nil, err
	}
	members := map[uint64]dragonboat.Target{}
	for i, address := range p.Peers {
		members[uint64(i+1)] = address
	}
	m.session = m.host.GetNoOPSession(shard)
	create := func(uint64, uint64) statemachine.IConcurrentStateMachine { return dragonboatMachine{&m.tally} }
	return m, m.host.StartConcurrentReplica(members, false, create, config.Config{ShardID: shard, ReplicaID: m.replica, ElectionRTT: 10, HeartbeatRTT: 1, CheckQuorum: true})
}

func (m *dragonboatMember) leads(context.Context) bool {
	leader, _, known, err := m.host.GetLeaderID(shard)
	return err == nil && known && leader == m.replica
}

// write spares dragonboat the context with a deadline that SyncPropose needs.
func (m *dragonboatMember) write(_ context.Context, n uint32) error {
	request, err := m.host.Propose(m.session, benchmark.Filler(n, benchmark.WriteSize), 30*time.Second)
	if err != nil {
		return err
	}
	defer request.Release()
	if result := <-request.AppliedC(); !result.Completed() {
		return dragonboat.ErrAborted
	}
	return nil
}

type dragonboatMachine struct{ tally *tally }

func (m dragonboatMachine) Update(entries []statemachine.Entry) ([]statemachine.Entry, error) {
	for _, entry := range entries {
		m.tally.add(entry.Cmd)
	}
	return entries, nil
}

func (dragonboatMachine) Lookup(any) (any, error)       { return nil, statemachine.ErrNotImplemented }
func (dragonboatMachine) PrepareSnapshot() (any, error) { return nil, errNoSnapshots }
func (dragonboatMachine) Close() error                  { return nil }

func (dragonboatMachine) SaveSnapshot(any, io.Writer, statemachine.ISnapshotFileCollection, <-chan struct{}) error {
	return errNoSnapshots
}

func (dragonboatMachine) RecoverFromSnapshot(io.Reader, []statemachine.SnapshotFile, <-chan struct{}) error {
	return errNoSnapshots
}
