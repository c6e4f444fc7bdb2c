package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/transport"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// join makes id a member of the group at the seeds, which must be id's own unless
// that is zero. It waits for as long as waiting can help.
func (n *Node) join(ctx context.Context, id folder.Identity, secondary bool, seeds []string) (membership.Membership, vlsn.Term, error) {
	request := &pb.JoinRequest{Joiner: n.peer(id).Proto(), Secondary: secondary, Witness: id.Witness, Offer: n.config.Offer.Proto()}
	var complained time.Time
	for began, unrefused := time.Now(), time.Now(); ; {
		members, term, final, err := n.tryJoin(ctx, request, id.Group, seeds)
		if err == nil {
			n.logger.Info("joined the cluster", "group", members.Group)
			return members, term, nil
		}
		// A namesake that has just died seems to answer for one more timeout.
		if !errors.Is(err, membership.ErrRefused) {
			unrefused = time.Now()
		}
		if final || time.Since(unrefused) > 2*n.config.Timeout {
			return membership.Membership{}, 0, fmt.Errorf("cannot join: %w", err)
		}
		n.config.OnWait("waiting to join: " + err.Error())
		if time.Since(began) > 2*time.Second && time.Since(complained) > 30*time.Second {
			complained = time.Now()
			n.logger.Warn("waiting to join", "reason", err.Error())
		}
		if !sleep(ctx, 25*time.Millisecond) {
			return membership.Membership{}, 0, fmt.Errorf("cannot join: %w (%w)", err, ctx.Err())
		}
	}
}

func (n *Node) tryJoin(ctx context.Context, request *pb.JoinRequest, want stream.GroupID, seeds []string) (_ membership.Membership, _ vlsn.Term, final bool, err error) {
	if len(seeds) == 0 {
		return membership.Membership{}, 0, true, errors.New("--join names only this node itself")
	}
	sightings := Survey(ctx, n.config.Endpoint.Pool, seeds)
	if err := OneGroup(sightings); err != nil {
		return membership.Membership{}, 0, true, err
	}
	final, err = true, sightings[0].Err
	for _, s := range sightings {
		final = final && transport.Hopeless(s.Err)
		switch {
		case s.Err != nil:
		case want != stream.GroupID{} && s.Members.Group != want:
			return membership.Membership{}, 0, true, fmt.Errorf("%s %w (%s) than the copy in this folder (%s)", s.Address, ErrOtherGroup, s.Members.Group, want)
		// A master of level 1 would overlook both of these.
		case s.Members.Application.Name != n.config.Offer.Application.Name:
			return membership.Membership{}, 0, true, s.Members.CheckOffer("this node", n.config.Offer)
		case n.Witness() && s.Members.Level < membership.WitnessLevel:
			err = refusal(fmt.Sprintf("a witness needs level %d, and the cluster at %s is at level %d; upgrade and start every node, without --max-level", membership.WitnessLevel, s.Address, s.Members.Level))
		case !s.Master.Known():
			err = fmt.Errorf("the cluster at %s has no master", s.Address)
		default:
			members, term, err := n.askMaster(ctx, s, request)
			return members, term, false, err
		}
	}
	return membership.Membership{}, 0, final, err
}

func (n *Node) askMaster(ctx context.Context, s Sighting, request *pb.JoinRequest) (membership.Membership, vlsn.Term, error) {
	ctx, cancel := context.WithTimeout(ctx, 5*n.config.Timeout)
	defer cancel()
	conn, err := n.config.Endpoint.Conn(s.Master.Address)
	if err != nil {
		return membership.Membership{}, 0, err
	}
	request.Group = s.Members.Group[:]
	answer, err := pb.NewReplicationClient(conn).Join(ctx, request)
	if status.Code(err) == codes.FailedPrecondition {
		return membership.Membership{}, 0, refusal(status.Convert(err).Message())
	} else if err != nil {
		return membership.Membership{}, 0, n.config.Endpoint.Explain(s.Master.Address, err)
	}
	members, err := membership.Decode(answer.GetMembership())
	return members, vlsn.Term(answer.GetTerm()), err
}

// refusal is a membership.ErrRefused that came over the wire.
type refusal string

func (r refusal) Error() string { return string(r) }
func (refusal) Unwrap() error   { return membership.ErrRefused }

// checkSeeds refuses a member's folder that is told to join another group. A
// stranger at a fellow member's address is that node's mistake, not ours.
func (n *Node) checkSeeds(ctx context.Context, members membership.Membership) error {
	strangers := slices.DeleteFunc(n.seeds(), func(address string) bool {
		return slices.ContainsFunc(members.Members, func(m membership.Member) bool { return m.Address == address })
	})
	for _, s := range Survey(ctx, n.config.Endpoint.Pool, strangers) {
		switch {
		case s.Err != nil || s.Members.Group == members.Group:
		case slices.Contains(s.Members.Former, members.Group):
			return core.Refused(core.Superseded(s.Address))
		case !slices.Contains(members.Former, s.Members.Group):
			return fmt.Errorf("%s %w (%s) than the folder %s (%s); check the address, or to join that cluster, give --dir another, empty folder", s.Address, ErrOtherGroup, s.Members.Group, n.config.Dir, members.Group)
		}
	}
	return nil
}
