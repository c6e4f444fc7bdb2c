package host

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/node"
)

// ReadyLag is how stale a member may be and still count as ready, unless the asker says otherwise.
const ReadyLag = 10 * time.Second

// Ready returns why clients should not be sent to this member, or nil. A maxLag of
// zero accepts any lag, and so a group with no master.
func (h *Host) Ready(maxLag time.Duration) error {
	if err := h.Stopped(); err != nil {
		return err
	}
	own := h.node.Status()
	lag, confirmed := h.Lag()
	var unready error
	if h.Unready != nil && !own.Witness {
		unready = h.Unready()
	}
	reason := "it is catching up"
	if own.Paused {
		reason = "its disk is full"
	} else if !own.Master.Known() {
		reason = "it hears from no master"
	}
	switch {
	case own.Repairing != nil:
		return node.ErrRepairing
	case own.Restoring:
		return errors.New("restoring from a peer")
	case own.Applied < core.Founding:
		return errors.New("waiting for the cluster's first records")
	case unready != nil:
		return unready
	case maxLag > 0 && !confirmed:
		return fmt.Errorf("not known to be up to date since it started: %s", reason)
	case maxLag > 0 && lag > maxLag:
		return fmt.Errorf("lagging by up to %v: %s", lag.Round(100*time.Millisecond), reason)
	}
	return nil
}

// AwaitCutOff returns once this member has heard from no master for the given time, or ctx ends.
func (h *Host) AwaitCutOff(ctx context.Context, limit time.Duration) {
	for since := time.Now(); ; {
		role, changed := h.node.Role()
		var expired <-chan time.Time
		if !role.Master.Known() {
			expired = time.After(limit - time.Since(since))
		}
		select {
		case <-changed:
		case <-expired:
			return
		case <-ctx.Done():
			return
		}
		if role.Master.Known() {
			since = time.Now()
		}
	}
}
