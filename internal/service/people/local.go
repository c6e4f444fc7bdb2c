package people

import (
	"context"
	"iter"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

// Local is the Whole directory on this node.
type Local struct {
	Service *service.Service
	// Fresh is how fresh reads must be.
	Fresh service.Consistency
	// Origin says for the history where writes come from.
	Origin string
}

// Settings implements Whole.
func (l Local) Settings(ctx context.Context) (*pb.Settings, *schema.Schema, error) {
	view, err := l.Service.View(ctx, l.Fresh)
	if err != nil {
		return nil, nil, err
	}
	defer view.Close()
	return l.Service.Settings(view), view.Schema(), nil
}

// Search implements Directory.
func (l Local) Search(ctx context.Context, q directory.Query) iter.Seq2[directory.Entry, error] {
	return func(yield func(directory.Entry, error) bool) {
		view, err := l.Service.View(ctx, l.Fresh)
		if err != nil {
			yield(directory.Entry{}, err)
			return
		}
		defer view.Close()
		for e, err := range view.Search(ctx, q) {
			if !yield(e, l.Service.ReadError(err)) {
				return
			}
		}
	}
}

// Refusals implements Directory. Nothing binds the administrator.
func (Local) Refusals(_ context.Context, changes []directory.Change) ([]error, error) {
	return make([]error, len(changes)), nil
}

// Apply implements Directory.
func (l Local) Apply(ctx context.Context, t service.Transaction) error {
	_, err := l.Service.Apply(ctx, t, service.Batch{Origin: l.Origin})
	return err
}
