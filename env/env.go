package env

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/link"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

// The errors to branch on, with errors.Is. Refusals by the directory are *directory.Error.
var (
	// ErrNoMaster says that no master was reached in time, and that nothing was written.
	ErrNoMaster = host.ErrNoMaster
	// ErrUnknownOutcome says that a write was not acknowledged, but may yet take effect.
	ErrUnknownOutcome = host.ErrUnknownOutcome
	// ErrBehind says that the node did not become as fresh as a read demands in time.
	ErrBehind = host.ErrBehind
	// ErrRolledBack says that a token's transaction was rolled back.
	ErrRolledBack = host.ErrRolledBack
	// ErrBadToken says that a Token is not one that a node returned.
	ErrBadToken = host.ErrBadToken
	// ErrOtherGroup says that a token, an address or a folder belongs to another cluster.
	ErrOtherGroup = node.ErrOtherGroup
	// ErrTrimmed says that a watch's position is no longer in the log.
	ErrTrimmed = host.ErrTrimmed
	// ErrInterrupted says that a view was closed, replaced by a restore, or found damaged during a read.
	ErrInterrupted = service.ErrInterrupted
	// ErrRefused says that the cluster will not make a change of membership.
	ErrRefused = membership.ErrRefused
	// ErrNoHistory says that the history is off, or does not reach back as far as was asked.
	ErrNoHistory = service.ErrNoHistory
	// ErrClash says that later changes stand in the way of an undo.
	ErrClash = service.ErrClash
	// ErrWitness says that the node is a witness, which has no directory.
	ErrWitness = node.ErrWitness
	// ErrStopped says that the node was closed or has failed.
	ErrStopped = host.ErrStopped
)

// Env is a running node of a cluster. It is safe for concurrent use.
type Env struct {
	node      *node.Node
	service   *service.Service
	listeners *listeners
	address   string
	stopLinks func()
	close     func() error
}

// Open starts a node. A new one founds or joins its cluster first, for which it
// waits until ctx ends. After Open has returned, ctx has no effect.
func Open(ctx context.Context, config Config) (_ *Env, err error) {
	if config.Logger == nil {
		config.Logger = hclog.NewNullLogger()
	}
	settings := config.launch(ctx)
	if err := cmp.Or(settings.Check(), config.check()); err != nil {
		return nil, err
	}
	e, founding, founded := &Env{}, config.Bootstrap, false
	if genesis := settings.Genesis; genesis != nil {
		settings.Genesis = func() ([]byte, error) { founded = true; return genesis() }
	}
	// Every port is bound before the folder gets any data, so a busy one leaves no trace in the cluster.
	if e.listeners, err = bind(config); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			e.listeners.close()
		}
	}()
	opened, err := settings.Open(ctx, service.Machine{Logger: config.Logger, Cache: config.Cache}, e.listeners.waiting)
	if err != nil {
		return nil, err
	}
	e.node, e.address = opened.Node, opened.Address
	e.service = service.New(host.New(e.node, opened.Endpoint.Pool), api.Forward, time.Now)
	e.service.SlowSearch = max(cmp.Or(config.LogSlow, time.Second), 0)
	e.service.Listeners = func() *pb.Listeners { return e.listeners.describe(config, e.address) }
	e.service.Initializing.Store(founding != nil && founding.Init && !config.Witness)
	api.Register(opened.Endpoint.Server, e.service)
	e.service.RegisterStandard(opened.Endpoint.Server, pb.Directory_ServiceDesc.ServiceName)
	e.listeners.serve(config, e.service)
	e.node.Start()
	e.stopLinks = link.Start(e.service, config.Logger)
	e.close = sync.OnceValue(e.shutDown)
	// To check the hash that was just made would take its 19 MiB a second time.
	if !founded {
		e.warnOfAdminPassword(ctx, founding)
	}
	if e.service.Initializing.Load() {
		defer e.service.Initializing.Store(false)
		if err := e.initialize(ctx, config.Logger); err != nil {
			return nil, errors.Join(err, e.Close())
		}
	}
	return e, nil
}

// Address returns where other nodes and gRPC clients reach this one.
func (e *Env) Address() string { return e.address }

// Done is closed when the node has stopped: after Close, or by itself because its
// disk failed, no peer could repair its files, or its cluster turned it away. It must still be closed.
func (e *Env) Done() <-chan struct{} { return e.node.Done() }

// Err returns why the node stopped by itself, with what to do about it, or nil.
func (e *Env) Err() error { return e.service.Failure() }

// Close hands mastership over, if this node has it, and stops. It returns once all
// of the node's goroutines have ended.
func (e *Env) Close() error { return e.close() }

func (e *Env) shutDown() error {
	e.stopLinks()
	e.node.HandOver(context.Background())
	e.listeners.close()
	e.node.Stop()
	e.service.Wait()
	return e.node.Close()
}
