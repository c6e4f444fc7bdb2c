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

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/transport"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
)

// ErrOtherGroup reports an address that answers for a group other than the one meant.
var ErrOtherGroup = errors.New("belongs to another cluster")

// Sighting is what one address said about itself.
type Sighting struct {
	Address      string
	Self, Master stream.Peer
	Members      membership.Membership
	// Ailing says that the node is repairing itself, or that its disk is slow or full.
	Ailing bool
	// Witness says that the node is one, or will be once it holds a group.
	Witness bool
	Err     error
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

// FindMaster looks for signs that a group works. It returns the sighting of a member that has a
// master, or else one with ErrUntrusted, or else the zero Sighting. It asks the members that it
// learns of too, and waits while those that answer are enough to elect.
func FindMaster(ctx context.Context, pool *transport.Pool, group stream.GroupID, addresses []string) (found Sighting) {
	for again := true; again; again = again && sleep(ctx, 100*time.Millisecond) {
		pool.Settle(ctx, addresses...)
		sightings := Survey(ctx, pool, addresses)
		if ctx.Err() != nil {
			break
		}
		var members membership.Membership
		up := map[stream.MemberID]bool{}
		found = Sighting{}
		for _, s := range sightings {
			if errors.Is(s.Err, transport.ErrUntrusted) && !found.Master.Known() {
				found = s
			} else if s.Err == nil && s.Members.Group == group {
				if members, up[s.Self.ID] = s.Members, true; s.Master.Known() {
					found = s
				}
				addresses = append(addresses, slices.DeleteFunc(members.Addresses(), func(a string) bool { return slices.Contains(addresses, a) })...)
			}
		}
		// One whose majority has just died takes itself for master a little longer.
		if found.Master.Known() && confirms(ctx, pool, found.Master.Address, group) {
			break
		}
		again = found.Master.Known() || len(addresses) > len(sightings) || members.Majority(func(id stream.MemberID) bool { return up[id] })
	}
	return found
}

func confirms(ctx context.Context, pool *transport.Pool, master string, group stream.GroupID) bool {
	conn, err := pool.Conn(master)
	if err == nil {
		_, err = pb.NewAdminClient(conn).Confirm(ctx, &pb.ConfirmRequest{Group: group[:]})
	}
	return err == nil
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
		return Sighting{Address: address, Err: fmt.Errorf("the node at %s %w yet", address, ErrNoGroup), Witness: status.Convert(err).Message() == emptyWitness}
	} else if err != nil {
		return Sighting{Address: address, Err: pool.Explain(address, err)}
	}
	self, badSelf := stream.DecodePeer(answer.GetSelf())
	master, badMaster := stream.DecodePeer(answer.GetMaster())
	members, badMembers := membership.FromProto(answer.GetMembership())
	return Sighting{Address: address, Self: self, Master: master, Members: members, Ailing: answer.GetAiling(), Witness: answer.GetWitness(), Err: errors.Join(badSelf, badMaster, badMembers)}
}

// ServeEmpty answers surveys for a node whose folder holds no group.
func ServeEmpty(endpoint *transport.Endpoint, witness bool) {
	pb.RegisterReplicationServer(endpoint.Server, emptyServer{witness: witness})
	endpoint.Serve(stream.Channel.Close)
}

type emptyServer struct {
	pb.UnimplementedReplicationServer
	witness bool
}

const emptyWitness = "this witness holds no cluster"

func (s emptyServer) Identify(context.Context, *pb.IdentifyRequest) (*pb.IdentifyResponse, error) {
	if s.witness {
		return nil, status.Error(codes.NotFound, emptyWitness)
	}
	return nil, status.Error(codes.NotFound, "this node holds no cluster")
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
			return fmt.Errorf("%s %w (%s) than %s (%s); list the nodes of one cluster only", s.Address, ErrOtherGroup, s.Members.Group, first.Address, first.Members.Group)
		}
	}
	return nil
}
