package env

import (
	"context"
	"errors"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/people"
)

// initialize runs an init, unless one has run to its end. What the directory refuses is logged, and tried again at the next start.
func (e *Env) initialize(ctx context.Context, logger hclog.Logger) error {
	// A node that restarts needs no master to know.
	if view, err := e.service.View(ctx, service.Consistency{}); err == nil {
		if view.Close(); view.Catalog().Initialized() {
			return nil
		}
	}
	whole := people.Local{Service: e.service, Fresh: service.Consistency{Linearizable: true}, Origin: service.OwnOrigin()}
	book, err := people.Open(ctx, whole, whole)
	if err == nil && !book.Initialized() {
		err = book.Init(ctx, func(step people.Step) {
			if step.Outcome == people.Failed {
				logger.Warn("init has failed", "step", step.Text)
			} else {
				logger.Info("init has "+string(step.Outcome), "step", step.Text)
			}
		})
	}
	if errors.Is(err, ErrStopped) {
		return nil // Err has the cause.
	} else if err != nil && ctx.Err() == nil {
		logger.Error("the directory is not initialized; see `repnode init`", "error", err)
		return nil
	}
	return err
}
