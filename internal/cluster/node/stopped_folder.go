package node

import (
	"errors"
	"fmt"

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
	KeptIn string
}

func replaced(dir *folder.Folder, id stream.GroupID, at vlsn.VLSN) Replaced {
	out := Replaced{Group: id, At: at}
	if old, filled := dir.Current(); filled {
		out.KeptIn = old.Dir
	}
	return out
}

// Restore fills a stopped node's folder with the copy that fetch stages. The copy
// may lie behind what the node had acknowledged, so the folder keeps no identity.
func Restore(dir *folder.Folder, machine Machine, fetch func(restore.Staging) (restore.Point, error)) (Replaced, error) {
	staging := restore.Staging{FS: dir.FS, Dir: dir.Staging()}
	point, err := fetch(staging)
	if err != nil {
		return Replaced{}, err
	}
	members, err := inspect(machine, staging, point)
	if err != nil {
		return Replaced{}, err
	}
	data, err := dir.Next()
	if err != nil {
		return Replaced{}, err
	}
	if err := data.Adopt(staging.Dir, 1); err != nil {
		return Replaced{}, err
	}
	out := replaced(dir, members.Group, point.Position.VLSN)
	return out, createLog(dir, data, newLog{
		identity: folder.Identity{Group: members.Group, Store: 1}, base: point.Position, membership: point.Membership, term: point.Term,
	})
}

// Recovery describes what recovering a folder would keep, and whom it would leave behind.
type Recovery struct {
	Name          string
	Last, Durable vlsn.VLSN
	Others        []membership.Member
}

// Recover makes a stopped node's folder a group of one, under a new ID, if agree
// returns nil. It keeps the whole log: a majority may have acknowledged all of it.
func Recover(dir *folder.Folder, machine Machine, agree func(Recovery) error) (_ Replaced, err error) {
	old, err := openDisk(dir, machine, nil, func(error) {})
	if err != nil {
		return Replaced{}, advise(err, dir.Dir)
	}
	defer func() { err = errors.Join(err, old.close()) }()
	_, payload := old.log.Membership()
	members, err := membership.Decode(payload)
	if err != nil {
		return Replaced{}, err
	}
	last := old.log.Last()
	if last.VLSN < 2 {
		return Replaced{}, fmt.Errorf("the folder %s never received the group's data; recover another member's", dir.Dir)
	}
	recovery := Recovery{Name: old.identity.Name, Last: last.VLSN, Durable: old.log.Durable()}
	for _, member := range members.Members {
		if member.ID != old.identity.Member {
			recovery.Others = append(recovery.Others, member)
		}
	}
	if err := agree(recovery); err != nil {
		return Replaced{}, err
	}

	identity := folder.Identity{Group: randomID(), Member: randomID(), Name: old.identity.Name, Store: 1}
	membership := members.Recover(identity.Group, stream.Peer{ID: identity.Member, Name: identity.Name}).Encode()
	founding := last.Next(max(last.Term, old.log.Vote().Term)+1, vlsn.Membership, membership)
	data, err := dir.Next()
	if err != nil {
		return Replaced{}, err
	}
	if err := copyAndFinish(old, machine, data.Store(1), founding); err != nil {
		return Replaced{}, err
	}
	out := replaced(dir, identity.Group, founding.VLSN)
	return out, createLog(dir, data, newLog{identity: identity, base: founding.Position, membership: membership, term: founding.Term})
}

// copyAndFinish copies the store, and applies the rest of the log and one more record
// to the copy. The original must never take records that are not durable.
func copyAndFinish(old *disk, machine Machine, dir string, final vlsn.Record) (err error) {
	if _, _, err := old.currentStore().Checkpoint(dir); err != nil {
		return err
	}
	store, err := machine.Open(old.guarded, dir, nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close(), pebbledb.Fault(old.guarded)) }()
	for store.Applied().VLSN < final.VLSN-1 {
		records, err := old.log.Read(store.Applied().VLSN+1, final.VLSN-1, applyBytes)
		if err == nil {
			err = store.Apply(records)
		}
		if err != nil {
			return err
		}
	}
	return errors.Join(store.Apply([]vlsn.Record{final}), store.Flush())
}
