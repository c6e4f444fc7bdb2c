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

// scale picks one of the two levels from an offer: the engine's, or the application's.
type scale func(stream.Offer) stream.Level

func applicationLevel(o stream.Offer) stream.Level { return o.Application.Level }

// offered returns the level that a member offers, or 0 if it is not following. An earlier
// offer counts for nothing: the member may have gone back to an older program since.
func (c *Core) offered(id stream.MemberID, level scale) stream.Level {
	if id == c.Self.ID {
		return level(c.Offer)
	}
	if !c.streaming(id) {
		return 0
	}
	return level(c.mastership.feedOf(id).offer)
}

// common returns the highest level that every member offers, if that is above the present one.
func (c *Core) common(present stream.Level, level scale) stream.Level {
	common := level(c.Offer)
	for i := 0; i < len(c.members.Members) && common > present; i++ {
		common = min(common, c.offered(c.members.Members[i].ID, level))
	}
	return max(common, present)
}

// raiseLevel logs a higher level once every member offers it, and reports whether it did.
func (c *Core) raiseLevel() bool {
	next := c.members
	if next.Level = c.common(next.Level, stream.Offer.Level); next.Level > c.members.Level {
		c.changeMembers(next, fmt.Sprintf("every node offers level %d, so the cluster is now at that level", next.Level))
	} else if next.Application.Level = c.common(next.Application.Level, applicationLevel); next.Application != c.members.Application {
		c.changeMembers(next, fmt.Sprintf("every node offers level %d of the application, so that is now in force", next.Application.Level))
	} else {
		return false
	}
	return true
}

// checkLevel refuses a write that needs more than the level of the log.
func (c *Core) checkLevel(needed stream.Level) error {
	if needed <= c.members.Level {
		return nil
	}
	return c.refuseLevel(needed, stream.Offer.Level, "upgrade and start every node, without --max-level")
}

// ApplicationLevel returns the application's level in a master's log, unless that is lower than needed.
func (c *Core) ApplicationLevel(needed stream.Level) (stream.Level, error) {
	switch level := c.members.Application.Level; {
	case c.mastership == nil:
		return 0, ErrNotMaster
	case level >= needed:
		return level, nil
	}
	return 0, c.refuseLevel(needed, applicationLevel, "upgrade and start every node")
}

// refuseLevel names the members that lag.
func (c *Core) refuseLevel(needed stream.Level, level scale, advice string) error {
	var lagging []string
	for _, member := range c.members.Members {
		if offered := c.offered(member.ID, level); offered == 0 {
			lagging = append(lagging, member.Name+" is not following")
		} else if offered < needed {
			lagging = append(lagging, fmt.Sprintf("%s offers level %d", member.Name, offered))
		}
	}
	if len(lagging) == 0 {
		return ErrNotMaster // The level is about to rise, so the write is worth repeating.
	}
	return fmt.Errorf("%w: this needs level %d, and %s; %s", ErrLevel, needed, strings.Join(lagging, ", "), advice)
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
				err = cmp.Or(members.CheckOffer(c.Self.Name, c.Offer), knownfields.Check(record.Payload, membershipFields))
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
