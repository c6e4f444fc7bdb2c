package engine

import (
	"context"
	"iter"

	"github.com/repnode/repnode/internal/cluster/host"
)

// Status is a cluster at a glance.
type Status struct {
	// Master is the master's name, or "" while there is none.
	Master string
	Nodes  []NodeStatus
	// Problems lists what keeps the cluster from working fully, such as a node that is down. Warnings lists what soon may.
	Problems, Warnings []string
}

// NodeStatus is one node's state.
type NodeStatus struct {
	Name, Address string
	// Role is "voter", "joining", "secondary" or "witness".
	Role      string
	Reachable bool
	// Applied is how far it has applied the log, and Level its Config.Level. Both are 0 if it is not reachable.
	Applied uint64
	Level   int
}

// Status asks every node for its state, waiting up to a second for each.
func (n *Node) Status(ctx context.Context) (Status, error) {
	status, err := n.host.Status(ctx)
	if err != nil {
		return Status{}, err
	}
	out := Status{Master: status.GetMaster(), Problems: host.Problems(status, 0), Warnings: host.Warnings(status)}
	for _, m := range status.GetMembers() {
		out.Nodes = append(out.Nodes, NodeStatus{
			Name: m.GetName(), Address: m.GetAddress(), Role: m.GetRole(), Reachable: m.GetReachable(), Applied: m.GetAppliedVlsn(), Level: int(m.GetMaxApplicationLevel()),
		})
	}
	return out, nil
}

// Role is who a node takes for master.
type Role struct {
	// Term rises with each election.
	Term uint64
	// Master is the master's name, or "" while this node hears from none.
	Master string
	// IsMaster may stay true for an election timeout after another node has taken over, so it is no lock.
	IsMaster bool
}

// Roles yields the node's role now, and again whenever it changes, until ctx ends or the node stops.
// A slow reader skips to the latest.
func (n *Node) Roles(ctx context.Context) iter.Seq[Role] {
	return func(yield func(Role) bool) {
		n.host.Roles(ctx)(func(role host.Role) bool { return yield(Role(role)) })
	}
}

// Remove takes the named node out of the cluster, unless that would cost the majority. To add one, open it with Config.Join.
func (n *Node) Remove(ctx context.Context, name string) error {
	return n.host.ChangeMemberNamed(ctx, host.RemoveMember, name)
}

// Transfer makes the named voter master.
func (n *Node) Transfer(ctx context.Context, name string) error {
	return n.host.ChangeMemberNamed(ctx, host.MakeMaster, name)
}
