package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/restore"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

var (
	// ErrWitness refuses what needs a store.
	ErrWitness = errors.New("this node is a witness, and has no data")
	// ErrWitnessFull says that nothing was written, since a witness that is needed has reached its cap.
	ErrWitnessFull = core.ErrWitnessFull
)

// Witness reports whether the node is one.
func (n *Node) Witness() bool { return n.config.Witness }

// noStore is a witness's store. It is always as far as a real one could be.
type noStore struct{ log *vlsn.Log }

func (s noStore) Applied() vlsn.Position {
	at, _ := s.log.At(s.Flushed()) // Whoever reads the record itself reports damage.
	return at
}

func (s noStore) Flushed() vlsn.VLSN                { return min(s.log.Durable(), s.log.Synced()) }
func (s noStore) Membership() []byte                { return s.log.MembershipAt(s.Flushed()) }
func (noStore) Apply([]vlsn.Record) error           { return nil }
func (noStore) TermAt(vlsn.VLSN) (vlsn.Term, error) { return 0, ErrWitness }
func (noStore) Receipt([16]byte) (vlsn.VLSN, bool)  { return 0, false }
func (noStore) Flush() error                        { return nil }
func (noStore) Scan(vfs.FS) error                   { return nil }
func (noStore) Size() int64                         { return 0 }
func (noStore) Compact(context.Context) error       { return nil }
func (noStore) HoldGrowth(bool)                     {}
func (noStore) Close() error                        { return nil }

func (noStore) Checkpoint(string) (vlsn.Position, []byte, error) {
	return vlsn.Position{}, nil, ErrWitness
}

// skipAhead is a witness's restore: it starts its log afresh where the master says.
func (n *Node) skipAhead(d *disk, response stream.RestoreResponse) {
	members, err := membership.Decode(response.Membership)
	n.step(func(now time.Duration) {
		if err != nil || members.Group != n.core.Group || response.Base.VLSN < d.log.Durable() {
			n.core.AbandonRestore(now, fmt.Errorf("%w: the master names no record to skip to", stream.ErrProtocol))
			return
		}
		n.core.Install(now, response.Base.Term, func() error {
			n.history.counts.Restores++
			return d.log.Reset(response.Base, response.Membership, d.identity.Encode())
		})
	})
}

// spare returns the last record that a witness may drop.
func (n *Node) spare() vlsn.VLSN {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.core.Spare()
}

// emptyCopy is what a damaged witness starts again from. It has no store that a peer could replace.
func (n *Node) emptyCopy(ctx context.Context, r *remains) (restore.Point, error) {
	for giveUp := time.Now().Add(repairTimeouts * n.config.Timeout); r.members.Group == (stream.GroupID{}); {
		addresses := n.seeds(r.addresses...)
		if len(addresses) == 0 {
			return restore.Point{}, errors.New("it knows of none")
		}
		if _, err := n.healthyPeers(ctx, addresses, r); err != nil && (time.Now().After(giveUp) || !sleep(ctx, n.config.Timeout/10)) {
			return restore.Point{}, err
		}
	}
	return restore.Point{Position: vlsn.Origin(r.members.Group), Membership: r.members.Encode()}, nil
}
