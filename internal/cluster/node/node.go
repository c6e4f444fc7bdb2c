// Package node runs one member of a group: it gives the state machine in core a
// disk, a network, a clock and goroutines.
//
// It applies to the store only records that are durable and synced in its own
// log, heals lag and damage from its peers, keeps its disk from filling, and stops
// at the first write that fails. Payloads are bytes to it. Start at Open; writes go through Mastership.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/transport"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/restore"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// ErrClosed is why a node stopped, if it was asked to.
var ErrClosed = errors.New("the node is closed")

// Config describes a node.
type Config struct {
	Dir string
	// FS is nil for the real disk.
	FS vfs.FS
	// Name is by default the folder's, or else the host's.
	Name, Address string
	Endpoint      *transport.Endpoint
	Machine       Machine
	Logger        hclog.Logger
	Timeout       time.Duration
	KeepLog       int64
	// MinFree is the disk space to leave; 0 chooses by the size of the disk.
	MinFree int64
	// Offer is what the node tells of its program. A MaxLevel of 0 is the highest that it knows.
	Offer stream.Offer
	// ScanAfter is how long after its start a node first checks its files; 0 is half a minute.
	ScanAfter time.Duration

	// Genesis, if set, lets an empty folder found a group. It returns the first transaction.
	Genesis func() ([]byte, error)
	// Join lists members through which an empty folder joins.
	Join      []string
	Secondary bool
	// Witness joins without a store. KeepLog is then the cap on the records that it keeps for others.
	Witness bool
	// OnWait, unless it is nil, hears what Open is waiting for.
	OnWait func(reason string)
}

// Node is a running member.
type Node struct {
	config Config
	logger hclog.Logger
	folder *folder.Folder
	// current is the disk in use. A repair closes it, and puts another in its place.
	current  atomic.Pointer[disk]
	applier  *applier
	space    space
	provider *restore.Provider
	started  time.Time
	// founded says that this run founded the group.
	founded bool

	ctx     context.Context
	stop    context.CancelCauseFunc
	workers sync.WaitGroup

	// mu guards the core and all that mirrors it. Only step takes it to change them.
	mu sync.Mutex
	driver
}

func (n *Node) disk() *disk { return n.current.Load() }

// Open opens a node's folder, founding or joining a group if it holds none, and repairing
// it if it is damaged. The node takes no part in the group until Start.
func Open(ctx context.Context, config Config) (_ *Node, err error) {
	config.Offer.MaxLevel = cmp.Or(config.Offer.MaxLevel, membership.HighestLevel)
	if config.OnWait == nil {
		config.OnWait = func(string) {}
	}
	if err := membership.CheckAddress(config.Address); err != nil {
		return nil, err
	}
	n := &Node{config: config, logger: config.Logger, started: time.Now()}
	n.ctx, n.stop = context.WithCancelCause(context.WithoutCancel(ctx))
	if n.folder, err = folder.Open(config.FS, config.Dir); err != nil {
		return nil, err
	}
	// What an earlier run left there may be what fills the disk.
	if err := n.folder.FS.RemoveAll(n.folder.Checkpoints()); err != nil {
		return nil, errors.Join(err, n.folder.Close())
	}
	d, err := n.openData(ctx)
	if err != nil {
		// What follows from a fault may look like damage, so the first cause is the one to tell.
		n.halt(err)
		return nil, errors.Join(n.Err(), n.folder.Close())
	}
	n.current.Store(d)
	n.applier = newApplier(d)
	n.provider = restore.NewProvider(n.folder.FS, n.folder.Checkpoints(), n.takeCheckpoint)
	id := d.identity
	n.core, err = core.New(core.Config{
		Self: n.peer(id), Group: id.Group, Founder: id.Founder,
		Seeds: n.seeds(), Local: config.Endpoint.Local(), Timeout: config.Timeout,
		Rand: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), Log: d.log, Saver: n.lost(),
		Offer: config.Offer, Readable: config.Machine.Readable, MayLackRecords: id.MayLackRecords, Witness: config.Witness, Cap: config.KeepLog,
		CaughtUp: func() error { return n.disk().caughtUp() },
	})
	if err = cmp.Or(err, n.Err()); err != nil {
		n.halt(err)
		_ = d.close() // it could only repeat the failure
		return nil, errors.Join(n.Err(), n.folder.Close())
	}
	n.init()
	n.space.init()
	n.step(func(time.Duration) {})
	pb.RegisterReplicationServer(config.Endpoint.Server, server{node: n})
	return n, nil
}

// Start makes the node answer, follow and stand.
func (n *Node) Start() {
	n.workers.Go(n.runClock)
	n.workers.Go(n.runDisks)
	n.config.Endpoint.Serve(func(channel stream.Channel) {
		if !n.spawn(func() { n.accept(channel) }) {
			channel.Close()
		}
	})
}

// runDisks runs the goroutines of one disk after another, with a repair between them.
func (n *Node) runDisks() {
	for n.ctx.Err() == nil {
		d := n.disk()
		for _, run := range []func(*disk){n.runSyncer, n.runApplier, n.runUpkeep, n.runScanner} {
			d.workers.Go(func() { run(d) })
		}
		<-d.ctx.Done()
		// From this step on, the core starts nothing more on d.
		n.step(func(now time.Duration) { n.core.Damaged(now, context.Cause(d.ctx)) })
		if d.workers.Wait(); n.ctx.Err() == nil {
			n.repairRunning(d)
		}
	}
}

// spawn starts a goroutine that Close waits for, unless the node has stopped.
func (n *Node) spawn(work func()) bool {
	if n.enlist() != nil {
		return false
	}
	go func() {
		defer n.workers.Done()
		work()
	}()
	return true
}

// enlist keeps Close waiting until n.workers.Done is called, unless the node has stopped.
func (n *Node) enlist() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.ctx.Err() != nil {
		return n.Err()
	}
	n.workers.Add(1)
	return nil
}

func (n *Node) lost() folder.Lost {
	lost := folder.Lost{Folder: n.folder, Describe: n.config.Machine.Describe, Ending: folder.LostLDIF}
	if n.config.Offer.Application.Name != "" {
		lost.Ending = folder.LostCommands
	}
	return lost
}

// Damaged reports damage that a reader has found in the store, which the node then repairs. It never blocks.
func (n *Node) Damaged(cause error) { n.disk().storeFailed(cause) }

// halt stops the node, with the first cause that it is given. It never blocks.
func (n *Node) halt(cause error) { n.stop(advise(cause, n.config.Dir)) }

// advise adds to an error what the operator can do about it.
func advise(err error, dir string) error {
	switch {
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("%w; free %d MiB on that disk and start the node again: it then trims its log by itself", err, reserveFile>>20)
	case errors.Is(err, pebbledb.ErrDamaged):
		return fmt.Errorf("%w; its files are kept. Start it while a healthy node is up, and it repairs itself; "+
			"if there is none, use `repnode restore --dir %s --from BACKUP`", err, dir)
	case errors.Is(err, core.ErrSuperseded):
		return fmt.Errorf("%w; this folder may hold writes that the recovered cluster lacks, so keep it: `repnode recover --dir %s` makes it a cluster of its own, "+
			"from which you can export them. To rejoin, `repnode restore --dir %[2]s --from` that address, which keeps the present content aside", err, dir)
	case errors.Is(err, core.ErrTurnedAway):
		return fmt.Errorf("%w; to rejoin, start with an empty folder and --join", err)
	}
	return err
}

// Done is closed when the node has stopped, by Close or by a failure.
func (n *Node) Done() <-chan struct{} { return n.ctx.Done() }

// Context ends when Done is closed.
func (n *Node) Context() context.Context { return n.ctx }

// Err returns why the node stopped, or nil.
func (n *Node) Err() error { return context.Cause(n.ctx) }

// Folder returns the node's data folder.
func (n *Node) Folder() *folder.Folder { return n.folder }

// Store returns the store. A restore or a repair closes it and puts another in its place.
func (n *Node) Store() Store { return n.disk().currentStore() }

// HandOver passes mastership on, if this node has it, and keeps it from standing again.
func (n *Node) HandOver(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, min(n.config.Timeout, 5*time.Second))
	defer cancel()
	var handing bool
	n.step(func(now time.Duration) { handing = n.core.Leave(now) })
	for handing {
		role, changed := n.Role()
		if handing = role.IsMaster || !role.Master.Known(); !handing {
			return
		}
		select {
		case <-changed:
		case <-n.ctx.Done():
			return
		case <-ctx.Done():
			return
		}
	}
}

// Stop ends the node's part in the group. Its store stays readable until Close.
func (n *Node) Stop() {
	n.stop(ErrClosed)
	n.step(func(time.Duration) {})
	n.config.Endpoint.Close()
	n.workers.Wait()
}

// Close stops the node if need be, and closes its folder.
func (n *Node) Close() error {
	n.Stop()
	d := n.disk()
	if !errors.Is(n.Err(), ErrClosed) || d.damage() != nil {
		_ = d.close() // it could only repeat the failure
		return n.folder.Close()
	}
	store := d.currentStore().Size()
	err := errors.Join(d.log.Sync(), d.close())
	// Room may have come back since the last upkeep, and the disk may be full again by the next start.
	if now := n.measure(store); now.Total > 0 {
		n.retakeReserve(now)
	}
	return errors.Join(err, n.folder.Close())
}
