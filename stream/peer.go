package stream

import (
	"encoding/hex"
	"fmt"

	pb "github.com/repnode/repnode/proto"
)

// GroupID names a group. It is random, and recovering a group changes it.
type GroupID [16]byte

// String returns the ID in hexadecimal.
func (id GroupID) String() string { return hex.EncodeToString(id[:]) }

// MemberID names one data folder's life in a group. It is random: a wiped node
// comes back with another.
type MemberID [16]byte

// String returns the ID in hexadecimal.
func (id MemberID) String() string { return hex.EncodeToString(id[:]) }

// Peer is a member, and where it can be reached.
type Peer struct {
	ID      MemberID
	Name    string
	Address string
}

// Known reports whether p names a member at all.
func (p Peer) Known() bool { return p.ID != MemberID{} }

// Proto returns the peer's wire form.
func (p Peer) Proto() *pb.Peer { return &pb.Peer{Id: p.ID[:], Name: p.Name, Address: p.Address} }

// DecodePeer reads a peer's wire form. An absent one is the zero Peer.
func DecodePeer(p *pb.Peer) (Peer, error) {
	if p == nil {
		return Peer{}, nil
	}
	id, err := decodeID(p.GetId())
	return Peer{ID: id, Name: p.GetName(), Address: p.GetAddress()}, err
}

func decodeID(b []byte) ([16]byte, error) {
	if len(b) != 16 {
		return [16]byte{}, fmt.Errorf("%w: an ID or fingerprint of %d bytes", ErrProtocol, len(b))
	}
	return [16]byte(b), nil
}
