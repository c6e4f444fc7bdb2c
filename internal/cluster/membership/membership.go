// Package membership says who belongs to a group, and which changes to that are safe.
//
// A Membership is a value: each change returns a new one, which adds or removes
// at most one voter, so any majority of the old meets any majority of the new.
// Nothing here does I/O or reads a clock. Start at Membership.
package membership

import (
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
)

// HighestLevel is the highest level that this program can read and write.
const HighestLevel stream.Level = 2

// Role is a member's part in elections.
type Role uint8

// The roles, numbered as stored.
const (
	Voter Role = iota + 1
	// Joining members become voters once they have caught up.
	Joining
	// Secondary members follow and serve reads, but never vote.
	Secondary
)

func (r Role) String() string {
	switch r {
	case Voter:
		return "voter"
	case Joining:
		return "joining"
	case Secondary:
		return "secondary"
	}
	return fmt.Sprintf("role-%d", uint8(r))
}

// Member is one node of a group.
type Member struct {
	stream.Peer
	Role Role
	// Witness says that it keeps no store, and only the log's tail.
	Witness bool
}

const (
	// WitnessLevel is the level that a group needs for a witness.
	WitnessLevel stream.Level = 2
	// WitnessTitle is the Title of a witness that votes.
	WitnessTitle = "witness"
)

// Title names the member's part, as a status shows it.
func (m Member) Title() string {
	if m.Witness && m.Role == Voter {
		return WitnessTitle
	}
	return m.Role.String()
}

// VotesWithData reports whether the member is a voter that keeps a store, and so can stay master.
func (m Member) VotesWithData() bool { return m.Role == Voter && !m.Witness }

// Membership is the payload of a membership record.
type Membership struct {
	Group   stream.GroupID
	Members []Member
	// Former holds the IDs that the group had before each recovery.
	Former []stream.GroupID
	// Level is the highest that a record or a file of the group may need, from this record on.
	Level stream.Level
	// Application is what the group replicates, with the highest of its levels that a command may need.
	Application stream.Application
}

// Found returns the membership of a new group of one, at the levels that its founder offers.
func Found(id stream.GroupID, founder stream.Peer, offer stream.Offer) Membership {
	return Membership{Group: id, Members: []Member{{Peer: founder, Role: Voter}}, Level: offer.Level(), Application: offer.Application}
}

// Fork returns a group of one, at m's levels, that knows nothing of m's members.
func (m Membership) Fork(id stream.GroupID, founder stream.Peer) Membership {
	return Found(id, founder, stream.Offer{MaxLevel: m.Level, Application: m.Application})
}

// Recover returns a group of one that succeeds m and turns m's members away.
func (m Membership) Recover(id stream.GroupID, survivor stream.Peer) Membership {
	next := m.Fork(id, survivor)
	next.Former = append(slices.Clone(m.Former), m.Group)
	return next
}

// ByID finds a member.
func (m Membership) ByID(id stream.MemberID) (Member, bool) {
	return m.find(func(member Member) bool { return member.ID == id })
}

// ByName finds a member.
func (m Membership) ByName(name string) (Member, bool) {
	return m.find(func(member Member) bool { return member.Name == name })
}

func (m Membership) find(match func(Member) bool) (Member, bool) {
	if i := slices.IndexFunc(m.Members, match); i >= 0 {
		return m.Members[i], true
	}
	return Member{}, false
}

// IsVoter reports whether id is a member that votes.
func (m Membership) IsVoter(id stream.MemberID) bool {
	member, _ := m.ByID(id)
	return member.Role == Voter
}

// Voters returns the IDs of the members that vote.
func (m Membership) Voters() []stream.MemberID {
	voters := make([]stream.MemberID, 0, MaxVoters)
	for _, member := range m.Members {
		if member.Role == Voter {
			voters = append(voters, member.ID)
		}
	}
	return voters
}

// Witness returns the witness, if there is one that votes.
func (m Membership) Witness() (Member, bool) {
	return m.find(func(member Member) bool { return member.Role == Voter && member.Witness })
}

// Addresses returns those of all members.
func (m Membership) Addresses() (addresses []string) {
	for _, member := range m.Members {
		addresses = append(addresses, member.Address)
	}
	return addresses
}

// Majority reports whether more than half of the voters pass the test.
func (m Membership) Majority(test func(stream.MemberID) bool) bool {
	balance := 0
	for _, member := range m.Members {
		switch {
		case member.Role != Voter:
		case test(member.ID):
			balance++
		default:
			balance--
		}
	}
	return balance > 0
}

// Proto returns the membership's wire form, which programs of every level can read.
func (m Membership) Proto() *pb.Membership {
	out := &pb.Membership{Group: m.Group[:], Application: stream.Offer{Application: m.Application}.Proto().GetApplication()}
	for _, member := range m.Members {
		out.Members = append(out.Members, &pb.Membership_Member{Peer: member.Proto(), Role: pb.Membership_Role(member.Role), Witness: member.Witness})
	}
	if m.Level > 1 {
		out.Level = uint32(m.Level)
	}
	for _, id := range m.Former {
		out.FormerGroups = append(out.FormerGroups, id[:])
	}
	return out
}

// Encode returns the payload of m's record.
func (m Membership) Encode() []byte {
	out := m.Proto()
	if m.Level > 1 {
		// Level 1 would drop the level and go on. It stops at a member without a role, and shows its name.
		stopper := stream.Peer{Name: fmt.Sprintf("the cluster is at level %d, a newer format than this repnode reads; upgrade it", m.Level)}
		out.Members = slices.Insert(out.Members, 0, &pb.Membership_Member{Peer: stopper.Proto()})
	}
	payload, err := proto.MarshalOptions{Deterministic: true}.Marshal(out)
	if err != nil {
		panic(fmt.Sprintf("membership: encoding %+v: %v", m, err))
	}
	return payload
}

// Decode reads a membership record's payload.
func Decode(payload []byte) (Membership, error) {
	var in pb.Membership
	if err := proto.Unmarshal(payload, &in); err != nil {
		return Membership{}, fmt.Errorf("unreadable membership: %w", err)
	}
	if members := in.GetMembers(); in.GetLevel() > 1 && len(members) > 0 && members[0].GetRole() == pb.Membership_ROLE_UNSPECIFIED {
		in.Members = members[1:]
	}
	return FromProto(&in)
}

// FromProto reads a membership's wire form.
func FromProto(in *pb.Membership) (Membership, error) {
	m := Membership{Level: max(stream.Level(in.GetLevel()), 1), Application: stream.DecodeOffer(&pb.Offer{Application: in.GetApplication()}).Application}
	for _, id := range append(slices.Clone(in.GetFormerGroups()), in.GetGroup()) {
		if len(id) != len(m.Group) {
			return Membership{}, fmt.Errorf("unreadable membership: a cluster ID of %d bytes", len(id))
		}
		m.Former = append(m.Former, stream.GroupID(id))
	}
	m.Group, m.Former = m.Former[len(m.Former)-1], m.Former[:len(m.Former)-1]
	for _, member := range in.GetMembers() {
		peer, err := stream.DecodePeer(member.GetPeer())
		if err != nil {
			return Membership{}, fmt.Errorf("unreadable membership: %w", err)
		}
		role := member.GetRole()
		if _, twice := m.ByID(peer.ID); twice || !peer.Known() || role < pb.Membership_ROLE_VOTER || role > pb.Membership_ROLE_SECONDARY {
			return Membership{}, fmt.Errorf("unreadable membership: bad node %q", peer.Name)
		}
		m.Members = append(m.Members, Member{Peer: peer, Role: Role(role), Witness: member.GetWitness()})
	}
	if len(m.Voters()) == 0 {
		return Membership{}, errors.New("unreadable membership: it has no voter")
	}
	return m, nil
}
