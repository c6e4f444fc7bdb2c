package engine

import (
	"cmp"
	"context"
	"iter"

	"github.com/repnode/repnode/internal/cluster/application"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/vlsn"
)

// Barrier returns once this node has applied every command that a majority had acknowledged before
// the call. A read of the state that follows it is linearizable. It writes nothing to the log.
// If ctx ends first, as when there is no master, the error is ErrBehind.
func (n *Node) Barrier(ctx context.Context) error {
	if err := n.Await(ctx, ""); err != nil {
		return err
	}
	return n.host.Refresh(ctx)
}

// Await returns once this node has applied a token's command, or ErrRolledBack if it never will. It needs no master.
func (n *Node) Await(ctx context.Context, token Token) error {
	at, err := host.ParseToken(string(token))
	if err != nil {
		return err
	}
	if err := cmp.Or(n.host.Stopped(), n.host.CatchUp(ctx, 0)); err != nil {
		return err
	}
	return n.host.Await(ctx, at)
}

// Watch yields the commands after a token's, or with "" those from now on, once this node has applied them: in order,
// and with no gap or repeat across a failover. It reads the log at the caller's pace, so a slow one holds up nobody.
// It ends with an error: that of ctx, ErrStopped, or ErrTrimmed.
func (n *Node) Watch(ctx context.Context, after Token) iter.Seq2[Command, error] {
	now := n.host.Node().Applied()
	return func(yield func(Command, error) bool) {
		at := now
		err := n.Await(ctx, after)
		if token, _ := host.ParseToken(string(after)); after != "" {
			at = token.VLSN
		}
		for err == nil {
			var records []vlsn.Record
			if err = ctx.Err(); err == nil {
				records, err = n.host.ReadApplied(ctx, at+1)
			}
			for i := 0; i < len(records) && err == nil; i++ {
				command, is, unreadable := application.Decode(records[i], n.host.Group())
				if at, err = records[i].VLSN, unreadable; is && !yield(commandOf(command), nil) {
					return
				}
			}
		}
		yield(Command{}, err)
	}
}
