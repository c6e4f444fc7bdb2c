package core

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/repnode/repnode/feeder"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// holdTimeouts is how many election timeouts the master keeps its log for a
// replica that makes no progress.
const holdTimeouts = 5

// feed is one replica's stream.
type feed struct {
	*feeder.Feeder
	id    StreamID
	peer  stream.Peer
	offer stream.Offer
	// mayLack says that damage may have cost the replica records that it acknowledged.
	mayLack bool
	// full says that the replica's disk is short of space, or that a witness has reached its cap.
	// aside says that it would make a poor master, for that reason or another.
	full, aside bool
	// fit says that it could have taken over at the last heartbeat, and at each one since fitSince.
	fit      bool
	fitSince time.Duration
	// twins holds the other addresses that have claimed to be this member, each with the round that followed.
	twins map[string]stream.Round
}

// hold keeps trimming from passing what a replica still needs.
type hold struct {
	keepAfter vlsn.VLSN
	renewed   time.Duration
}

func (m *mastership) feed(id StreamID) *feed {
	for _, f := range m.feeds {
		if f.id == id {
			return f
		}
	}
	return nil
}

func (m *mastership) feedOf(member stream.MemberID) *feed {
	for _, f := range m.feeds {
		if f.peer.ID == member {
			return f
		}
	}
	return nil
}

func (m *mastership) renewHold(member stream.MemberID, now time.Duration) {
	if h, held := m.holds[member]; held {
		m.holds[member] = hold{h.keepAfter, now}
	}
}

// Accept takes a stream that a replica has opened with the given Hello.
func (c *Core) Accept(now time.Duration, hello stream.Hello) StreamID {
	c.now = now
	c.lastStream++
	id := c.lastStream
	if refusal, refused := c.refuse(hello); refused {
		c.send(id, refusal)
		c.close(id)
		return id
	}
	m, member := c.mastership, hello.From.ID
	if old := m.feedOf(member); old != nil {
		c.endFeed(old, errors.New("it opened another"))
	}
	f := &feed{Feeder: feeder.New(c.viewFor(hello)), id: id, peer: hello.From, offer: hello.Offer, mayLack: hello.MayLackRecords, twins: map[string]stream.Round{}}
	m.feeds = append(m.feeds, f)
	m.tally.Forget(member)
	m.heard[member], m.holds[member] = now, hold{c.Log.Range().Base, now}
	c.addresses[member] = hello.From.Address
	if hello.Local {
		c.send(id, stream.LocalView{View: f.View()})
	}
	return id
}

func (c *Core) refuse(hello stream.Hello) (stream.Refusal, bool) {
	switch {
	case hello.Version != stream.Version:
		return stream.Refusal{Reason: fmt.Sprintf("%s speaks protocol version %d, not %d", c.Self.Name, stream.Version, hello.Version)}, true
	case slices.Contains(c.members.Former, hello.Group):
		return stream.Refusal{Reason: Superseded(c.Self.Address), Final: true}, true
	case hello.Group != c.Group:
		return stream.Refusal{Reason: fmt.Sprintf("%s belongs to cluster %s, not %s", c.Self.Address, c.Group, hello.Group)}, true
	}
	if !c.halted() {
		c.observe(hello.Term)
	}
	if c.mastership == nil || hello.Term != c.Term() || hello.From.ID == c.Self.ID {
		return stream.Refusal{Reason: fmt.Sprintf("%s is not the master of term %d", c.Self.Name, hello.Term)}, true
	}
	if _, member := c.members.ByID(hello.From.ID); !member {
		// A removal that is not durable yet may still be rolled back.
		return stream.Refusal{Reason: fmt.Sprintf("%s was removed from the cluster", hello.From.Name), Final: c.settled() && !c.lacks(hello.Durable)}, true
	}
	if err := c.members.CheckOffer(hello.From.Name, hello.Offer); err != nil {
		c.reportOnce("%v", err)
		return stream.Refusal{Reason: err.Error(), Final: c.settled()}, true
	}
	if earlier := c.mastership.feedOf(hello.From.ID); earlier != nil && earlier.peer.Address != hello.From.Address {
		return c.refuseTwin(earlier, hello), true
	}
	return stream.Refusal{}, false
}

// lacks reports whether the log is known not to hold a durable record. Then this master
// runs on an old copy of its folder, and its word must not stop those that have moved on.
func (c *Core) lacks(durable vlsn.Position) bool {
	own, err := c.Log.At(durable.VLSN)
	return durable.VLSN > c.Log.Last().VLSN || durable.VLSN > 0 && err == nil && own != durable
}

func (c *Core) endFeed(f *feed, cause error) {
	m := c.mastership
	f.Close()
	c.close(f.id)
	m.feeds = slices.DeleteFunc(m.feeds, func(other *feed) bool { return other == f })
	if f.Streaming() {
		delete(m.holds, f.peer.ID)
		c.report(EventStream, "lost the stream to %s: %v", f.peer.Name, cause)
	}
}

func (c *Core) fromReplica(f *feed, message stream.Message) {
	m, member := c.mastership, f.peer.ID
	m.heard[member] = c.now
	if _, asks := message.(stream.RestoreRequest); asks && !f.Streaming() {
		if asker, _ := c.members.ByID(member); asker.Witness {
			c.restartWitness(f, asker)
			return
		}
		// Asking for a recent copy moves the hold on with each attempt, so a replica that
		// keeps failing cannot fill the master's disk.
		reach := max(c.Log.Range().Base, min(m.caughtUp, c.Log.Durable()))
		m.holds[member] = hold{reach, c.now}
		c.send(f.id, stream.RestoreResponse{Providers: c.providers(), MinVLSN: reach})
		c.report(EventRestore, "%s needs a restore", f.peer.Name)
		return
	}
	switch ack := message.(type) {
	case stream.FullAck:
		message, f.full, f.aside = ack.Ack, true, true
	case stream.AsideAck:
		message, f.full, f.aside = ack.Ack, false, true
	default:
		f.full, f.aside = false, false
	}
	before := f.Acked().Synced
	reply, err := f.Step(c.now, message)
	if err != nil {
		c.streamError(f.id, err)
		return
	}
	if reply != nil {
		c.send(f.id, reply)
	}
	if ack, is := message.(stream.Ack); is {
		if ack.Synced > before || ack.Synced >= m.count.Durable {
			m.holds[member] = hold{ack.Synced, c.now}
		}
		m.tally.Record(member, ack)
		c.count()
	}
}

// providers lists who can serve a copy: up-to-date replicas first, to spare the master.
func (c *Core) providers() []stream.Peer {
	feeds := slices.DeleteFunc(slices.Clone(c.mastership.feeds), func(f *feed) bool {
		member, _ := c.members.ByID(f.peer.ID)
		return member.Witness || f.Acked().Synced < max(c.mastership.caughtUp, c.Log.Range().Base)
	})
	slices.SortStableFunc(feeds, func(a, b *feed) int { return cmp.Compare(b.Acked().Synced, a.Acked().Synced) })
	var providers []stream.Peer
	for _, f := range feeds {
		providers = append(providers, f.peer)
	}
	if c.Witness {
		return providers
	}
	return append(providers, c.Self)
}

// TrimLimit returns the highest VLSN that trimming may drop, as far as replicas
// that are syncing up, restoring or catching up are concerned.
func (c *Core) TrimLimit(now time.Duration) vlsn.VLSN {
	limit := c.Log.Durable()
	if m := c.mastership; m != nil {
		for _, h := range m.holds {
			if now-h.renewed < holdTimeouts*max(c.Timeout, time.Second) {
				limit = min(limit, h.keepAfter)
			}
		}
	}
	return limit
}

// Publish makes the durable VLSN worth a batch of its own. Until then it travels only
// with records and heartbeats, which halves the messages of a steady writer.
func (c *Core) Publish() {
	if c.mastership != nil {
		c.mastership.published = c.Log.Durable()
	}
}

// Due reports whether a stream has a batch to carry, and which records it lacks:
// none if from is above to. The driver reads some of them, and calls Feed.
func (c *Core) Due(id StreamID) (from, to vlsn.VLSN, due bool) {
	m := c.mastership
	if m == nil || m.feed(id) == nil {
		return 0, 0, false
	}
	if to = c.Log.Last().VLSN; c.withheld(m.feed(id)) {
		to = 0
	}
	from, due = m.feed(id).Due(to, m.published, m.round)
	return from, to, due
}

// Feed takes what the driver read after Due, and returns the batch to send. It
// returns false if the stream has ended meanwhile, since the log may have changed.
func (c *Core) Feed(now time.Duration, id StreamID, records []vlsn.Record, readErr error) (stream.Batch, bool) {
	c.now = now
	m := c.mastership
	if m == nil || m.feed(id) == nil {
		return stream.Batch{}, false
	}
	if readErr != nil {
		c.streamError(id, readErr)
		return stream.Batch{}, false
	}
	batch := m.feed(id).Batch(now, records, c.Log.Durable(), m.round)
	batch.Spare = c.spare
	return batch, true
}
