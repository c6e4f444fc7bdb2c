// Package node runs one member of a group: it gives the state machine in core a
// disk, a network, a clock and goroutines.
//
// It applies to the store only records that are durable and synced in its own
// log, heals itself by network restore, and stops at the first disk failure.
// Payloads are bytes to it. Start at Open; writes go through Mastership.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/folder"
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

	// Genesis, if set, lets an empty folder found a group. It returns the first transaction.
	Genesis func() ([]byte, error)
	// Join lists members through which an empty folder joins.
	Join      []string
	Secondary bool
}

// Node is a running member.
type Node struct {
	config   Config
	logger   hclog.Logger
	disk     *disk
	applier  *applier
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

// Open opens a node's folder, founding or joining a group if it holds none. The
// node takes no part in the group until Start.
func Open(ctx context.Context, config Config) (_ *Node, err error) {
	n := &Node{config: config, logger: config.Logger, started: time.Now()}
	n.ctx, n.stop = context.WithCancelCause(context.WithoutCancel(ctx))
	dir, err := folder.Open(config.FS, config.Dir)
	if err != nil {
		return nil, err
	}
	if n.disk, err = n.openData(ctx, dir); err != nil {
		// What follows from a fault may look like damage, so the first cause is the one to tell.
		return nil, errors.Join(cmp.Or(n.Err(), advise(err, config.Dir)), dir.Close())
	}
	n.applier = newApplier(n.disk)
	n.provider = restore.NewProvider(dir.FS, dir.Checkpoints(), n.takeCheckpoint)
	id := n.disk.identity
	n.core, err = core.New(core.Config{
		Self: stream.Peer{ID: id.Member, Name: id.Name, Address: config.Address}, Group: id.Group, Founder: id.Founder,
		Seeds: n.seeds(), Local: config.Endpoint.Local(), Timeout: config.Timeout,
		Rand: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), Log: n.disk.log, Saver: n.lost(),
	})
	if err == nil {
		err = errors.Join(n.applier.replay(), dir.FS.RemoveAll(dir.Checkpoints()), context.Cause(n.ctx))
	}
	if err != nil {
		n.Fail(err)
		_ = n.disk.close() // it could only repeat the failure
		return nil, errors.Join(n.Err(), dir.Close())
	}
	n.init()
	pb.RegisterReplicationServer(config.Endpoint.Server, server{node: n})
	return n, nil
}

// Start makes the node answer, follow and stand.
func (n *Node) Start() {
	n.workers.Go(n.runClock)
	n.workers.Go(n.runSyncer)
	n.workers.Go(func() { n.Fail(n.applier.run(n.ctx)) })
	n.workers.Go(n.runTrimmer)
	n.config.Endpoint.Serve(func(channel stream.Channel) {
		if !n.spawn(func() { n.accept(channel) }) {
			channel.Close()
		}
	})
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
	return folder.Lost{Folder: n.disk.folder, Describe: n.config.Machine.Describe}
}

// Fail stops the node, with the first cause that it is given. It never blocks.
func (n *Node) Fail(cause error) { n.stop(advise(cause, n.config.Dir)) }

// advise adds to an error what the operator can do about it.
func advise(err error, dir string) error {
	switch {
	case errors.Is(err, pebbledb.ErrDamaged):
		return fmt.Errorf("%w; replace it with `repnode restore --dir %s --from MEMBER-OR-BACKUP`", err, dir)
	case errors.Is(err, core.ErrTurnedAway):
		return fmt.Errorf("%w; to rejoin, start with an empty folder and --join", err)
	}
	return err
}

// Done is closed when the node has stopped, by Close or by a failure.
func (n *Node) Done() <-chan struct{} { return n.ctx.Done() }

// Err returns why the node stopped, or nil.
func (n *Node) Err() error { return context.Cause(n.ctx) }

// Folder returns the node's data folder.
func (n *Node) Folder() *folder.Folder { return n.disk.folder }

// Store returns the store. A restore closes it and puts another in its place.
func (n *Node) Store() Store { return n.disk.currentStore() }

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
	if !errors.Is(n.Err(), ErrClosed) {
		_ = n.disk.close() // it could only repeat the failure, which Err has
		return n.disk.folder.Close()
	}
	return errors.Join(n.disk.log.Sync(), n.disk.close(), n.disk.folder.Close())
}
