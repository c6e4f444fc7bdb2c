package node

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/restore"
	"github.com/repnode/repnode/rollback"
	"github.com/repnode/repnode/vlsn"
)

// repairedLog describes the log that continues a staged copy. It saves or joins first, where that is needed.
func (n *Node) repairedLog(ctx context.Context, r remains, point restore.Point, tail core.Tail) (s newLog, err error) {
	s = newLog{identity: r.identity, base: point.Position, membership: point.Membership, vote: vlsn.Vote{Term: point.Term}}
	if r.log == nil {
		return s, n.rejoin(ctx, r, &s)
	}
	s.identity.Store = 1
	s.identity.MayLackRecords = s.identity.MayLackRecords || tail == core.Unreadable
	if own := r.log.Vote(); own.Term >= point.Term {
		s.vote = own
	}
	if tail == core.Kept {
		s.fill = func(log *vlsn.Log) error { return copyRecords(r.log, log) }
		return s, nil
	}
	return s, n.saveReadable(r.log)
}

// rejoin makes the node a new member, under the name and in the role that it had.
func (n *Node) rejoin(ctx context.Context, r remains, s *newLog) (err error) {
	members, err := membership.Decode(s.membership)
	if err != nil {
		return err
	}
	seat, err := n.formerSeat(r, members)
	if err != nil {
		return err
	}
	s.identity = folder.Identity{Group: members.Group, Member: randomID(), Name: seat.Name, Store: 1, Witness: n.Witness()}
	_, term, err := n.join(ctx, s.identity, n.config.Secondary || seat.Secondary, n.seeds(append(r.addresses, members.Addresses()...)...))
	s.vote.Term = max(s.vote.Term, term)
	return err
}

// formerSeat finds the node among a peer's members, unless an interrupted repair has done so.
func (n *Node) formerSeat(r remains, members membership.Membership) (folder.Seat, error) {
	if seat, known := r.data.Rejoining(); known {
		return seat, nil
	}
	name, err := n.newName()
	for _, member := range slices.Concat(r.members.Members, members.Members) {
		if n.config.Name == "" && member.Address == n.config.Address {
			name, err = member.Name, nil
		}
	}
	namesake, listed := members.ByName(name)
	if err != nil || !listed && len(n.config.Join) == 0 {
		return folder.Seat{}, cmp.Or(err, fmt.Errorf("%w; its cluster lists no node %s, so name one to join with --join", r.cause, name))
	}
	seat := folder.Seat{Name: name, Secondary: namesake.Role == membership.Secondary}
	return seat, r.data.MarkRejoining(seat)
}

// copyRecords appends to one log the records with which another goes on.
func copyRecords(from, to *vlsn.Log) error {
	for last := from.Last().VLSN; to.Last().VLSN < last; {
		records, err := from.Read(to.Last().VLSN+1, last, applyBytes)
		if err != nil {
			return err
		}
		if to.Append(records...); to.Unsynced() > maxUnsynced {
			if err := to.Sync(); err != nil {
				return err
			}
		}
	}
	to.SetDurable(from.Durable())
	return nil
}

// saveReadable saves the transactions that are not known to be durable, as far as they can be read.
func (n *Node) saveReadable(log *vlsn.Log) error {
	readable := func(yield func(vlsn.Record, error) bool) {
		for v := log.Durable() + 1; v <= log.Last().VLSN; v++ {
			if records, err := log.Read(v, v, 0); err == nil && records[0].Kind == vlsn.Transaction && !yield(records[0], nil) {
				return
			}
		}
	}
	for range readable {
		return n.lost().Save(rollback.Loss{Last: log.Last(), Transactions: readable})
	}
	return nil
}
