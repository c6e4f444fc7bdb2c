package node

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Store is what the engine needs of whatever the transactions are applied to.
type Store interface {
	// Apply takes consecutive durable records, each whole or not at all.
	Apply([]vlsn.Record) error
	Applied() vlsn.Position
	// Membership returns the payload of the last membership record applied.
	Membership() []byte
	Flush() error
	// Flushed returns the last VLSN that would survive a crash.
	Flushed() vlsn.VLSN
	Checkpoint(dir string) (at vlsn.Position, membership []byte, err error)
	Close() error
}

// Machine is the application that the engine replicates.
type Machine interface {
	Open(fs vfs.FS, dir string, onFault func(error)) (Store, error)
	// Check reads all of a closed store's files, and reports damage.
	Check(fs vfs.FS, dir string) error
	// Describe writes a transaction as text from which it can be applied again.
	Describe(w io.Writer, transaction vlsn.Record) error
}

// disk is a node's open log and store.
type disk struct {
	folder   *folder.Folder
	data     folder.Data
	identity folder.Identity
	// guarded is shared by the log and the store, so that they freeze together.
	guarded vfs.FS
	log     *vlsn.Log
	store   atomic.Pointer[Store]
}

// openDisk opens the folder's current data, and checks that its two halves agree.
func openDisk(dir *folder.Folder, machine Machine, logger hclog.Logger, onFault func(error)) (_ *disk, err error) {
	data, _ := dir.Current()
	d := &disk{folder: dir, data: data, guarded: pebbledb.Guard(dir.FS, onFault)}
	if d.log, err = vlsn.Open(data.Log(), vlsn.Options{FS: d.guarded, Logger: logger, OnFault: onFault}); err != nil {
		return nil, err
	}
	if d.identity, err = folder.DecodeIdentity(d.log.Label()); err != nil {
		return nil, errors.Join(err, d.log.Close())
	}
	store, err := machine.Open(d.guarded, data.Store(d.identity.Store), onFault)
	if err != nil {
		return nil, errors.Join(err, d.log.Close())
	}
	d.store.Store(&store)
	if err := errors.Join(d.reconcile(), pebbledb.Fault(d.guarded)); err != nil {
		return nil, errors.Join(err, d.close())
	}
	if err := data.Sweep(d.identity.Store); err != nil {
		return nil, errors.Join(err, d.close())
	}
	return d, nil
}

func (d *disk) reconcile() error {
	applied := d.currentStore().Applied()
	logged, err := d.log.At(applied.VLSN)
	if errors.Is(err, vlsn.ErrOutOfRange) || (err == nil && applied.VLSN > 0 && logged != applied) {
		bounds := d.log.Range()
		return fmt.Errorf("%w: the store is at VLSN %d, which is not a record of the log (%d to %d)", pebbledb.ErrDamaged, applied.VLSN, bounds.Base, bounds.Last)
	} else if err != nil {
		return err
	}
	d.log.SetDurable(applied.VLSN)
	return nil
}

func (d *disk) currentStore() Store { return *d.store.Load() }

func (d *disk) setIdentity(identity folder.Identity) error {
	if err := d.log.SetLabel(identity.Encode()); err != nil {
		return err
	}
	d.identity = identity
	return nil
}

// remember stores that the group has turned this node away, if cause says so. Old members
// that forgot it could form a majority again, while the recovered group is out of reach.
func (d *disk) remember(cause error) error {
	if !errors.Is(cause, core.ErrTurnedAway) || d.identity.TurnedAway != "" {
		return cause
	}
	identity := d.identity
	identity.TurnedAway = strings.TrimPrefix(cause.Error(), core.ErrTurnedAway.Error()+": ")
	return errors.Join(cause, d.setIdentity(identity))
}

func (d *disk) close() error {
	return errors.Join(d.currentStore().Close(), d.log.Close())
}

// newLog describes a log to create.
type newLog struct {
	identity   folder.Identity
	base       vlsn.Position
	membership []byte
	term       vlsn.Term
	// records follow base, and are durable.
	records []vlsn.Record
}

// createLog creates a log in data, and makes data the folder's current one.
func createLog(dir *folder.Folder, data folder.Data, s newLog) error {
	log, err := vlsn.Open(data.Log(), vlsn.Options{FS: dir.FS})
	if err != nil {
		return err
	}
	if err = log.Reset(s.base, s.membership, s.identity.Encode()); err == nil {
		log.Append(s.records...)
		log.SetDurable(log.Last().VLSN)
		err = errors.Join(log.Sync(), log.SetVote(vlsn.Vote{Term: s.term}))
	}
	if err = errors.Join(err, log.Close()); err != nil {
		return err
	}
	return dir.Switch(data)
}
