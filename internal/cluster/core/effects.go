package core

import (
	"fmt"
	"slices"

	"github.com/repnode/repnode/replica"
	"github.com/repnode/repnode/stream"
)

// StreamID names one of a node's streams. It is never reused.
type StreamID uint64

// Dial asks for a stream to the master.
type Dial struct {
	Stream StreamID
	To     stream.Peer
}

// Outgoing is a message for a stream.
type Outgoing struct {
	Stream  StreamID
	Message stream.Message
}

// Effects is what the driver must do, in the order of the fields. Records are not
// among the messages: the driver pulls them with Due and Feed, when it can send.
type Effects struct {
	Dial    []Dial
	Send    []Outgoing
	Close   []StreamID
	Notices []stream.Notice
	// Restore asks for a network restore, to be followed by Install or AbandonRestore.
	Restore *stream.RestoreResponse
	// Damage asks for a repair, to be followed by Repaired.
	Damage error
	// Syncup describes a handshake that this node has finished as a replica.
	Syncup *replica.Syncup
	Events []Event
}

// EventKind sorts the events.
type EventKind string

// The kinds of event.
const (
	EventElection   EventKind = "election"
	EventStream     EventKind = "stream"
	EventSyncup     EventKind = "syncup"
	EventRollback   EventKind = "rollback"
	EventRestore    EventKind = "restore"
	EventMembership EventKind = "membership"
	EventRefusal    EventKind = "refusal"
	EventRepair     EventKind = "repair"
	EventDisk       EventKind = "disk"
)

// Event is something that an operator would want to know happened.
type Event struct {
	Kind EventKind
	Text string
}

// Effects returns what the steps since the last call have asked for.
func (c *Core) Effects() Effects {
	effects := c.effects
	c.effects = Effects{}
	return effects
}

func (c *Core) send(id StreamID, m stream.Message) {
	c.effects.Send = append(c.effects.Send, Outgoing{id, m})
}

func (c *Core) close(id StreamID) { c.effects.Close = append(c.effects.Close, id) }

func (c *Core) report(kind EventKind, format string, args ...any) {
	c.effects.Events = append(c.effects.Events, Event{kind, fmt.Sprintf(format, args...)})
}

// reportOnce reports a refusal unless it is among the last few, since the refused keep trying.
func (c *Core) reportOnce(format string, args ...any) {
	const remembered = 16
	if text := fmt.Sprintf(format, args...); !slices.Contains(c.reported, text) {
		c.reported = append(c.reported[max(0, len(c.reported)-remembered):], text)
		c.report(EventRefusal, "%s", text)
	}
}
