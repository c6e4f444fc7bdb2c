package service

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
func (s *Service) ChangeMember(ctx context.Context, change MemberChange) error {
	return s.onMaster(ctx,
		func(*node.Mastership) error { return s.ChangeMemberDirect(ctx, change) },
		func(ctx context.Context, master Peer) error { return master.ChangeMember(ctx, change) })
}

// ChangeMemberDirect is ChangeMember for a request that another member has forwarded.
func (s *Service) ChangeMemberDirect(ctx context.Context, change MemberChange) (err error) {
	switch change.Action {
	case RemoveMember:
		err = s.node.Remove(ctx, change.Member)
	case MakeMaster:
		err = s.node.Transfer(ctx, change.Member)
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
	return stream.MemberID{}, fmt.Errorf("%w: there is no member %q; the members are %s", membership.ErrRefused, name, strings.Join(names, ", "))
}
