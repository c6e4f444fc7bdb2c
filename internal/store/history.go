package store

import (
	"context"
	"fmt"

	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// History returns who has changed what, up to the view's position. The view must not be one of the past.
func (v *View) History() history.Reader {
	return history.Reader{Source: v.source(), Back: viewReader{v}}
}

// TermAt returns the term of a record that the view has.
func (v *View) TermAt(at vlsn.VLSN) (vlsn.Term, error) { return v.version.termAt(at) }

// Rewind returns the directory as it was after an earlier record, for Get, Search and Export. It has no
// contextCSN, and shows logins as they are now. Unless it fails, the new view takes over the closing of v.
func (v *View) Rewind(ctx context.Context, to vlsn.VLSN) (*View, error) {
	term, err := v.TermAt(to)
	if err != nil {
		return nil, err
	}
	past := &version{snapshot: v.version.snapshot, present: v}
	if past.rewound, past.catalog, err = v.History().Rewind(ctx, to); err != nil {
		return nil, err
	}
	past.head = layout.Head{Position: vlsn.Position{VLSN: to, Term: term}, LastID: v.version.head.LastID, Builds: v.version.head.Builds}
	past.names = new(tree.Cache)
	past.holders.Store(1)
	return &View{version: past}, nil
}

// change applies the change with an index in its transaction, and gives it to the history.
func (a *applier) change(index int, change *pb.LoggedChange, stamp tree.Stamp) error {
	if !a.head.History.Kept() {
		return a.editor.Apply(change, stamp)
	}
	step := layout.Step{At: a.journal.Next()}
	err := a.editor.Record(change, stamp, &step)
	if err == nil && step.Op != 0 {
		a.journal.AppendChange(&step, index)
	}
	return err
}

// recordSettings gives the history the change to the next settings, which may start or end it.
func (a *applier) recordSettings(next *catalog.Catalog) (err error) {
	a.purges = a.purges || a.head.History.Kept() && !next.KeepsHistory()
	if a.journal.Keep(next.KeepsHistory()); !next.KeepsHistory() {
		return nil
	}
	step := layout.Step{Op: layout.StepSettings}
	if step.Before, step.After, err = a.catalog.Difference(next); step.Before != step.After {
		a.journal.Append(&step)
	}
	return err
}

// erase makes the erasure of a transaction that has begun its batch.
func (a *applier) erase(txn *pb.LoggedTransaction) error {
	if err := a.journal.Erase(a.editor.KV); err != nil {
		return fmt.Errorf("its erasure does not fit the history: %w", err)
	}
	a.purges = a.purges || len(txn.Erasure.GetUuids()) > 0
	return nil
}
