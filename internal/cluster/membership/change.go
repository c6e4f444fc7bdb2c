package membership

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/repnode/repnode/stream"
)

// MaxVoters is the limit on a group's voters, those still joining included.
const MaxVoters = 9

// These keep a membership, which every status and checkpoint carries, small.
const (
	maxNameBytes    = 128
	maxAddressBytes = 512
	maxMembers      = 256
)

var (
	// ErrRefused marks a membership change that the group will not make.
	ErrRefused = errors.New("refused")
	// ErrNameInUse refuses a join while the member of that name still answers.
	ErrNameInUse = fmt.Errorf("%w: the name is in use", ErrRefused)
)

// Alive tells whether the master hears from a member.
type Alive func(stream.MemberID) bool

// CheckName refuses a name that could not be typed or shown on one line.
func CheckName(name string) error {
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	if name == "" || len(name) > maxNameBytes || !utf8.ValidString(name) || strings.ContainsFunc(name, unprintable) {
		return fmt.Errorf("the node name %q must be 1 to %d bytes of printable text", name, maxNameBytes)
	}
	return nil
}

// CheckAddress refuses an address that a membership cannot hold.
func CheckAddress(address string) error {
	if len(address) > maxAddressBytes || !utf8.ValidString(address) {
		return fmt.Errorf("the address %.80q must be text of at most %d bytes", address, maxAddressBytes)
	}
	return nil
}

// Admit returns the next step towards having joiner as a member, and false if it
// is one already. Replacing a namesake takes two steps: a removal, then a join.
func (m Membership) Admit(joiner Member, alive Alive) (next Membership, changed bool, err error) {
	if _, joined := m.ByID(joiner.ID); joined {
		return m, false, nil
	}
	if err := cmp.Or(CheckName(joiner.Name), CheckAddress(joiner.Address)); err != nil {
		return m, false, fmt.Errorf("%w: %w", ErrRefused, err)
	}
	if !joiner.Known() || joiner.Role != Joining && (joiner.Role != Secondary || joiner.Witness) {
		return m, false, fmt.Errorf("%w: %s cannot join as %v", ErrRefused, joiner.Name, joiner.Role)
	}
	if namesake, taken := m.ByName(joiner.Name); taken {
		if alive(namesake.ID) {
			return m, false, fmt.Errorf("%w: node %s still answers at %s; stop it, or choose another name", ErrNameInUse, namesake.Name, namesake.Address)
		}
		return m.Remove(namesake.ID, alive)
	}
	if len(m.Members) >= maxMembers {
		return m, false, fmt.Errorf("%w: a cluster has at most %d nodes", ErrRefused, maxMembers)
	}
	voters := 0
	for _, member := range m.Members {
		if member.Role != Secondary {
			voters++
		}
	}
	if joiner.Role == Joining && voters >= MaxVoters {
		return m, false, fmt.Errorf("%w: a cluster has at most %d voters; join as a secondary", ErrRefused, MaxVoters)
	}
	// Of two, one might have to skip records that only the other keeps. A majority could then be up, and stuck.
	if other, taken := m.find(func(member Member) bool { return member.Witness }); taken && joiner.Witness {
		return m, false, fmt.Errorf("%w: %s is a witness already, and a cluster has only one, so that witnesses are never a majority; remove it first", ErrRefused, other.Name)
	}
	m.Members = append(slices.Clone(m.Members), joiner)
	return m, true, nil
}

// Remove takes a member out, unless that would leave no living majority.
func (m Membership) Remove(id stream.MemberID, alive Alive) (next Membership, changed bool, err error) {
	leaver, found := m.ByID(id)
	if !found {
		return m, false, nil
	}
	next = m
	next.Members = slices.DeleteFunc(slices.Clone(m.Members), func(member Member) bool { return member.ID == id })
	if len(next.Voters()) == 0 {
		return m, false, fmt.Errorf("%w: %s is the only voter", ErrRefused, leaver.Name)
	}
	if !slices.ContainsFunc(next.Members, Member.VotesWithData) {
		return m, false, fmt.Errorf("%w: %s is the only voter with data, and a witness is never a majority", ErrRefused, leaver.Name)
	}
	if !next.Majority(alive) {
		var down []string
		for _, member := range next.Members {
			if member.Role == Voter && !alive(member.ID) {
				down = append(down, member.Name)
			}
		}
		return m, false, fmt.Errorf("%w: without %s the cluster would lose quorum; restart %s or remove it first", ErrRefused, leaver.Name, strings.Join(down, " or "))
	}
	return next, true, nil
}

// Promote makes a joining member a voter, unless that would leave no living majority.
func (m Membership) Promote(id stream.MemberID, alive Alive) (next Membership, changed bool) {
	next, changed = m.update(id, func(member *Member) {
		if member.Role == Joining {
			member.Role = Voter
		}
	})
	if !changed || !next.Majority(alive) {
		return m, false
	}
	return next, true
}

// Move records a member's new address, and its name if it had none.
func (m Membership) Move(peer stream.Peer) (next Membership, changed bool) {
	return m.update(peer.ID, func(member *Member) {
		member.Address = peer.Address
		if member.Name == "" {
			member.Name = peer.Name
		}
	})
}

func (m Membership) update(id stream.MemberID, edit func(*Member)) (Membership, bool) {
	for i, member := range m.Members {
		if member.ID != id {
			continue
		}
		if edit(&member); member != m.Members[i] {
			m.Members = slices.Clone(m.Members)
			m.Members[i] = member
			return m, true
		}
	}
	return m, false
}
