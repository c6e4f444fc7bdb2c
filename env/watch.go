package env

import (
	"cmp"
	"context"
	"iter"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
)

// Event is one durable transaction.
type Event struct {
	// Token resumes a watch after this event, on any node.
	Token   Token
	Author  string
	Changes []Committed
}

// Committed is a change as the master accepted it.
type Committed struct {
	directory.Change
	CSN directory.CSN
	// UUID is the entry's entryUUID, which a rename keeps.
	UUID string
}

// Watch yields the transactions after a token, in order and with no gap or repeat,
// until ctx ends or an error ends it. An empty token starts from now. If base is not
// empty, only changes in that subtree are reported. A slow watcher holds up nobody,
// but gets ErrTrimmed once it is more than Config.KeepLog behind.
func (e *Env) Watch(ctx context.Context, after Token, base string) iter.Seq2[Event, error] {
	from, failure := host.ParseToken(string(after))
	// "Now" is this call, not the start of the loop.
	if after == "" {
		from = e.service.Token(e.node.Store().Applied())
	}
	return func(yield func(Event, error) bool) {
		if failure != nil {
			yield(Event{}, failure)
			return
		}
		for event, err := range e.service.Watch(ctx, from, base) {
			if err != nil {
				yield(Event{}, cmp.Or(ctx.Err(), err))
				return
			}
			out := Event{Token: Token(event.Token.String()), Author: event.Author}
			for _, change := range event.Changes {
				out.Changes = append(out.Changes, Committed{change.Change, change.CSN, change.UUID})
			}
			if len(out.Changes) > 0 && !yield(out, nil) {
				return
			}
		}
	}
}
