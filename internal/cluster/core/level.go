package core

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/repnode/repnode/internal/cluster/knownfields"
	"github.com/repnode/repnode/internal/cluster/membership"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// ErrLevel refuses a write that needs a higher level than the group's. Nothing was written.
var ErrLevel = errors.New("the cluster's level is too low")

// offered returns the level that a member offers, or 0 if it is not following. An earlier
// offer counts for nothing: the member may have gone back to an older program since.
func (c *Core) offered(id stream.MemberID) stream.Level {
	if id == c.Self.ID {
		return c.Offer.Level()
	}
	if !c.streaming(id) {
		return 0
	}
	return c.mastership.feedOf(id).offer.Level()
}

// raiseLevel logs a higher level once every member offers it, and reports whether it did.
func (c *Core) raiseLevel() bool {
	next := c.members
	next.Level = c.Offer.Level()
	for _, member := range c.members.Members {
		if next.Level <= c.members.Level {
			break
		}
		next.Level = min(next.Level, c.offered(member.ID))
	}
	if next.Level <= c.members.Level {
		return false
	}
	c.changeMembers(next, fmt.Sprintf("every node offers level %d, so the cluster is now at that level", next.Level))
	return true
}

// checkLevel refuses a write that needs more than the level of the log, and names the members that lag.
func (c *Core) checkLevel(needed stream.Level) error {
	if needed <= c.members.Level {
		return nil
	}
	var lagging []string
	for _, member := range c.members.Members {
		if offered := c.offered(member.ID); offered == 0 {
			lagging = append(lagging, member.Name+" is not following")
		} else if offered < needed {
			lagging = append(lagging, fmt.Sprintf("%s offers level %d", member.Name, offered))
		}
	}
	if len(lagging) == 0 {
		return ErrNotMaster // The level is about to rise, so the write is worth repeating.
	}
	return fmt.Errorf("%w: this needs level %d, and %s; upgrade and start every node, without --max-level", ErrLevel, needed, strings.Join(lagging, ", "))
}

var membershipFields = (*pb.Membership)(nil).ProtoReflect().Descriptor()

// checkReadable keeps out of the log what this program cannot read whole, so that the node
// never acknowledges it. At level 1, what is unknown was ignored, and still must be.
func (c *Core) checkReadable(records []vlsn.Record) error {
	level := c.members.Level
	for _, record := range records {
		var err error
		if record.Kind == vlsn.Transaction && level > 1 {
			err = c.Readable(record.Payload)
		} else if record.Kind == vlsn.Membership {
			members, malformed := membership.Decode(record.Payload)
			if level = max(members.Level, 1); level > 1 || c.members.Level > 1 {
				err = cmp.Or(members.CheckLevel(c.Self.Name, c.Offer), knownfields.Check(record.Payload, membershipFields))
			}
			if err == nil && malformed != nil {
				err = fmt.Errorf("%w: %w", stream.ErrProtocol, malformed)
			}
		}
		if err != nil {
			return fmt.Errorf("cannot take record %d: %w", record.VLSN, err)
		}
	}
	return nil
}
