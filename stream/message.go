// Package stream defines what two nodes say to each other, and the channel that
// carries it: a gRPC stream, or a pipe within one process.
//
// A Channel delivers messages in order until it breaks. A Notice travels alone,
// and may be lost, delayed or repeated. Start at Message.
package stream

import (
	"errors"

	"github.com/repnode/repnode/vlsn"
)

// Version is the version of the protocol that this build speaks.
const Version = 1

// ErrProtocol marks a message that makes no sense where it came. It ends the
// stream that carried it, and nothing else.
var ErrProtocol = errors.New("protocol error")

// Message is anything that travels between a replica and its feeder.
type Message interface{ message() }

// Level says which records and files the members of a group may write. A group starts
// to use a level once every member offers it.
type Level uint32

// Offer is what a node tells of its program.
type Offer struct {
	// Build is empty for a program that knows of no levels.
	Build string
	// MaxLevel is the highest level at which the node will run. Zero means 1.
	MaxLevel Level
	// Application has the highest of its own levels at which the node will run.
	Application Application
	// ExtraPriority is the node's priority less 1, which is the default.
	ExtraPriority int32
}

// Application is a program that the engine replicates. The zero value is the directory.
type Application struct {
	Name  string
	Level Level
	// State says where the program keeps its state. A witness tells none.
	State string
}

// Level returns the level that is offered.
func (o Offer) Level() Level { return max(o.MaxLevel, 1) }

// Hello is the replica's first message.
type Hello struct {
	Version uint32
	Group   GroupID
	From    Peer
	Term    vlsn.Term
	// Local asks for a LocalView. It does not cross the wire.
	Local bool
	Offer Offer
	// Durable is the replica's newest durable record, or the zero Position.
	Durable vlsn.Position
	// MayLackRecords says that damage may have cost the replica records that it acknowledged.
	MayLackRecords bool
}

// Refusal turns a replica away. After a final one, asking again cannot help.
type Refusal struct {
	Reason string
	Final  bool
}

// View is what a matchpoint search needs of a log.
type View interface {
	Range() vlsn.Range
	At(vlsn.VLSN) (vlsn.Position, error)
}

// LocalView hands a replica in the same process the feeder's log, so that its
// search needs no exchange. The view fails once the stream has ended.
type LocalView struct{ View View }

// EntryRequest asks for the feeder's position at a VLSN.
type EntryRequest struct{ VLSN vlsn.VLSN }

// Entry answers an EntryRequest within the feeder's range.
type Entry struct{ vlsn.Position }

// EntryNotFound answers an EntryRequest below the feeder's range, with its start.
type EntryNotFound struct{ Base vlsn.Position }

// AlternateMatchpoint answers a first EntryRequest above the feeder's range,
// with its last record.
type AlternateMatchpoint struct{ vlsn.Position }

// StartStream asks for the records from the one after the matchpoint.
type StartStream struct{ From vlsn.VLSN }

// RestoreRequest says that the search found no matchpoint.
type RestoreRequest struct{}

// RestoreResponse names who can serve a copy, best first, and the lowest VLSN
// that a copy must reach.
type RestoreResponse struct {
	Providers []Peer
	MinVLSN   vlsn.VLSN
	// A witness needs no copy: it starts its log afresh after Base, under this Membership.
	Base       vlsn.Position
	Membership []byte
}

// Round numbers a master's heartbeats. An echoed round proves that the replica
// still followed this master after the round began.
type Round uint64

// Batch carries consecutive records. With none it is a heartbeat.
type Batch struct {
	Records []vlsn.Record
	Durable vlsn.VLSN
	Round   Round
	// Spare is the last record that a witness may drop.
	Spare vlsn.VLSN
}

// Partial says that a large batch is on its way. A record that needs longer to cross
// the wire than an election timeout would otherwise pass for silence, at both ends.
type Partial struct{}

// Ack says how far the replica has synced, and the last round that it saw.
type Ack struct {
	Synced vlsn.VLSN
	Round  Round
}

// FullAck is the Ack of a replica whose disk is short of space. To a master of level 1 it is an Ack.
type FullAck struct{ Ack }

// AsideAck is the Ack of a replica that would make a poor master just now.
type AsideAck struct{ Ack }

func (Hello) message()               {}
func (Refusal) message()             {}
func (LocalView) message()           {}
func (EntryRequest) message()        {}
func (Entry) message()               {}
func (EntryNotFound) message()       {}
func (AlternateMatchpoint) message() {}
func (StartStream) message()         {}
func (RestoreRequest) message()      {}
func (RestoreResponse) message()     {}
func (Batch) message()               {}
func (Partial) message()             {}
func (Ack) message()                 {}
