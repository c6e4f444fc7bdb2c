package env

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/link"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
)

// The errors to branch on, with errors.Is. Refusals by the directory are *directory.Error.
var (
	// ErrNoMaster says that no master was reached in time, and that nothing was written.
	ErrNoMaster = service.ErrNoMaster
	// ErrUnknownOutcome says that a write was not acknowledged, but may yet take effect.
	ErrUnknownOutcome = service.ErrUnknownOutcome
	// ErrBehind says that the member did not become as fresh as a read demands in time.
	ErrBehind = service.ErrBehind
	// ErrRolledBack says that a token's transaction was rolled back.
	ErrRolledBack = service.ErrRolledBack
	// ErrBadToken says that a Token is not one that a member returned.
	ErrBadToken = service.ErrBadToken
	// ErrOtherGroup says that a token, an address or a folder belongs to another group.
	ErrOtherGroup = node.ErrOtherGroup
	// ErrTrimmed says that a watch's position is no longer in the log.
	ErrTrimmed = service.ErrTrimmed
	// ErrInterrupted says that a view was closed, replaced by a restore, or found damaged during a read.
	ErrInterrupted = service.ErrInterrupted
	// ErrRefused says that the group will not make a change of membership.
	ErrRefused = membership.ErrRefused
	// ErrNoHistory says that the history is off, or does not reach back as far as was asked.
	ErrNoHistory = service.ErrNoHistory
	// ErrClash says that later changes stand in the way of an undo.
	ErrClash = service.ErrClash
	// ErrStopped says that the member was closed or has failed.
	ErrStopped = service.ErrStopped
)

// Env is a running member of a group. It is safe for concurrent use.
type Env struct {
	node      *node.Node
	service   *service.Service
	listeners *listeners
	address   string
	stopLinks func()
	close     func() error
}

// Open starts a member. A new one founds or joins its group first, for which it
// waits until ctx ends. After Open has returned, ctx has no effect.
func Open(ctx context.Context, config Config) (_ *Env, err error) {
	if config, err = config.complete(); err != nil {
		return nil, err
	}
	e, founding := &Env{}, config.Bootstrap
	// Every port is bound before the folder gets any data, so a busy one leaves no trace in the group.
	if e.listeners, err = bind(config); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			e.listeners.close()
		}
	}()
	if len(config.Peers) > 0 {
		if config, err = config.amongPeers(ctx, e.listeners.waiting); err != nil {
			return nil, err
		}
	}
	endpoint, address, err := config.endpoint()
	if err != nil {
		return nil, err
	}
	e.address = address
	e.node, err = node.Open(ctx, node.Config{
		Dir: config.Dir, Name: config.Name, Address: address, Endpoint: endpoint, Logger: config.Logger,
		Machine: service.Machine{Logger: config.Logger, Cache: config.Cache}, Timeout: config.ElectionTimeout, KeepLog: config.KeepLog, MinFree: config.MinFree,
		Offer:   stream.Offer{Build: config.Version, MaxLevel: stream.Level(config.MaxLevel)},
		Genesis: config.Bootstrap.genesis(ctx), Join: config.Join, Secondary: config.Secondary, OnWait: e.listeners.waiting,
	})
	if err != nil {
		endpoint.Close()
		return nil, err
	}
	e.service = service.New(e.node, api.Peers(endpoint.Pool, e.node.Group()), time.Now)
	e.service.SlowSearch = max(cmp.Or(config.LogSlow, time.Second), 0)
	e.service.Listeners = func() *pb.Listeners { return e.listeners.describe(config, address) }
	e.service.Initializing.Store(founding != nil && founding.Init)
	api.Register(endpoint.Server, e.service)
	api.RegisterStandard(endpoint.Server, e.service)
	e.listeners.serve(config, e.service)
	e.node.Start()
	e.stopLinks = link.Start(e.service, config.Logger)
	e.close = sync.OnceValue(e.shutDown)
	e.warnOfAdminPassword(ctx, founding)
	if e.service.Initializing.Load() {
		defer e.service.Initializing.Store(false)
		if err := e.initialize(ctx, config.Logger); err != nil {
			return nil, errors.Join(err, e.Close())
		}
	}
	return e, nil
}

// Address returns where other members and gRPC clients reach this one.
func (e *Env) Address() string { return e.address }

// Done is closed when the member has stopped: after Close, or by itself because its
// disk failed, no peer could repair its files, or its group turned it away. It must still be closed.
func (e *Env) Done() <-chan struct{} { return e.node.Done() }

// Err returns why the member stopped by itself, with what to do about it, or nil.
func (e *Env) Err() error {
	if err := e.node.Err(); !errors.Is(err, node.ErrClosed) {
		return err
	}
	return nil
}

// Close hands mastership over, if this member has it, and stops. It returns once all
// of the member's goroutines have ended.
func (e *Env) Close() error { return e.close() }

func (e *Env) shutDown() error {
	e.stopLinks()
	e.node.HandOver(context.Background())
	e.listeners.close()
	e.node.Stop()
	e.service.Wait()
	return e.node.Close()
}
