package node

import (
	"context"
	"errors"
	"time"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/stream"
)

// settle repeats a request to the core until it is carried out or refused. It
// returns ErrNotMaster if another node must finish it.
func (n *Node) settle(ctx context.Context, request func(now time.Duration) error) (err error) {
	pause := time.NewTicker(5 * time.Millisecond)
	defer pause.Stop()
	for {
		n.step(func(now time.Duration) { err = request(now) })
		if !errors.Is(err, core.ErrPending) {
			return err
		}
		select {
		case <-pause.C:
		case <-ctx.Done():
			return ErrUnknown
		}
	}
}

// Remove takes a member out of the group.
func (n *Node) Remove(ctx context.Context, id stream.MemberID) error {
	return n.settle(ctx, func(now time.Duration) error { return n.core.Remove(now, id) })
}

// Transfer makes a voter master. Only that voter ever returns nil.
func (n *Node) Transfer(ctx context.Context, id stream.MemberID) error {
	return n.settle(ctx, func(now time.Duration) error { return n.core.Transfer(now, id) })
}
