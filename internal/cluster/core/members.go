package core

import (
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// ErrPending says that a request is under way, and should be repeated until it
// gets another answer, from this master or the next.
var ErrPending = errors.New("a membership change is under way")

// settled reports whether the newest membership and the term-start record are both durable.
func (c *Core) settled() bool {
	m := c.mastership
	return m.count.Durable >= max(m.termStart, c.membersAt)
}

// streaming reports whether a member is known to be up and following right now.
func (c *Core) streaming(id stream.MemberID) bool {
	f := c.mastership.feedOf(id)
	return id == c.Self.ID || (f != nil && f.Streaming() && c.recentlyHeard(id))
}

// changeMembers appends a membership record, which counts from now on.
func (c *Core) changeMembers(next membership.Membership, what string) {
	if !c.settled() {
		panic(fmt.Sprintf("core: changing the membership of record %d at durable %d", c.membersAt, c.mastership.count.Durable))
	}
	c.Log.Append(c.Log.Last().Next(c.mastership.term, vlsn.Membership, next.Encode()))
	old := c.members
	c.loadMembers()
	for _, member := range old.Members {
		// A member never receives its own removal. Holding it, it would neither stand nor
		// vote for a master that lost it, and the group could be stuck.
		if _, stays := next.ByID(member.ID); !stays {
			if f := c.mastership.feedOf(member.ID); f != nil {
				c.endFeed(f, errors.New("it was removed"))
			}
			delete(c.mastership.holds, member.ID)
			delete(c.addresses, member.ID)
		}
	}
	c.report(EventMembership, "%s", what)
}

// tendMembers makes the changes that nobody has to ask for: a higher level, new
// addresses, and promotions of joiners that have caught up.
func (c *Core) tendMembers() {
	if !c.settled() || c.raiseLevel() {
		return
	}
	if next, changed := c.members.Move(c.Self); changed {
		c.changeMembers(next, c.Self.Name+" is now at "+c.Self.Address)
		return
	}
	if next, changed := c.members.Promote(c.Self.ID, c.streaming); changed && c.checkSpare(next) == nil {
		c.changeMembers(next, c.Self.Name+" has caught up, and votes")
		return
	}
	for _, f := range c.mastership.feeds {
		if next, changed := c.members.Move(f.peer); changed {
			c.changeMembers(next, f.peer.Name+" is now at "+f.peer.Address)
			return
		}
		if member, _ := c.members.ByID(f.peer.ID); member.Role != membership.Joining || f.Acked().Synced < max(c.mastership.caughtUp, c.membersAt) {
			continue
		}
		if next, changed := c.members.Promote(f.peer.ID, c.streaming); changed && c.checkSpare(next) == nil {
			c.changeMembers(next, f.peer.Name+" has caught up, and votes")
			return
		}
	}
}

// request runs one step of a membership change. It returns nil once the change is
// durable, and ErrPending until then.
func (c *Core) request(now time.Duration, step func() (next membership.Membership, what string, err error)) error {
	if c.now = now; !c.writable() {
		return ErrNotMaster
	}
	if !c.settled() {
		return ErrPending
	}
	next, what, err := step()
	if what != "" {
		err = c.checkSpare(next)
	}
	switch {
	case err != nil && now-c.mastership.began < c.Timeout:
		// This early in a term, a member without a stream may just not have connected yet.
		return fmt.Errorf("%w (%s)", ErrPending, err.Error())
	case err != nil || what == "":
		return err
	}
	c.changeMembers(next, what)
	return ErrPending
}

// Join admits a node, after removing a namesake that no longer answers.
func (c *Core) Join(now time.Duration, joiner membership.Member, offer stream.Offer) error {
	return c.request(now, func() (membership.Membership, string, error) {
		err := c.members.CheckOffer(joiner.Name, offer)
		if err == nil && joiner.Witness {
			err = c.checkLevel(membership.WitnessLevel)
		}
		if err != nil {
			return c.members, "", fmt.Errorf("%w: %w", membership.ErrRefused, err)
		}
		namesake, _ := c.members.ByName(joiner.Name)
		next, changed, err := c.members.Admit(joiner, func(id stream.MemberID) bool {
			if id == namesake.ID {
				// Nothing else can listen where the joiner does.
				return id == c.Self.ID || (c.recentlyHeard(id) && c.Locate(namesake.Peer).Address != joiner.Address)
			}
			return c.streaming(id)
		})
		if !changed {
			return next, "", err
		}
		if _, joined := next.ByID(joiner.ID); !joined {
			return next, "removed the former " + joiner.Name, nil
		}
		return next, joiner.Name + " has joined", nil
	})
}

// Remove takes a member out of the group. A master that is asked to remove itself
// hands over, and leaves the removal to its successor.
func (c *Core) Remove(now time.Duration, id stream.MemberID) error {
	return c.request(now, func() (membership.Membership, string, error) {
		leaver, _ := c.members.ByID(id)
		next, changed, err := c.members.Remove(id, c.streaming)
		switch {
		case !changed:
			return next, "", err
		case id == c.Self.ID:
			c.startHandOver(c.bestSuccessor())
			return next, "", ErrPending
		}
		return next, "removed " + leaver.Name, nil
	})
}
