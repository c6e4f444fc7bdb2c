package host

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/node"
	pb "github.com/repnode/repnode/proto"
)

// Settled reports whether there is a master whose term has begun, and which therefore
// knows all that is durable.
func Settled(status *pb.GroupStatus) bool {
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

// Problems says what keeps a group from being well, given what was durable a moment ago.
func Problems(status *pb.GroupStatus, durable uint64) (problems []string) {
	if status.GetMaster() == "" {
		problems = append(problems, "there is no master: "+remedyForNoMaster(status))
	} else if !Settled(status) {
		problems = append(problems, fmt.Sprintf("%s is elected, but no majority has caught up with it yet", status.GetMaster()))
	}
	for _, m := range status.GetMembers() {
		if m.GetWitness() && m.GetName() == status.GetMaster() {
			problems = append(problems, m.GetName()+" is a witness, and master only until a node with data has caught up with it")
		}
		switch {
		case !m.GetReachable() && status.GetMaster() == "":
			problems = append(problems, fmt.Sprintf("%s is unreachable (%s)", m.GetName(), m.GetError()))
		case !m.GetReachable():
			problems = append(problems, fmt.Sprintf("%s is unreachable (%s): start it, or remove it with `repnode node remove`", m.GetName(), m.GetError()))
		case len(m.GetProblems()) > 0:
			problems = append(problems, m.GetProblems()...)
		case m.GetState() == StateRestoring:
			problems = append(problems, m.GetName()+" is restoring from a peer, and needs no help")
		case m.GetState() == StateSearching && status.GetMaster() != "":
			problems = append(problems, fmt.Sprintf("%s does not hear from the master: check the network between it and %s", m.GetName(), status.GetMaster()))
		case m.GetAppliedVlsn() < durable:
			problems = append(problems, fmt.Sprintf("%s has applied %d of %d records", m.GetName(), m.GetAppliedVlsn(), durable))
		}
	}
	return problems
}

func remedyForNoMaster(status *pb.GroupStatus) string {
	const rejoin = "restart each node with --join or --peers naming the new addresses"
	if slices.ContainsFunc(status.GetMembers(), (*pb.MemberStatus).GetMoved) {
		return "if the nodes have moved, " + rejoin + "; otherwise start a majority of the voters"
	}
	return "start a majority of the voters; if they have moved, " + rejoin + "; only if they are gone for good, see `repnode recover`"
}

// Warnings says what does not keep the group from being well, but needs an operator's eye.
func Warnings(status *pb.GroupStatus) (warnings []string) {
	var lagging []string
	var highest uint32
	for _, m := range status.GetMembers() {
		warnings, highest = append(warnings, m.GetWarnings()...), max(highest, m.GetMaxLevel())
		if !m.GetReachable() || m.GetMaxLevel() <= Level(status) {
			lagging = append(lagging, m.GetName())
		}
	}
	if highest > Level(status) && len(lagging) > 0 {
		warnings = append(warnings, fmt.Sprintf("the cluster stays at level %d until every node offers more; it waits for %s", Level(status), strings.Join(lagging, ", ")))
	}
	return append(warnings, roleWarnings(status)...)
}

// roleWarnings says where witnesses, priorities or an application's level do less than their operator may think.
func roleWarnings(status *pb.GroupStatus) (warnings []string) {
	var voters, witnesses int
	var lagging []string
	var ahead bool
	level := status.GetApplication().GetLevel()
	for _, m := range status.GetMembers() {
		switch m.GetRole() {
		case membership.WitnessTitle:
			witnesses++
		case membership.Voter.String():
			if voters++; m.GetName() == status.GetMaster() && Priority(m) == 0 {
				warnings = append(warnings, m.GetName()+" has priority 0, and is master only until a voter with a higher one can take over")
			}
		}
		if m.GetMaxApplicationLevel() > level {
			ahead = true
		} else {
			lagging = append(lagging, m.GetName())
		}
	}
	if witnesses > 0 && witnesses >= voters {
		warnings = append(warnings, "beside one voter with data the witness can drop no record, and will reach its cap; add a second")
	}
	if ahead && len(lagging) > 0 {
		warnings = append(warnings, fmt.Sprintf("the application stays at level %d until every node offers more; it waits for %s", level, strings.Join(lagging, ", ")))
	}
	return warnings
}

// Priority returns how much a member that is reachable wants to be master.
func Priority(m *pb.MemberStatus) int {
	if m.Priority == nil {
		return membership.DefaultPriority
	}
	return int(m.GetPriority())
}

// Level returns a group's level. A member that knows of no levels tells none.
func Level(status *pb.GroupStatus) uint32 { return max(status.GetLevel(), 1) }

// MaxLevel returns the level that a member offers, or 0 if it is not reachable.
func MaxLevel(m *pb.MemberStatus) uint32 {
	if !m.GetReachable() {
		return 0
	}
	return max(m.GetMaxLevel(), 1)
}

// ailments words what is wrong with a member's own disk.
func ailments(own node.Status) (problems, warnings []string) {
	name, free, floor := own.Self.Name, humanize.IBytes(uint64(own.Space.Free)), humanize.IBytes(uint64(own.Space.Floor))
	if own.Repairing != nil {
		problems = append(problems, fmt.Sprintf("%s has found damage, and needs no help while another node is up (%v)", name, own.Repairing))
	} else if own.MayLackRecords {
		problems = append(problems, name+" has repaired itself, and votes again once it has caught up with a master that the others elect")
	}
	switch {
	case own.Paused:
		problems = append(problems, fmt.Sprintf("%s does not follow, since its disk has only %s free: make room there", name, free))
	case own.Space.Full():
		problems = append(problems, fmt.Sprintf("the disk of %s is full, with %s free and %s to leave: make room there, or delete entries", name, free, floor))
	case own.Space.Low():
		warnings = append(warnings, fmt.Sprintf("the disk of %s has only %s free; writes stop at %s", name, free, floor))
	}
	const relieve = "start or replace the nodes with data that are down or behind"
	switch kept, limit := humanize.IBytes(uint64(own.Kept)), humanize.IBytes(uint64(own.Cap)); {
	case !own.Witness:
	case own.Kept >= own.Cap:
		problems = append(problems, fmt.Sprintf("the witness %s has reached its cap of %s, so writes that need it are refused: %s", name, limit, relieve))
	case own.Kept >= own.Cap/4:
		warnings = append(warnings, fmt.Sprintf("the witness %s keeps %s that too few nodes with data hold, and writes stop at its cap of %s: %s", name, kept, limit, relieve))
	}
	if own.SlowDisk {
		warnings = append(warnings, name+" has given up mastership because its disk is slow")
	}
	return problems, warnings
}
