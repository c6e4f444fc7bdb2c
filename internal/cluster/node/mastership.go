package node

import (
	"context"
	"errors"
	"time"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// maxUnapplied bounds the records that a master has ordered but not applied, and
// with them its overlay and whatever a rollback must save.
const maxUnapplied = 2 << 20

var (
	// ErrNotMaster says that nothing was written, and that the master should be asked.
	ErrNotMaster = core.ErrNotMaster
	// ErrLevel says that nothing was written, since not every member can read it.
	ErrLevel = core.ErrLevel
	// ErrUnknown says that a record was appended, and may or may not become durable.
	ErrUnknown = errors.New("the outcome is unknown")
)

// Ack is what a writer waits for.
type Ack uint8

// The acknowledgement levels.
const (
	AckMajority Ack = iota
	AckNone
	AckLocal
	AckAll
)

// Mastership is one term of this node as master.
type Mastership struct {
	node  *Node
	term  vlsn.Term
	start vlsn.VLSN
	ended chan struct{}

	// These stop rising when the mastership ends, so they speak only of its own records.
	synced, durable, all watermark[vlsn.VLSN]
	round                watermark[stream.Round]
}

// Role is who a node takes for master.
type Role struct {
	Term vlsn.Term
	// Master is the zero Peer while the node hears from none.
	Master   stream.Peer
	IsMaster bool
	// Mastership is set while this node is master, and is not handing over.
	Mastership *Mastership
}

// Role returns the node's role, and a channel that is closed when it changes.
func (n *Node) Role() (Role, <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.role, n.roleChanged
}

func (n *Node) mirrorRole() {
	progress, master := n.core.Progress()
	if n.mastership != nil && (!master || n.mastership.term != progress.Term) {
		close(n.mastership.ended)
		n.mastership = nil
	}
	role := Role{Term: n.core.Term(), Master: n.core.Master(), IsMaster: master}
	if master {
		if n.mastership == nil {
			n.history.counts.Masterships++
			n.mastership = &Mastership{node: n, term: progress.Term, start: progress.Start, ended: make(chan struct{})}
		}
		n.mastership.synced.raise(n.disk().log.Synced())
		n.mastership.durable.raise(progress.Durable)
		n.mastership.all.raise(progress.All)
		n.mastership.round.raise(progress.Round)
		if !progress.HandingOver {
			role.Mastership = n.mastership
		}
	}
	if role != n.role {
		close(n.roleChanged)
		n.role, n.roleChanged = role, make(chan struct{})
	}
}

// Term returns the mastership's term.
func (r *Mastership) Term() vlsn.Term { return r.term }

// Ended is closed when the node stops being master.
func (r *Mastership) Ended() <-chan struct{} { return r.ended }

// Over reports whether Ended is closed.
func (r *Mastership) Over() bool {
	select {
	case <-r.ended:
		return true
	default:
		return false
	}
}

// Admit waits until the master can judge a write: all earlier terms are applied,
// and there is room for another record.
func (r *Mastership) Admit(ctx context.Context) error {
	applied := &r.node.applier.applied
	// A caller that has given up may have been told something else since, through another member.
	for next := r.start; applied.wait(ctx, r.ended, next) && ctx.Err() == nil; {
		at := applied.load()
		if size, inMemory := r.node.disk().log.SizeAfter(at); inMemory && size < maxUnapplied {
			return nil
		}
		next = at + 1
	}
	return ErrNotMaster
}

// ApplicationLevel returns the level that the application is at, or ErrLevel if that is lower than needed.
func (r *Mastership) ApplicationLevel(needed stream.Level) (stream.Level, error) {
	r.node.mu.Lock()
	defer r.node.mu.Unlock()
	return r.node.core.ApplicationLevel(needed)
}

// Append orders a transaction that programs from the given level on can read. It refuses
// with ErrLevel, ErrDiskFull, ErrWitnessFull or ErrNotMaster.
func (r *Mastership) Append(level stream.Level, payload []byte) (vlsn.Position, error) {
	return r.append(level, payload, 0)
}

// runBytes is how much of a run of transactions shares a sync and a message.
const runBytes = 256 << 10

// AppendInRun is Append for a transaction that the next follows at once. It may
// be neither synced nor sent until then, so the run must end with EndRun.
func (r *Mastership) AppendInRun(level stream.Level, payload []byte) (vlsn.Position, error) {
	return r.append(level, payload, runBytes)
}

// EndRun lets all that has been appended go on its way.
func (r *Mastership) EndRun() { r.node.step(func(time.Duration) {}) }

// append wakes nobody while less than holdBack awaits a sync.
func (r *Mastership) append(level stream.Level, payload []byte, holdBack int64) (at vlsn.Position, err error) {
	n := r.node
	fits := n.space.claim(n.ctx, r.ended, len(payload), 1)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.stepLocked(func(time.Duration) {
		if err = n.checkRoom(fits, payload); err == nil {
			at, err = n.core.Propose(r.term, level, payload)
		}
	})
	if err != nil || holdBack == 0 || n.disk().log.Unsynced() >= holdBack {
		n.wake()
	}
	return at, err
}

// Wait waits for a record of this master's log to reach an acknowledgement level.
// At AckMajority and above the record is then applied here, too.
func (r *Mastership) Wait(ctx context.Context, v vlsn.VLSN, ack Ack) error {
	applied, reached := &r.node.applier.applied, true
	switch ack {
	case AckNone:
	case AckLocal:
		reached = r.synced.wait(ctx, r.ended, v)
	case AckMajority, AckAll:
		// Once the mastership is over, the store may reach v with another master's record.
		applied.wait(ctx, r.ended, v)
		reached = r.durable.load() >= v && applied.wait(ctx, r.node.ctx.Done(), v) && (ack != AckAll || r.all.wait(ctx, r.ended, v))
	}
	if !reached {
		return ErrUnknown
	}
	return nil
}

// Confirm proves that this node was still master after the call began. It returns
// a VLSN that covers every write acknowledged before then.
func (r *Mastership) Confirm(ctx context.Context) (v vlsn.VLSN, err error) {
	if r.durable.wait(ctx, r.ended, r.start) {
		var round stream.Round
		r.node.step(func(time.Duration) { round, v, err = r.node.core.Confirm(r.term) })
		if err == nil && r.round.wait(ctx, r.ended, round) {
			return v, nil
		}
	}
	return 0, ErrNotMaster
}
