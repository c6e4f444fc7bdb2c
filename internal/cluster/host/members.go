package host

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/node"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
)

// MemberAction is what to do with a member.
type MemberAction uint8

// The actions, numbered as on the wire.
const (
	RemoveMember MemberAction = iota + 1
	MakeMaster
)

// MemberChange names a member by ID, which makes the change safe to repeat.
type MemberChange struct {
	Action MemberAction
	Member stream.MemberID
}

// ChangeMember makes a change through the master, and waits for it to take effect.
func (h *Host) ChangeMember(ctx context.Context, change MemberChange) error {
	return h.OnMaster(ctx,
		func(*node.Mastership) error { return h.ChangeMemberDirect(ctx, change) },
		func(ctx context.Context, master Remote) error { return master.ChangeMember(ctx, change) })
}

// ChangeMemberNamed is ChangeMember for the member with a name.
func (h *Host) ChangeMemberNamed(ctx context.Context, action MemberAction, name string) error {
	status, err := h.Status(ctx)
	if err != nil {
		return err
	}
	id, err := FindMember(status, name)
	if err != nil {
		return err
	}
	return h.ChangeMember(ctx, MemberChange{Action: action, Member: id})
}

// ChangeMemberDirect is ChangeMember for a request that another member has forwarded.
func (h *Host) ChangeMemberDirect(ctx context.Context, change MemberChange) (err error) {
	switch change.Action {
	case RemoveMember:
		err = h.node.Remove(ctx, change.Member)
	case MakeMaster:
		err = h.node.Transfer(ctx, change.Member)
	default:
		err = fmt.Errorf("%w: unknown action %d", membership.ErrRefused, change.Action)
	}
	if errors.Is(err, node.ErrUnknown) {
		return ErrUnknownOutcome
	}
	return err
}

// FindMember returns the ID of the member with the given name.
func FindMember(status *pb.GroupStatus, name string) (stream.MemberID, error) {
	var names []string
	for _, member := range status.GetMembers() {
		if member.GetName() == name && len(member.GetId()) == len(stream.MemberID{}) {
			return stream.MemberID(member.GetId()), nil
		}
		names = append(names, member.GetName())
	}
	return stream.MemberID{}, fmt.Errorf("%w: there is no node %q; the nodes are %s", membership.ErrRefused, name, strings.Join(names, ", "))
}
