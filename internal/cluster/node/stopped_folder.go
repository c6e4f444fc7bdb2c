package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/restore"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Replaced describes a stopped node's folder after Restore or Recover.
type Replaced struct {
	Group stream.GroupID
	At    vlsn.VLSN
	// KeptIn is where the folder's former content is, if it had any.
	KeptIn      string
	Application stream.Application
}

func replaced(dir *folder.Folder, id stream.GroupID, at vlsn.VLSN, application stream.Application) Replaced {
	out := Replaced{Group: id, At: at, Application: application}
	if old, filled := dir.Current(); filled {
		out.KeptIn = old.Dir
	}
	return out
}

// Source is a copy for an operator's restore.
type Source struct {
	// Fetch stages it.
	Fetch func(restore.Staging) (restore.Point, error)
	// Backup says that it comes from a file. Such a folder may be meant for a drill, so it takes no vote unasked.
	Backup bool
}

// stage fetches and checks the copy, and moves it into new data as its first store.
func (s Source) stage(dir *folder.Folder, machines Machines) (data folder.Data, point restore.Point, members membership.Membership, err error) {
	staging := stagingIn(dir)
	if point, err = s.Fetch(staging); err == nil {
		members, err = membership.Decode(point.Membership)
	}
	if err == nil {
		members, err = inspect(machines(members.Application), staging, point)
	}
	if err == nil {
		data, err = dir.Next()
	}
	if err == nil {
		err = data.Adopt(staging.Dir, 1)
	}
	return data, point, members, err
}

// Restore fills a stopped node's folder with a copy. The copy may lie behind what
// the node had acknowledged, so the folder keeps no identity.
func Restore(dir *folder.Folder, machines Machines, from Source) (Replaced, error) {
	data, point, members, err := from.stage(dir, machines)
	if err != nil {
		return Replaced{}, err
	}
	out := replaced(dir, members.Group, point.Position.VLSN, members.Application)
	return out, createLog(dir, data, newLog{
		identity: folder.Identity{Group: members.Group, Store: 1, FromBackup: from.Backup},
		base:     point.Position, membership: point.Membership, vote: vlsn.Vote{Term: point.Term},
	})
}

// Prologue returns the transactions with which a store goes on in a new group, at its level.
type Prologue func(Store, stream.Level) ([][]byte, error)

func (p Prologue) apply(store Store, level stream.Level, term vlsn.Term) error {
	payloads, err := p(store, level)
	for i := 0; i < len(payloads) && err == nil; i++ {
		err = store.Apply([]vlsn.Record{store.Applied().Next(term, vlsn.Transaction, payloads[i])})
	}
	return err
}

// Fork fills a stopped node's folder with a copy that is a new group of one, which knows
// nothing of the old. isolate cuts the store's other ties.
func Fork(dir *folder.Folder, machines Machines, from Source, isolate Prologue) (Replaced, error) {
	data, point, members, err := from.stage(dir, machines)
	if err != nil {
		return Replaced{}, err
	}
	s := newLog{identity: folder.Identity{Group: randomID(), Member: randomID(), Store: 1}, vote: vlsn.Vote{Term: point.Term + 1}}
	s.membership = members.Fork(s.identity.Group, stream.Peer{ID: s.identity.Member}).Encode()
	err = finishStore(machines(members.Application), pebbledb.Guard(dir.FS, func(error) {}), data.Store(1), &s, func(store Store) error {
		return isolate.apply(store, members.Level, s.vote.Term)
	})
	if err != nil {
		return Replaced{}, err
	}
	out := replaced(dir, s.identity.Group, point.Position.VLSN, members.Application)
	return out, createLog(dir, data, s)
}

// Recovery describes what recovering a folder would keep, and whom it would leave behind.
type Recovery struct {
	// Name and Address are the folder's own, if it has been a member.
	Name, Address string
	Group         stream.GroupID
	Last, Durable vlsn.VLSN
	// MayLackRecords says that a repair may have cost the folder records that it had acknowledged.
	MayLackRecords bool
	Others         []membership.Member
	Application    stream.Application
}

// Verdict is what becomes of the group that a folder is recovered from.
type Verdict uint8

// The verdicts.
const (
	// Supersede turns the old members away.
	Supersede Verdict = iota
	// LeaveAlone lets them go on, as a separate group.
	LeaveAlone
)

// Recover makes a stopped node's folder a group of one, under a new ID, unless decide
// returns an error. It keeps the whole log: a majority may have acknowledged all of it.
func Recover(dir *folder.Folder, machines Machines, begin Prologue, decide func(Recovery) (Verdict, error)) (_ Replaced, err error) {
	var members membership.Membership
	old, err := openDisk(context.Background(), dir, func(id folder.Identity, logged membership.Membership) (Machine, error) {
		if members = logged; id.Witness {
			return nil, fmt.Errorf("the folder %s is a witness's, and has no data; recover that of a node with data", dir.Dir)
		}
		return machines(members.Application), nil
	}, nil, func(error) {})
	if err != nil {
		return Replaced{}, advise(err, dir.Dir)
	}
	defer func() { err = errors.Join(err, old.close()) }()
	last := old.log.Last()
	if last.VLSN < core.Founding {
		return Replaced{}, fmt.Errorf("the folder %s never received the cluster's data; recover another node's", dir.Dir)
	}
	// The sound copies are turned away, so this is the last moment to learn of damage.
	if err := old.currentStore().Scan(dir.FS); err != nil {
		return Replaced{}, fmt.Errorf("nothing was changed: %w; recover another node's folder, or restore a backup", err)
	}
	recovery := Recovery{Name: old.identity.Name, Group: members.Group, Last: last.VLSN, Durable: old.log.Durable(), MayLackRecords: old.identity.MayLackRecords, Application: members.Application}
	for _, member := range members.Members {
		if member.ID != old.identity.Member {
			recovery.Others = append(recovery.Others, member)
		} else {
			recovery.Address = member.Address
		}
	}
	verdict, err := decide(recovery)
	if err != nil {
		return Replaced{}, err
	}

	s := newLog{identity: folder.Identity{Group: randomID(), Member: randomID(), Name: old.identity.Name, Store: 1}}
	s.vote.Term = max(last.Term, old.log.Vote().Term) + 1
	next := members.Recover(s.identity.Group, stream.Peer{ID: s.identity.Member, Name: s.identity.Name})
	if verdict == LeaveAlone {
		next.Former = nil
	}
	s.membership = next.Encode()
	data, err := dir.Next()
	if err != nil {
		return Replaced{}, err
	}
	// The original must never take records that are not durable.
	if _, _, err := old.currentStore().Checkpoint(data.Store(1)); err != nil {
		return Replaced{}, err
	}
	err = finishStore(machines(members.Application), old.guarded, data.Store(1), &s, func(store Store) error {
		for store.Applied().VLSN < last.VLSN {
			records, err := old.log.Read(store.Applied().VLSN+1, last.VLSN, applyBytes)
			if err == nil {
				err = store.Apply(records)
			}
			if err != nil {
				return err
			}
		}
		return begin.apply(store, members.Level, s.vote.Term)
	})
	if err != nil {
		return Replaced{}, err
	}
	out := replaced(dir, s.identity.Group, s.base.VLSN, members.Application)
	return out, createLog(dir, data, s)
}

// finishStore has catchUp bring a copied store up to date, and then applies the membership
// of a new group to it. That record becomes the base of s.
func finishStore(machine Machine, guarded vfs.FS, dir string, s *newLog, catchUp func(Store) error) (err error) {
	store, err := machine.Open(guarded, dir, nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close(), pebbledb.Fault(guarded)) }()
	if err := catchUp(store); err != nil {
		return err
	}
	founding := store.Applied().Next(s.vote.Term, vlsn.Membership, s.membership)
	s.base = founding.Position
	return errors.Join(store.Apply([]vlsn.Record{founding}), store.Flush())
}
