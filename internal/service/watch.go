package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/vlsn"
)

// Event is one durable transaction. One without changes only marks progress.
type Event struct {
	// Token resumes a watch after this event, on any member.
	Token  host.Token
	Author string
	// Link names the link that has received the changes, if one has.
	Link    string
	Changes []store.Committed
}

// Watch yields the transactions after a token, or from now on, that touch the
// subtree at base, or all of them. The first event marks where it starts. It reads
// the log at the caller's pace, so a stalled watcher holds up nobody.
func (s *Service) Watch(ctx context.Context, after host.Token, base string) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		if err := s.watch(ctx, after, base, func(e Event) bool { return yield(e, nil) }); err != nil {
			yield(Event{}, err)
		}
	}
}

func (s *Service) watch(ctx context.Context, at host.Token, base string, yield func(Event) bool) error {
	view, err := s.View(ctx, Consistency{After: at})
	if err != nil {
		return err
	}
	if at == (host.Token{}) {
		at = s.Token(view.Position())
	}
	view.Close()
	if _, err := view.Schema().ParseDN(base); err != nil || !yield(Event{Token: at}) {
		return err
	}
	for {
		records, err := s.ReadApplied(ctx, at.VLSN+1)
		if errors.Is(err, host.ErrTrimmed) {
			return fmt.Errorf("%w: read the directory afresh, and watch from there (a larger --keep-log keeps more)", host.ErrTrimmed)
		} else if err != nil {
			return s.ReadError(err)
		}
		if view, err = s.settled(ctx); err != nil {
			return err
		}
		view.Close()
		within := subtree(view.Schema(), base)
		for i, record := range records {
			at = s.Token(record.Position)
			event := Event{Token: at}
			if record.Kind == vlsn.Transaction {
				t, err := store.Decode(record.Payload)
				if err != nil {
					return err
				}
				event.Author, event.Link = t.Author, t.Link
				event.Changes = slices.DeleteFunc(t.Changes, func(c store.Committed) bool { return !within(c.Change) })
			}
			if (len(event.Changes) > 0 || i == len(records)-1) && !yield(event) {
				return nil
			}
		}
	}
}

// subtree returns a test for the changes that affect the subtree at base: those
// within it, and renames that move an entry into it or move the base itself.
func subtree(s *schema.Schema, base string) func(directory.Change) bool {
	if base == "" {
		return func(directory.Change) bool { return true }
	}
	normal := func(name string) string {
		form, _ := names.Normal(s, name) // The master has checked the names in the log.
		return form
	}
	root := normal(base)
	return func(c directory.Change) bool {
		from := normal(c.DN)
		if c.Op != directory.OpRename {
			return names.Within(from, root)
		}
		dn, _ := directory.ParseDN(c.DN)
		to := normal(c.NewRDN + "," + cmp.Or(c.NewParent, dn.Parent().String()))
		return names.Within(from, root) || names.Within(to, root) || from != "" && names.Within(root, from) || to != "" && names.Within(root, to)
	}
}
