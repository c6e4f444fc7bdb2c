package core

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// A witness votes and acknowledges like any voter, but keeps only the records after the spare VLSN: the last
// that a majority holds without it. So every majority has a voter with data that holds all before,
// and the witness with the best log can pass on the rest. For that it becomes master, and hands over.

// ErrWitnessFull refuses a write that only a witness at its cap could make durable. Nothing was written.
var ErrWitnessFull = errors.New("a witness has no room for more")

// Spare returns the last record that a witness may drop.
func (c *Core) Spare() vlsn.VLSN { return min(max(c.spare, c.Log.Range().Base), c.Log.Last().VLSN) }

// Kept returns the size of the records that a witness must keep.
func (c *Core) Kept() int64 {
	size, _ := c.Log.SizeSince(c.Spare()) // Whoever reads the record itself reports damage.
	return size
}

// countSpare raises the spare VLSN, as if the witness had acknowledged nothing.
func (c *Core) countSpare(voters []stream.MemberID) {
	if !slices.ContainsFunc(c.members.Members, func(m membership.Member) bool { return m.Witness }) {
		return
	}
	if witness, votes := c.members.Witness(); votes {
		voters[slices.Index(voters, witness.ID)] = stream.MemberID{}
	}
	c.spare = max(c.spare, c.mastership.tally.Count(voters).Durable)
}

// fullWitness returns the witness that votes, if it has no room, and whether there is no majority without it.
func (c *Core) fullWitness() (_ membership.Member, needed bool) {
	if !c.mastership.anyFull() {
		return membership.Member{}, false
	}
	witness, votes := c.members.Witness()
	if !votes || !c.full(witness.ID) {
		return membership.Member{}, false
	}
	return witness, !c.members.Majority(func(id stream.MemberID) bool { return id != witness.ID && c.streaming(id) })
}

// withheld reports whether a stream gets no records, since its witness has no room. One that is needed still gets them:
// they are then only the writes that were on their way, and the changes of membership that can relieve it.
func (c *Core) withheld(f *feed) bool {
	witness, needed := c.fullWitness()
	return f.peer.ID == witness.ID && !needed
}

func (c *Core) checkWitness() error {
	if witness, needed := c.fullWitness(); needed {
		return fmt.Errorf("%w: %s keeps all that too few nodes with data hold; start or replace those that are down, or give it a larger --keep-log or disk", ErrWitnessFull, witness.Name)
	}
	return nil
}

// viewFor returns the log as a replica's search sees it. A witness that has nothing yet need not be sent what it would drop at once.
func (c *Core) viewFor(hello stream.Hello) stream.View {
	if member, _ := c.members.ByID(hello.From.ID); member.Witness && hello.Durable.VLSN == 0 {
		return viewAfter{c.Log, min(c.spare, c.Log.Durable())}
	}
	return c.Log
}

// viewAfter is a log as if it were trimmed up to base.
type viewAfter struct {
	stream.View
	base vlsn.VLSN
}

func (v viewAfter) Range() vlsn.Range {
	bounds := v.View.Range()
	return vlsn.Range{Base: max(bounds.Base, v.base), Last: bounds.Last}
}

// restartWitness answers a witness whose log no longer overlaps this one. To skip records is to drop them.
func (c *Core) restartWitness(f *feed, witness membership.Member) {
	m, base := c.mastership, c.Log.Range().Base
	// The base has become durable without this witness, and so is spare. That needs no word
	// from the nodes with data, of which one may be down just when the witness is needed.
	if c.spare < base && !f.mayLack && !c.otherWitness(witness.ID) {
		c.spare = base
	}
	if c.spare < base {
		c.send(f.id, stream.Refusal{Reason: witness.Name + " is too far behind, and can skip ahead only once a majority of the voters are nodes with data that follow"})
		c.endFeed(f, nil)
		return
	}
	at, err := c.Log.At(max(base, min(c.spare, c.Log.Durable())))
	if err != nil {
		c.streamError(f.id, err)
		return
	}
	m.holds[witness.ID] = hold{at.VLSN, c.now}
	c.send(f.id, stream.RestoreResponse{Base: at, Membership: c.Log.MembershipAt(at.VLSN)})
}

// otherWitness reports whether another witness votes, or did until a change that may yet be rolled back.
func (c *Core) otherWitness(than stream.MemberID) bool {
	durable, err := membership.Decode(c.Log.MembershipAt(c.Log.Durable()))
	return err != nil || slices.ContainsFunc([]membership.Membership{durable, c.members}, func(m membership.Membership) bool {
		witness, votes := m.Witness()
		return votes && witness.ID != than
	})
}

// checkSpare refuses a change of voters after which some majority might have nobody that holds what a witness has dropped.
// Half of the voters must hold it, which only a change to an odd number can undo.
func (c *Core) checkSpare(next membership.Membership) error {
	voters := len(next.Voters())
	if _, witnessed := next.Witness(); !witnessed || voters%2 == 0 || voters == len(c.members.Voters()) {
		return nil
	}
	var lagging []string
	holders, dropped := 0, max(c.spare, c.mastership.termStart)
	for _, member := range next.Members {
		switch f := c.mastership.feedOf(member.ID); {
		case !member.VotesWithData():
		case member.ID == c.Self.ID && c.Log.Synced() < dropped, member.ID != c.Self.ID && (f == nil || f.Acked().Synced < dropped):
			lagging = append(lagging, member.Name)
		case !c.members.IsVoter(member.ID):
			return nil
		default:
			holders++
		}
	}
	if 2*holders < voters {
		return fmt.Errorf("%w: %s may lack records that a witness has dropped; let it catch up first", membership.ErrRefused, strings.Join(lagging, " or "))
	}
	return nil
}

// passOn makes a witness that is master hand over to whoever is best at the moment.
func (c *Core) passOn() {
	if m := c.mastership; !m.handedOver {
		c.startHandOver(c.bestSuccessor())
	}
}
