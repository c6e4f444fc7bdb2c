package env

import (
	"context"
	"iter"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
)

// ReadOption demands a fresher read than the default, which takes what the node
// has and needs no master. A demand that cannot be met in time gives ErrBehind.
type ReadOption func(*readOptions) error

type readOptions struct{ service.Consistency }

func consistencyOf(options []ReadOption) (service.Consistency, error) {
	var wanted readOptions
	for _, option := range options {
		if err := option(&wanted); err != nil {
			return service.Consistency{}, err
		}
	}
	return wanted.Consistency, nil
}

// Linearizable sees every write that a majority acknowledged before the read began.
// It costs a round of heartbeats, which concurrent readers share.
func Linearizable() ReadOption {
	return func(c *readOptions) error {
		c.Linearizable = true
		return nil
	}
}

// After sees the token's transaction, or fails with ErrRolledBack or ErrOtherGroup.
func After(token Token) ReadOption {
	return func(c *readOptions) (err error) {
		c.After, err = host.ParseToken(string(token))
		return err
	}
}

// MaxLag sees every write that a majority acknowledged more than lag ago.
func MaxLag(lag time.Duration) ReadOption {
	return func(c *readOptions) error {
		c.MaxLag, c.Linearizable = lag, c.Linearizable || lag <= 0
		return nil
	}
}

// View is the directory at one VLSN, for several reads that must agree. It is safe
// for concurrent use. It keeps old data on disk until it is closed.
type View struct {
	service *service.Service
	view    *store.View
}

// View returns the directory as it is now.
func (e *Env) View(ctx context.Context, options ...ReadOption) (*View, error) {
	consistency, err := consistencyOf(options)
	if err != nil {
		return nil, err
	}
	view, err := e.service.View(ctx, consistency)
	if err != nil {
		return nil, err
	}
	return &View{e.service, view}, nil
}

// Close releases the view.
func (v *View) Close() { v.view.Close() }

// Token names the last transaction that the view shows. A watch from it continues
// exactly where the view ends.
func (v *View) Token() Token { return Token(v.service.Token(v.view.Position()).String()) }

// ContextCSN returns the newest CSN of each server ID.
func (v *View) ContextCSN() directory.ContextCSN { return v.view.ContextCSN() }

// Get returns an entry with its user attributes, or directory.ErrNoSuchEntry.
func (v *View) Get(dn string) (directory.Entry, error) {
	entry, err := v.view.Get(dn)
	return entry, v.service.ReadError(err)
}

// Search yields the entries that match, in bounded memory. An error ends it.
func (v *View) Search(ctx context.Context, query directory.Query) iter.Seq2[directory.Entry, error] {
	return func(yield func(directory.Entry, error) bool) {
		for entry, err := range v.service.Search(ctx, v.view, query, "Go") {
			if !yield(entry, v.service.ReadError(err)) {
				return
			}
		}
	}
}

// Get is View.Get on a view of its own.
func (e *Env) Get(ctx context.Context, dn string, options ...ReadOption) (directory.Entry, error) {
	view, err := e.View(ctx, options...)
	if err != nil {
		return directory.Entry{}, err
	}
	defer view.Close()
	return view.Get(dn)
}

// Search is View.Search on a view of its own.
func (e *Env) Search(ctx context.Context, query directory.Query, options ...ReadOption) iter.Seq2[directory.Entry, error] {
	return func(yield func(directory.Entry, error) bool) {
		view, err := e.View(ctx, options...)
		if err != nil {
			yield(directory.Entry{}, err)
			return
		}
		defer view.Close()
		view.Search(ctx, query)(yield)
	}
}
