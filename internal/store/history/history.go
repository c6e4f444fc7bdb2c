// Package history keeps who has changed what, and reads the directory as it was.
//
// Every node derives the same steps from the same records, so the history is part of the
// replicated state. If a step is there, so are all later ones of its entry. Start at Journal
// for writing, at Reader for reading, and at Reader.Rewind for the past.
package history

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/search"
	"github.com/repnode/repnode/vlsn"
)

// ErrMissing marks a question that the history cannot answer, since it is off or begins too late.
var ErrMissing = errors.New("no history")

// MaxMemory bounds what one reading of the past, or one undo, holds.
const MaxMemory = 512 << 20

// Reader is the history of one state of the store.
type Reader struct {
	search.Source
	// Back reads the same state as the Source.
	Back kv.TwoWayReader
}

// Check fails with ErrMissing if the history is off.
func (r Reader) Check() error {
	if !r.Head.History.Kept() {
		return fmt.Errorf("%w is kept; `repnode set keep-history 30d` starts one", ErrMissing)
	}
	return nil
}

// Reaches fails with ErrMissing unless the history has all steps after a record.
func (r Reader) Reaches(after vlsn.VLSN) error {
	if err := r.Check(); err != nil || after >= r.Head.History.After {
		return err
	}
	return fmt.Errorf("%w reaches that far back: it begins at %s", ErrMissing, Timestamp(r.Head.History.Time.Time()))
}

// Timestamp returns a time as people are shown it. It is exact, so that it can be given back.
func Timestamp(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000000Z") }

// LastAt returns the last record up to a time, or 0 if that is before the history begins. It goes
// back from the present, so a clock that was once wrong misplaces only the changes of that time.
func (r Reader) LastAt(ctx context.Context, at layout.Micros) (vlsn.VLSN, error) {
	if err := r.Check(); err != nil {
		return 0, err
	}
	last := r.Head.Position.VLSN
	for step, err := range r.Newest(ctx, 0) {
		if err != nil || step.Time <= at {
			return last, err
		}
		last = step.At.VLSN - 1
	}
	if at < r.Head.History.Time {
		return 0, nil
	}
	return last, nil
}

// TooMuch is the refusal of work past MaxMemory.
func TooMuch(work, advice string) error {
	return directory.ErrLimitExceeded.Errorf("%s takes more than the limit of %d MiB of memory; %s", work, MaxMemory>>20, advice)
}
