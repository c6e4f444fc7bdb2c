package history

import (
	"context"

	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn"
)

// stepsPerErasure is about how many steps one record takes out.
const stepsPerErasure = 8192

// Surplus returns the next record up to which the history must go, so that it holds no more than
// so many bytes and nothing older than the settings allow. It is 0 if nothing must. more reports that it is not the last.
func (r Reader) Surplus(ctx context.Context, now layout.Micros, limit int64) (through vlsn.VLSN, more bool, _ error) {
	if !r.Head.History.Kept() {
		return 0, false, nil
	}
	left, deadline, seen := r.Head.History.Bytes, now-layout.Micros(r.Catalog.KeepHistory().Microseconds()), 0
	for step, err := range r.Oldest(ctx, r.Head.History.After, r.Head.Position.VLSN) {
		switch seen++; {
		case err != nil:
			return 0, false, err
		case left > limit || step.Time < deadline:
			through = step.At.VLSN
		case step.Time <= now:
			return through, false, nil
		}
		// A step from the future has no age, and goes with the first after it that is too old.
		if seen >= stepsPerErasure && through != 0 {
			return through, true, nil
		}
		left -= sizeOf(step, func(_, _ string) {})
	}
	return through, false, nil
}
