package node

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// disk is a node's open log and store.
type disk struct {
	folder   *folder.Folder
	data     folder.Data
	identity folder.Identity
	// guarded is shared by the log and the store, so that they freeze together.
	guarded vfs.FS
	log     *vlsn.Log
	store   atomic.Pointer[Store]
	close   func() error

	// ctx ends when the node stops or damage is found, and workers with it.
	ctx     context.Context
	condemn context.CancelCauseFunc
	workers sync.WaitGroup
	// halt hears of the failures that are not damage.
	halt func(error)
}

// storeFault is a failure that is known to lie in the store.
type storeFault struct{ error }

func (e storeFault) Unwrap() error { return e.error }

// errLogWentBack says that the log has lost its latest writes, of which one may have been a vote.
var errLogWentBack = fmt.Errorf("%w: the log has lost records that the store holds", pebbledb.ErrDamaged)

// openDisk opens the folder's current data, and checks that its two halves agree.
// machine may refuse the folder before its store is touched.
func openDisk(ctx context.Context, dir *folder.Folder, machine func(folder.Identity, membership.Membership) (Machine, error), logger hclog.Logger, halt func(error)) (_ *disk, err error) {
	data, _ := dir.Current()
	d := &disk{folder: dir, data: data, guarded: pebbledb.Guard(dir.Reserve, halt), halt: halt}
	d.ctx, d.condemn = context.WithCancelCause(ctx)
	if d.log, err = vlsn.Open(data.Log(), vlsn.Options{FS: d.guarded, Logger: logger, OnFault: d.failed}); err != nil {
		return nil, err
	}
	store, err := d.openStore(machine)
	if err != nil {
		return nil, errors.Join(err, d.log.Close())
	}
	d.store.Store(&store)
	d.close = sync.OnceValue(func() error { return errors.Join(d.currentStore().Close(), d.log.Close()) })
	if err := errors.Join(d.reconcile(), pebbledb.Fault(d.guarded)); err != nil {
		return nil, errors.Join(err, d.close())
	}
	if err := data.Sweep(d.identity.Store); err != nil {
		return nil, errors.Join(err, d.close())
	}
	return d, nil
}

func (d *disk) openStore(choose func(folder.Identity, membership.Membership) (Machine, error)) (_ Store, err error) {
	if d.identity, err = folder.DecodeIdentity(d.log.Label()); err != nil {
		return nil, err
	}
	_, encoded := d.log.Membership()
	members, err := membership.Decode(encoded)
	if err != nil {
		return nil, err
	}
	machine, err := choose(d.identity, members)
	if err != nil {
		return nil, err
	} else if d.identity.Witness {
		return noStore{d.log}, nil
	}
	store, err := machine.Open(d.guarded, d.data.Store(d.identity.Store), d.storeFailed)
	if err != nil {
		return nil, storeFault{err}
	}
	return store, nil
}

func (d *disk) reconcile() error {
	applied, bounds := d.currentStore().Applied(), d.log.Range()
	switch logged, err := d.log.At(applied.VLSN); {
	case applied.VLSN < bounds.Base:
		return storeFault{fmt.Errorf("%w: the store is at VLSN %d, and the log starts after %d", pebbledb.ErrDamaged, applied.VLSN, bounds.Base)}
	case applied.VLSN > bounds.Last || err == nil && applied.VLSN > 0 && logged != applied:
		return fmt.Errorf("%w: its VLSN %d is not a record of the log (%d to %d)", errLogWentBack, applied.VLSN, bounds.Base, bounds.Last)
	case err != nil:
		return err
	}
	d.log.SetDurable(applied.VLSN)
	return nil
}

// failed takes an error, which may be nil, from any use of d. Damage calls for a repair,
// and anything else stops the node, unless it only follows from damage. It never blocks.
func (d *disk) failed(err error) {
	if fault := pebbledb.Fault(d.guarded); fault != nil {
		d.halt(fault)
	} else if errors.Is(err, pebbledb.ErrDamaged) {
		d.condemn(err)
	} else if err != nil && d.ctx.Err() == nil {
		d.halt(err)
	}
}

func (d *disk) storeFailed(err error) {
	if err != nil {
		d.failed(storeFault{err})
	}
}

// damage returns the damage that has been found on d, or nil.
func (d *disk) damage() error {
	if cause := context.Cause(d.ctx); errors.Is(cause, pebbledb.ErrDamaged) {
		return cause
	}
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

// caughtUp stores that the member no longer lacks anything that it acknowledged.
func (d *disk) caughtUp() error {
	identity := d.identity
	identity.MayLackRecords = false
	_, members := d.log.Membership()
	if err := d.setIdentity(identity); err != nil {
		return err
	}
	return d.folder.SetFormat(formatFor(identity, members))
}

// formatFor returns the level that a program needs for a folder with this identity and membership.
func formatFor(identity folder.Identity, encoded []byte) stream.Level {
	members, _ := membership.Decode(encoded) // One that is unreadable stops every program by itself.
	if identity.MayLackRecords || identity.Witness {
		// Level 1 would overlook either mark.
		return max(members.Level, 2)
	}
	return max(members.Level, 1)
}

// newLog describes a log to create.
type newLog struct {
	identity   folder.Identity
	base       vlsn.Position
	membership []byte
	vote       vlsn.Vote
	// fill, unless it is nil, appends the records that follow base.
	fill func(*vlsn.Log) error
}

// createLog creates a log in data, and makes data the folder's current one.
func createLog(dir *folder.Folder, data folder.Data, s newLog) error {
	log, err := vlsn.Open(data.Log(), vlsn.Options{FS: dir.FS})
	if err != nil {
		return err
	}
	if err = log.Reset(s.base, s.membership, s.identity.Encode()); err == nil && s.fill != nil {
		err = s.fill(log)
	}
	if err == nil {
		err = errors.Join(log.Sync(), log.SetVote(s.vote))
	}
	if err = errors.Join(err, log.Close()); err != nil {
		return err
	}
	// At every moment the format must be enough for whichever data is current.
	format := formatFor(s.identity, s.membership)
	if err := dir.RaiseFormat(format); err != nil {
		return err
	}
	if err := dir.Switch(data); err != nil {
		return err
	}
	return dir.SetFormat(format)
}
