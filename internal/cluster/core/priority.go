package core

import (
	"time"

	"github.com/repnode/repnode/internal/cluster/membership"
)

const (
	// steadyTimeouts is how many election timeouts a voter must have been fit before it is made master for its priority.
	steadyTimeouts = 3
	// That doubles with each such hand-over, up to maxDoublings times, so that a voter which keeps failing cannot keep
	// the cluster electing. It is back to normal after forgetTimeouts without one.
	maxDoublings   = 4
	forgetTimeouts = 120
)

// yields counts the recent hand-overs that this node has begun for another's priority.
type yields struct {
	count int
	last  time.Duration
}

func (f *feed) priority() int { return membership.Priority(f.offer) }

// standsIn reports whether this node still leaves it to others to stand. It does not do so for ever:
// they may be down, or have logs that do not list it as a voter yet.
func (c *Core) standsIn() bool {
	masterless := c.now - c.upstream.lost
	return c.Witness && masterless < c.Timeout || membership.Priority(c.Offer) == 0 && masterless < c.Timeout/2
}

// yield hands over to the fit voter with the highest priority, if that is above this node's. It runs before each heartbeat.
func (c *Core) yield() {
	m, own := c.mastership, membership.Priority(c.Offer)
	var best *feed
	for _, f := range m.feeds {
		fit := c.couldSucceed(f) && !f.aside && f.Acked().Synced >= m.caughtUp && f.Acked().Round >= m.beat
		if fit && !f.fit {
			f.fitSince = c.now
		}
		if f.fit = fit; fit && f.priority() > own && (best == nil || f.priority() > best.priority()) {
			best = f
		}
	}
	if c.now-c.yields.last > forgetTimeouts*c.Timeout {
		c.yields.count = 0
	}
	patience := steadyTimeouts * c.Timeout << c.yields.count
	if own == 0 {
		patience -= steadyTimeouts * c.Timeout
	}
	if best == nil || c.now-best.fitSince < patience || !c.writable() {
		return
	}
	best.fit, c.yields = false, yields{min(c.yields.count+1, maxDoublings), c.now}
	c.report(EventElection, "handing over to %s, whose priority is %d", best.peer.Name, best.priority())
	c.startHandOver(best.peer.ID)
}
