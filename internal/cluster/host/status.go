package host

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/node"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/replica"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// askWithin is how long a member may take to report before it counts as unreachable.
const askWithin = time.Second

// The states of a member.
const (
	StateMaster      = "master"
	StateReplica     = "replica"
	StateRestoring   = "restoring"
	StateSearching   = "searching"
	StateUnreachable = "unreachable"
)

// LocalStatus returns the group as this member's log describes it, with the state of
// this member alone.
func (h *Host) LocalStatus() (*pb.GroupStatus, error) {
	if err := h.Stopped(); err != nil {
		return nil, err
	}
	own := h.node.Status()
	status := &pb.GroupStatus{Group: h.Group().String(), Term: uint64(own.Term), Master: own.Master.Name, Self: own.Self.Name}
	status.MasterStarting, status.Level = own.Starting, uint32(own.Members.Level)
	status.Application = stream.Offer{Application: own.Members.Application}.Proto().GetApplication()
	members := own.Members.Members
	// A joiner's log lists it only once it has caught up with its own admission.
	if _, listed := own.Members.ByID(own.Self.ID); !listed {
		members = append(members, membership.Member{Peer: own.Self, Role: membership.Joining, Witness: own.Witness})
	}
	for _, member := range members {
		m := &pb.MemberStatus{Id: member.ID[:], Name: member.Name, Address: member.Address, Role: member.Title(), Witness: member.Witness, State: StateUnreachable}
		if member.ID == own.Self.ID {
			describeSelf(m, own)
			if m.LastBackupUnix = h.node.Folder().LastBackup(); h.Describe != nil && !own.Witness {
				h.Describe(status, m)
			}
		}
		status.Members = append(status.Members, m)
	}
	slices.SortStableFunc(status.Members, func(a, b *pb.MemberStatus) int { return strings.Compare(a.GetName(), b.GetName()) })
	return status, nil
}

func describeSelf(m *pb.MemberStatus, own node.Status) {
	switch m.Reachable = true; {
	case own.IsMaster:
		m.State = StateMaster
	case own.Restoring || own.Repairing != nil:
		m.State = StateRestoring
	case own.Master.Known():
		m.State = StateReplica
	default:
		m.State = StateSearching
	}
	m.FirstVlsn, m.LastVlsn = uint64(own.Log.Base+1), uint64(own.Log.Last)
	m.DurableVlsn, m.AppliedVlsn, m.Restores = uint64(own.Durable), uint64(own.Applied), uint32(own.Restores)
	m.Version, m.MaxLevel, m.Moved = own.Offer.Build, uint32(own.Offer.Level()), own.Moved
	m.Priority, m.MaxApplicationLevel = new(uint32(membership.Priority(own.Offer))), uint32(own.Offer.Application.Level)
	m.DiskFree, m.DiskTotal = uint64(own.Space.Free), uint64(own.Space.Total)
	m.Problems, m.Warnings = ailments(own)
	if s := own.Syncup; s != nil {
		m.LastSyncup = &pb.MemberStatus_Syncup{
			Matchpoint: uint64(s.Matchpoint), RoundTrips: uint32(s.RoundTrips), RolledBack: uint64(s.RolledBack), Exchange: describeExchange(s),
		}
	}
	for _, event := range own.Events {
		m.Events = append(m.Events, &pb.MemberStatus_Event{UnixMicros: event.Time.UnixMicro(), Kind: string(event.Kind), Text: event.Text})
	}
}

func describeExchange(s *replica.Syncup) (lines []string) {
	var asked stream.EntryRequest
	for _, m := range s.Exchange {
		var answer string
		switch m := m.(type) {
		case stream.EntryRequest:
			asked = m
			continue
		case stream.Entry:
			answer = "Entry, " + matches(s, m.VLSN)
		case stream.AlternateMatchpoint:
			answer = fmt.Sprintf("AlternateMatchpoint %d, %s", m.VLSN, matches(s, m.VLSN))
		case stream.EntryNotFound:
			answer = fmt.Sprintf("EntryNotFound, the range starts at %d", m.Base.VLSN)
		}
		lines = append(lines, fmt.Sprintf("EntryRequest %d -> %s", asked.VLSN, answer))
	}
	return lines
}

func matches(s *replica.Syncup, v vlsn.VLSN) string {
	if s.Found && v <= s.Matchpoint {
		return "matches"
	}
	return "differs"
}

// Status asks every member for its state.
func (h *Host) Status(ctx context.Context) (*pb.GroupStatus, error) {
	ctx, cancel := context.WithTimeout(ctx, askWithin)
	defer cancel()
	status, err := h.LocalStatus()
	if err != nil {
		return nil, err
	}
	// The master's membership is the newest: ours may lack a member that has just joined.
	if role, _ := h.node.Role(); role.Master.Known() && !role.IsMaster {
		quick, cancel := context.WithTimeout(ctx, askWithin/2)
		if theirs, err := h.Remote(role.Master.Address).LocalStatus(quick); err == nil && theirs.GetGroup() == status.GetGroup() {
			for i, member := range theirs.GetMembers() {
				theirs.Members[i] = asReported(member, status)
			}
			theirs.Self, theirs.Level, status = status.GetSelf(), Level(theirs), theirs
		}
		cancel()
	}
	var asking sync.WaitGroup
	for i, member := range status.GetMembers() {
		if member.GetReachable() {
			continue
		}
		asking.Go(func() {
			theirs, err := h.Remote(member.GetAddress()).LocalStatus(ctx)
			if err != nil {
				member.Error = err.Error()
			} else if status.Members[i] = asReported(member, theirs); !status.Members[i].GetReachable() {
				member.Error = fmt.Sprintf("another node, %s of cluster %s, answers at %s", theirs.GetSelf(), theirs.GetGroup(), member.GetAddress())
			}
		})
	}
	asking.Wait()
	if !slices.ContainsFunc(status.GetMembers(), func(m *pb.MemberStatus) bool {
		return m.GetName() == status.GetMaster() && m.GetState() == StateMaster
	}) {
		status.Master = ""
	}
	return status, nil
}

// asReported returns member with the state that it reports of itself in theirs, if it does.
func asReported(member *pb.MemberStatus, theirs *pb.GroupStatus) *pb.MemberStatus {
	for _, reported := range theirs.GetMembers() {
		if reported.GetReachable() && bytes.Equal(reported.GetId(), member.GetId()) {
			reported.Role = member.GetRole()
			return reported
		}
	}
	return member
}
