package store

import (
	"cmp"
	"context"
	"iter"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/reorder"
	"github.com/repnode/repnode/internal/store/tree"
)

// manyEntries is about how many entries the cache can be counted on to hold.
const manyEntries = 50_000

// Export yields every entry with its user attributes and its stored operational
// ones. Parents come first, and siblings in the order of their normalised RDNs.
func (v *View) Export(ctx context.Context) iter.Seq2[directory.Entry, error] {
	return func(yield func(directory.Entry, error) bool) {
		source := v.source()
		for e, err := range v.inOrder(ctx, source.Tree) {
			var exported directory.Entry
			if err = cmp.Or(err, ctx.Err()); err == nil {
				exported, err = source.Stored(e)
			}
			if !yield(exported, err) || err != nil {
				return
			}
		}
	}
}

func (v *View) inOrder(ctx context.Context, t tree.Tree) iter.Seq2[tree.Entry, error] {
	return func(yield func(tree.Entry, error) bool) {
		var ids []layout.ID
		for step, err := range t.Walk(layout.Root, true, nil) {
			if err = cmp.Or(err, ctx.Err()); err != nil {
				yield(tree.Entry{}, err)
				return
			}
			ids = append(ids, step.ID)
		}
		if len(ids) > manyEntries {
			if scratch, err := v.version.snapshot.Scratch(); err == nil {
				defer func() { _ = scratch.Close() }() // all that was read from it has been checked
				reorder.Entries(ctx, t, ids, scratch)(yield)
				return
			}
		}
		for _, id := range ids {
			if !yield(t.Load(id)) {
				return
			}
		}
	}
}
