package core

import (
	"cmp"
	"math"
	"time"

	"github.com/repnode/repnode/rollback"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Damaged takes the node out of its group until Repaired, since its log or its store cannot be trusted.
func (c *Core) Damaged(now time.Duration, cause error) {
	if c.now = now; c.halted() {
		return
	}
	c.endMastership()
	c.unfollow()
	c.upstream, c.disk.damaged = upstream{}, true
	c.effects.Restore, c.effects.Damage = nil, cause
}

// Repairing reports whether the node is between Damaged and Repaired.
func (c *Core) Repairing() bool { return c.disk.damaged }

// Repaired goes on with a new log, as the same member or as a new one.
func (c *Core) Repaired(now time.Duration, id stream.MemberID, log Log, mayLackRecords bool) {
	c.now, c.Self.ID, c.Log, c.MayLackRecords = now, id, log, mayLackRecords
	c.disk.damaged, c.disk.mustReach = false, vlsn.Position{}
	c.load()
}

// DamagedLog is a log of which some records may be unreadable.
type DamagedLog interface {
	stream.View
	rollback.Log
}

// Tail says what becomes of a damaged log's records when a copy takes its place.
type Tail uint8

// The fates of a tail.
const (
	// Obsolete: the copy reaches past it, or has a history in which it can never become durable.
	Obsolete Tail = iota + 1
	// Kept: it continues the copy, and must be appended to the new log.
	Kept
	// Unreadable: the node may lack records that it acknowledged.
	Unreadable
)

// JudgeTail decides about the records that a damaged log holds beyond a copy of the store.
func JudgeTail(log DamagedLog, copied vlsn.Position) Tail {
	last := log.Last().VLSN
	if copied.VLSN >= last {
		return Obsolete
	}
	own, err := log.At(copied.VLSN)
	if err != nil {
		return Unreadable
	} else if own != copied {
		return Obsolete
	}
	for _, err := range rollback.Transactions(log, copied.VLSN+1, last) {
		if err != nil {
			return Unreadable
		}
	}
	return Kept
}

// askLast is a question that a master of any level answers with its last record.
var askLast = stream.EntryRequest{VLSN: math.MaxInt64}

// mustAsk reports whether the node has yet to learn how far it must catch up.
func (c *Core) mustAsk() bool { return c.MayLackRecords && c.disk.mustReach.VLSN == 0 }

// checkCaughtUp lets the node vote again once it has synced what a master held after the
// repair. That master's term is no lower than any in which the node acknowledged a record,
// so it held every such record that is durable or can become so.
func (c *Core) checkCaughtUp() {
	if !c.MayLackRecords || c.mustAsk() {
		return
	}
	goal := c.disk.mustReach
	synced, err := c.Log.At(c.Log.Synced())
	if err != nil || cmp.Or(cmp.Compare(synced.Term, goal.Term), cmp.Compare(synced.VLSN, goal.VLSN)) < 0 {
		return
	}
	if err := c.CaughtUp(); err != nil {
		c.Fail(err)
		return
	}
	c.MayLackRecords = false
	c.report(EventRepair, "caught up after the repair, and votes again")
}
