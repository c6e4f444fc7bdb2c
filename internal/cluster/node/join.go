package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/transport"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// ErrOtherGroup reports an address that answers for a group other than the one meant.
var ErrOtherGroup = errors.New("belongs to another group")

// Sighting is what one address said about itself.
type Sighting struct {
	Address      string
	Self, Master stream.Peer
	Members      membership.Membership
	Err          error
}

// Survey asks all the addresses at once who they are.
func Survey(ctx context.Context, pool *transport.Pool, addresses []string) []Sighting {
	sightings := make([]Sighting, len(addresses))
	var asking sync.WaitGroup
	for i, address := range addresses {
		asking.Go(func() { sightings[i] = identify(ctx, pool, address) })
	}
	asking.Wait()
	return sightings
}

func identify(ctx context.Context, pool *transport.Pool, address string) Sighting {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	conn, err := pool.Conn(address)
	if err != nil {
		return Sighting{Address: address, Err: err}
	}
	answer, err := pb.NewReplicationClient(conn).Identify(ctx, &pb.IdentifyRequest{})
	if status.Code(err) == codes.NotFound {
		return Sighting{Address: address, Err: fmt.Errorf("the node at %s %w yet", address, ErrNoGroup)}
	} else if err != nil {
		return Sighting{Address: address, Err: pool.Explain(address, err)}
	}
	self, badSelf := stream.DecodePeer(answer.GetSelf())
	master, badMaster := stream.DecodePeer(answer.GetMaster())
	members, badMembers := membership.FromProto(answer.GetMembership())
	return Sighting{Address: address, Self: self, Master: master, Members: members, Err: errors.Join(badSelf, badMaster, badMembers)}
}

// ServeEmpty answers surveys for a node whose folder holds no group.
func ServeEmpty(endpoint *transport.Endpoint) {
	pb.RegisterReplicationServer(endpoint.Server, emptyServer{})
	endpoint.Serve(stream.Channel.Close)
}

type emptyServer struct {
	pb.UnimplementedReplicationServer
}

func (emptyServer) Identify(context.Context, *pb.IdentifyRequest) (*pb.IdentifyResponse, error) {
	return nil, status.Error(codes.NotFound, "this node holds no group")
}

// OneGroup returns an error if the sightings are of more than one group.
func OneGroup(sightings []Sighting) error {
	var first *Sighting
	for i, s := range sightings {
		switch {
		case s.Err != nil:
		case first == nil:
			first = &sightings[i]
		case s.Members.Group != first.Members.Group:
			return fmt.Errorf("%s %w (%s) than %s (%s); list the members of one group only", s.Address, ErrOtherGroup, s.Members.Group, first.Address, first.Members.Group)
		}
	}
	return nil
}

// join makes self a member of the group at the seeds, which must be the given
// one unless that is zero. It waits for as long as waiting can help.
func (n *Node) join(ctx context.Context, self stream.Peer, want stream.GroupID, seeds []string) (membership.Membership, vlsn.Term, error) {
	var complained time.Time
	for began, unrefused := time.Now(), time.Now(); ; {
		members, term, final, err := n.tryJoin(ctx, self, want, seeds)
		if err == nil {
			n.logger.Info("joined the group", "group", members.Group)
			return members, term, nil
		}
		// A namesake that has just died seems to answer for one more timeout.
		if !errors.Is(err, membership.ErrRefused) {
			unrefused = time.Now()
		}
		if final || time.Since(unrefused) > 2*n.config.Timeout {
			return membership.Membership{}, 0, fmt.Errorf("cannot join: %w", err)
		}
		if time.Since(began) > 2*time.Second && time.Since(complained) > 30*time.Second {
			complained = time.Now()
			n.logger.Warn("waiting to join", "reason", err.Error())
		}
		select {
		case <-time.After(25 * time.Millisecond):
		case <-ctx.Done():
			return membership.Membership{}, 0, fmt.Errorf("cannot join: %w (%w)", err, ctx.Err())
		}
	}
}

func (n *Node) tryJoin(ctx context.Context, self stream.Peer, want stream.GroupID, seeds []string) (_ membership.Membership, _ vlsn.Term, final bool, err error) {
	if len(seeds) == 0 {
		return membership.Membership{}, 0, true, errors.New("--join names only this node itself")
	}
	sightings := Survey(ctx, n.config.Endpoint.Pool, seeds)
	if err := OneGroup(sightings); err != nil {
		return membership.Membership{}, 0, true, err
	}
	final, err = true, sightings[0].Err
	for _, s := range sightings {
		final = final && errors.Is(s.Err, transport.ErrUntrusted)
		switch {
		case s.Err != nil:
		case want != stream.GroupID{} && s.Members.Group != want:
			return membership.Membership{}, 0, true, fmt.Errorf("%s %w (%s) than the copy in this folder (%s)", s.Address, ErrOtherGroup, s.Members.Group, want)
		case !s.Master.Known():
			err = fmt.Errorf("the group at %s has no master", s.Address)
		default:
			members, term, err := n.askMaster(ctx, s, self)
			return members, term, false, err
		}
	}
	return membership.Membership{}, 0, final, err
}

func (n *Node) askMaster(ctx context.Context, s Sighting, self stream.Peer) (membership.Membership, vlsn.Term, error) {
	ctx, cancel := context.WithTimeout(ctx, 5*n.config.Timeout)
	defer cancel()
	conn, err := n.config.Endpoint.Conn(s.Master.Address)
	if err != nil {
		return membership.Membership{}, 0, err
	}
	answer, err := pb.NewReplicationClient(conn).Join(ctx, &pb.JoinRequest{Group: s.Members.Group[:], Joiner: self.Proto(), Secondary: n.config.Secondary})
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
			return fmt.Errorf("%w: it was recovered without this node, and lives on at %s", core.ErrTurnedAway, s.Address)
		case !slices.Contains(members.Former, s.Members.Group):
			return fmt.Errorf("%s %w (%s) than the folder %s (%s); to join it, use an empty folder", s.Address, ErrOtherGroup, s.Members.Group, n.config.Dir, members.Group)
		}
	}
	return nil
}
