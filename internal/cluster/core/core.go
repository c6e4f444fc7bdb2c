// Package core is one node's replication logic as a single state machine: it joins
// elections, syncup, rollback, acknowledgements and membership.
//
// It owns no goroutine, socket or clock, so the server and the simulator drive
// the very same code. Each method is one step; Effects then says what to send.
// The only I/O is through Log and Saver.
//
// Invariants:
//   - A node follows at most one stream, of its current term, and ends it before
//     it stores a later term or vote.
//   - A vote is stored before any notice that depends on it is handed out.
//   - A master's feeders all end before its log can be rolled back.
//   - No stream carries a record above the level that its replica has offered.
//   - A node that may lack records which it acknowledged neither votes nor stands.
//   - Between Damaged and Repaired the log is not touched, and nothing is sent but refusals.
//   - A witness drops only records that a majority holds without it, and as master takes no writes.
//   - After a fatal error nothing more is sent.
package core

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/repnode/repnode/internal/cluster/election"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/replica"
	"github.com/repnode/repnode/rollback"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

var (
	// ErrTurnedAway stops a node that its group has removed, or was recovered without.
	ErrTurnedAway = errors.New("the cluster has turned this node away")
	// ErrSuperseded stops a node whose group was recovered without it. It is an ErrTurnedAway.
	ErrSuperseded = fmt.Errorf("%w: %s", ErrTurnedAway, recoveredWithout)
	// ErrSecondGroup stops a founder whose name and address another group lists.
	ErrSecondGroup = errors.New("this node founded a second cluster")
)

// Log is what the core needs of the log on disk.
type Log interface {
	replica.Log
	Membership() (vlsn.VLSN, []byte)
	MembershipAt(vlsn.VLSN) []byte
	SizeSince(vlsn.VLSN) (int64, error)
	Vote() vlsn.Vote
	SetVote(vlsn.Vote) error
}

// Config describes a node.
type Config struct {
	Self  stream.Peer
	Group stream.GroupID
	// Founder says that this node's folder founded its group.
	Founder bool
	// Seeds are more addresses at which to ask for the master.
	Seeds []string
	// Local says that all members share this process, and so can search each other's logs.
	Local   bool
	Timeout time.Duration
	Rand    *rand.Rand
	Log     Log
	Saver   rollback.Saver
	Offer   stream.Offer
	// Witness says that the node keeps no store. Cap is then the size of the records that it keeps for others, at most.
	Witness bool
	Cap     int64
	// Readable returns an error for a transaction that holds anything which this program does not know.
	Readable func(payload []byte) error
	// MayLackRecords says that damage may have cost the log records that this node acknowledged.
	// CaughtUp must store that this is over.
	MayLackRecords bool
	CaughtUp       func() error
}

// Core is the state machine. It is not safe for concurrent use.
type Core struct {
	Config
	now      time.Duration
	election *election.Election

	members   membership.Membership
	membersAt vlsn.VLSN
	// addresses holds where members were last heard from, which may be newer than the log.
	addresses map[stream.MemberID]string

	mastership *mastership
	upstream   upstream
	lastStream StreamID
	leaving    bool
	reported   []string
	disk       diskState
	// spare is the last record that a majority is known to hold without the witness.
	spare  vlsn.VLSN
	yields yields

	effects Effects
	err     error
}

// New starts a node as a replica, from what its log holds.
func New(config Config) (*Core, error) {
	c := &Core{Config: config, addresses: map[stream.MemberID]string{}}
	c.load()
	return c, c.err
}

func (c *Core) load() {
	c.election = election.New(c.Self.ID, c.Log.Vote(), c.Timeout, c.Rand)
	c.loadMembers()
	c.observe(c.Log.Last().Term)
}

// Err returns why the node must stop, or nil.
func (c *Core) Err() error { return c.err }

func (c *Core) halted() bool { return c.err != nil || c.disk.damaged }

// Fail stops the node for good.
func (c *Core) Fail(err error) {
	if c.err == nil {
		c.endMastership()
		c.unfollow()
		c.err, c.effects = err, Effects{Close: c.effects.Close}
	}
}

// Term returns the node's current term.
func (c *Core) Term() vlsn.Term { return c.election.Vote().Term }

// Applicable returns how far the store may go: to the records that no rollback can
// reach and that this node would still hold after a crash.
func (c *Core) Applicable() vlsn.VLSN { return min(c.Log.Durable(), c.Log.Synced()) }

// Members returns the newest membership in the log, and its record's VLSN.
func (c *Core) Members() (membership.Membership, vlsn.VLSN) { return c.members, c.membersAt }

// Master returns this node while it is master, the master that it hears from, or nobody.
func (c *Core) Master() stream.Peer {
	switch {
	case c.mastership != nil:
		return c.Self
	case c.upstream.heardOnce:
		return c.Locate(c.election.Master())
	}
	return stream.Peer{}
}

// Locate returns peer with the address at which it was last heard from.
func (c *Core) Locate(peer stream.Peer) stream.Peer {
	if address, heard := c.addresses[peer.ID]; heard {
		peer.Address = address
	}
	return peer
}

func (c *Core) loadMembers() {
	at, payload := c.Log.Membership()
	members, err := membership.Decode(payload)
	if err != nil {
		c.Fail(fmt.Errorf("record %d: %w", at, err))
		return
	}
	if err := members.CheckOffer(c.Self.Name, c.Offer); err != nil {
		c.Fail(err)
	}
	for _, member := range members.Members {
		if old, known := c.members.ByID(member.ID); known && old.Address != member.Address {
			delete(c.addresses, member.ID)
		}
	}
	c.members, c.membersAt = members, at
}

func (c *Core) facts() election.Facts {
	return election.Facts{
		Now: c.now, Last: c.Log.Last(), Members: c.members,
		Following: c.upstream.heardOnce, Aside: c.upstream.restoring || c.leaving, StandIn: c.standsIn(), MayLackRecords: c.MayLackRecords,
	}
}

// heartbeat is the pause between a master's rounds.
func (c *Core) heartbeat() time.Duration { return min(c.Timeout/4, 250*time.Millisecond) }

// Tick lets time pass. It is due at Deadline, and harmless at any other time.
func (c *Core) Tick(now time.Duration) {
	if c.now = now; c.halted() {
		return
	}
	if c.mastership != nil {
		c.tickMaster()
		return
	}
	if c.upstream.replica != nil && now-c.upstream.heard >= c.Timeout {
		c.loseStream(errors.New("the master fell silent"))
	}
	seeking := !c.upstream.heardOnce && now >= c.election.Deadline()
	c.elect(c.election.Tick(c.facts()))
	if seeking && c.mastership == nil {
		for _, seed := range c.Seeds {
			c.notify(stream.Notice{Kind: stream.Seek, To: stream.Peer{Address: seed}, Term: c.Term()})
		}
	}
}

// Deadline returns when the next Tick is due.
func (c *Core) Deadline() time.Duration {
	switch up := &c.upstream; {
	case c.disk.damaged:
		return c.now + c.Timeout
	case c.mastership != nil:
		return c.mastership.nextBeat
	case up.heardOnce:
		return up.heard + c.Timeout
	case up.replica != nil:
		return min(up.heard+c.Timeout, c.election.Deadline())
	case c.election.Master().Known() && !up.restoring && !c.disk.paused:
		return min(up.retryAt, c.election.Deadline())
	}
	return c.election.Deadline()
}

// Receive takes a message from a stream, of either direction.
func (c *Core) Receive(now time.Duration, id StreamID, m stream.Message) {
	c.now = now
	switch {
	case c.err != nil:
	case c.upstream.replica != nil && c.upstream.id == id:
		c.fromFeeder(m)
	case c.mastership != nil && c.mastership.feed(id) != nil:
		c.fromReplica(c.mastership.feed(id), m)
	}
}

// Broken tells that a stream has ended from outside.
func (c *Core) Broken(now time.Duration, id StreamID, cause error) {
	c.now = now
	switch {
	case c.upstream.replica != nil && c.upstream.id == id:
		c.loseStream(cause)
	case c.mastership != nil && c.mastership.feed(id) != nil:
		c.endFeed(c.mastership.feed(id), cause)
	}
}

// Synced tells that the log has synced more records.
func (c *Core) Synced(now time.Duration) {
	if c.now = now; c.mastership != nil {
		c.count()
	} else if c.upstream.replica != nil {
		c.acknowledge()
	}
}

// streamError sorts an error on a stream: nonsense from the peer and a race with
// trimming end only that stream, damage needs a repair, and other trouble with our own disk ends the node.
func (c *Core) streamError(id StreamID, err error) {
	switch {
	case errors.Is(err, stream.ErrProtocol) || errors.Is(err, vlsn.ErrOutOfRange):
		c.Broken(c.now, id, err)
	case errors.Is(err, pebbledb.ErrDamaged):
		c.Damaged(c.now, err)
	default:
		c.Fail(err)
	}
}
