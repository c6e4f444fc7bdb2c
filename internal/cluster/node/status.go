package node

import (
	"errors"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/replica"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

const keptEvents = 64

// Event is something that happened to this node.
type Event struct {
	core.Event
	Time time.Time
}

// Counts says how often things have happened since the process started.
type Counts struct {
	Masterships, Syncups, Restores, Repairs int
	// RolledBack counts transactions.
	RolledBack int
}

// history is what a node remembers of its past, since the process started.
type history struct {
	syncup   *replica.Syncup
	counts   Counts
	events   []Event
	distrust time.Time
}

// Status is a node's own view of itself and its group.
type Status struct {
	Role
	Self stream.Peer
	// Members has the addresses at which they were last heard from.
	Members          membership.Membership
	Log              vlsn.Range
	Durable, Applied vlsn.VLSN
	// Starting says that this node is master, but its term's first record is not durable yet.
	Starting  bool
	Restoring bool
	Offer     stream.Offer
	Space     Space
	// Repairing is what Node.Repairing returns.
	Repairing error
	// MayLackRecords says that the node does not vote, since a repair may have cost it records that it acknowledged.
	MayLackRecords bool
	// Paused says that it does not follow for want of space, and SlowDisk that its disk has lately cost it the mastership.
	Paused, SlowDisk bool
	// Moved says that its log lists it at another address.
	Moved bool
	// Witness says that the node is one. It then keeps Kept bytes of records for others, and at most about Cap.
	Witness   bool
	Kept, Cap int64
	Counts
	// Syncup is the last handshake as a replica, or nil.
	Syncup *replica.Syncup
	Events []Event
}

// Ailing reports whether clients are better off with another node.
func (s Status) Ailing() bool { return s.Repairing != nil || s.Paused || s.SlowDisk || s.Witness }

// Status returns the node's status.
func (n *Node) Status() Status {
	n.mu.Lock()
	defer n.mu.Unlock()
	members, _ := n.core.Members()
	listed, isListed := members.ByID(n.core.Self.ID)
	members.Members = slices.Clone(members.Members)
	for i, member := range members.Members {
		if members.Members[i].Peer = n.core.Locate(member.Peer); member.ID == n.core.Self.ID {
			members.Members[i].Peer = n.core.Self
		}
	}
	var kept int64
	if n.Witness() && !n.core.Repairing() {
		kept = n.core.Kept()
	}
	return Status{
		Witness: n.Witness(), Kept: kept, Cap: n.config.KeepLog,
		Role: n.role, Self: n.core.Self, Members: members, Log: n.disk().log.Range(), Durable: n.disk().log.Durable(), Applied: n.Applied(),
		Starting:  n.mastership != nil && n.mastership.durable.load() < n.mastership.start,
		Restoring: n.core.Restoring(), Counts: n.history.counts, Syncup: n.history.syncup, Events: slices.Clone(n.history.events),
		Offer: n.config.Offer, Space: *n.space.latest.Load(), Repairing: n.Repairing(), MayLackRecords: n.core.MayLackRecords,
		Paused: n.core.Paused(), SlowDisk: n.core.SlowDisk(time.Since(n.started)), Moved: isListed && listed.Address != n.core.Self.Address,
	}
}

// Group returns the ID of the node's group.
func (n *Node) Group() stream.GroupID { return n.core.Group }

// note is record for a caller that does not hold n.mu.
func (n *Node) note(kind core.EventKind, text string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.record(core.Event{Kind: kind, Text: text})
}

func (n *Node) record(event core.Event) {
	h := &n.history
	h.events = append(h.events[max(0, len(h.events)+1-keptEvents):], Event{core.Event{Kind: event.Kind, Text: printable(event.Text)}, time.Now()})
	level := hclog.Info
	if event.Kind == core.EventRollback || event.Kind == core.EventRefusal || event.Kind == core.EventDisk {
		level = hclog.Warn
	}
	n.logger.Log(level, printable(event.Text))
}

// recordDistrust reports, now and then, a member that has another secret. Left
// unsaid, it would look like one that is down.
func (n *Node) recordDistrust(err error) {
	if errors.Is(err, transport.ErrUntrusted) && time.Since(n.history.distrust) > time.Minute {
		n.history.distrust = time.Now()
		n.record(core.Event{Kind: core.EventRefusal, Text: err.Error()})
	}
}

// printable keeps a peer's text from breaking a log line or steering a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}

// Logger returns the node's log.
func (n *Node) Logger() hclog.Logger { return n.logger }
