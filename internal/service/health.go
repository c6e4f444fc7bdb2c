package service

import (
	"fmt"
	"slices"

	"github.com/repnode/repnode/internal/cluster/membership"
	pb "github.com/repnode/repnode/proto"
)

// settled reports whether there is a master whose term has begun, and which therefore
// knows all that is durable.
func settled(status *pb.GroupStatus) bool {
	return status.GetMaster() != "" && !status.GetMasterStarting()
}

// Joining reports whether a member has yet to become a voter.
func Joining(status *pb.GroupStatus) bool {
	return slices.ContainsFunc(status.GetMembers(), func(m *pb.MemberStatus) bool { return m.GetRole() == membership.Joining.String() })
}

// Durable returns the highest VLSN that any member knows to be durable.
func Durable(status *pb.GroupStatus) (durable uint64) {
	for _, member := range status.GetMembers() {
		durable = max(durable, member.GetDurableVlsn())
	}
	return durable
}

// Goal is what a group that is waited for must have applied: all that was durable when
// the wait began. Under steady writes, the latest is never applied everywhere.
type Goal struct {
	durable uint64
	fixed   bool
}

// Problems says what keeps the group from being well, given the goal.
func (g *Goal) Problems(status *pb.GroupStatus) []string {
	if !g.fixed {
		g.durable, g.fixed = Durable(status), settled(status)
	}
	return Problems(status, g.durable)
}

// Problems says what keeps a group from being well, given what was durable a moment ago.
func Problems(status *pb.GroupStatus, durable uint64) (problems []string) {
	if status.GetMaster() == "" {
		problems = append(problems, "there is no master: start a majority of the voters, or if they are gone for good, see `repnode recover`")
	} else if !settled(status) {
		problems = append(problems, fmt.Sprintf("%s is elected, but no majority has caught up with it yet", status.GetMaster()))
	}
	for _, m := range status.GetMembers() {
		switch {
		case !m.GetReachable() && status.GetMaster() == "":
			problems = append(problems, fmt.Sprintf("%s is unreachable (%s)", m.GetName(), m.GetError()))
		case !m.GetReachable():
			problems = append(problems, fmt.Sprintf("%s is unreachable (%s): start it, or remove it with `repnode member remove`", m.GetName(), m.GetError()))
		case m.GetState() == StateRestoring:
			problems = append(problems, m.GetName()+" is restoring from a peer, and needs no help")
		case m.GetState() == StateSearching && status.GetMaster() != "":
			problems = append(problems, fmt.Sprintf("%s does not hear from the master: check the network between it and %s", m.GetName(), status.GetMaster()))
		case m.GetAppliedVlsn() < durable:
			problems = append(problems, fmt.Sprintf("%s has applied %d of %d records", m.GetName(), m.GetAppliedVlsn(), durable))
		}
	}
	return append(problems, linkProblems(status)...)
}
