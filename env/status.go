package env

import (
	"context"
	"iter"

	"github.com/repnode/repnode/internal/cluster/host"
	pb "github.com/repnode/repnode/proto"
)

// Status is a cluster at a glance. Its JSON is that of `repnode status --json`.
type Status struct {
	Group  string `json:"group"`
	Suffix string `json:"suffix"`
	SID    int    `json:"sid"`
	Term   uint64 `json:"term"`
	// Level says what the cluster may write. It rises once every node offers a higher one.
	Level int `json:"level"`
	// Master is "" while there is none.
	Master     string         `json:"master"`
	ContextCSN []string       `json:"context_csn"`
	Members    []MemberStatus `json:"members"`
	Links      []LinkStatus   `json:"links,omitempty"`
	// Warnings lists what needs an operator's eye although the cluster may be well, such as a disk that is filling.
	Warnings []string `json:"warnings,omitempty"`
}

// MemberStatus is one node's state. Its VLSNs are zero if it is not reachable.
type MemberStatus struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	// Role is "voter", "joining", "secondary" or "witness".
	Role string `json:"role"`
	// State is "master", "replica", "restoring", "searching" (for a master) or "unreachable".
	State       string `json:"state"`
	Reachable   bool   `json:"reachable"`
	FirstVLSN   uint64 `json:"first_vlsn"`
	LastVLSN    uint64 `json:"last_vlsn"`
	DurableVLSN uint64 `json:"durable_vlsn"`
	AppliedVLSN uint64 `json:"applied_vlsn"`
	// LastSyncup is nil if the node has not been a replica since its process started.
	LastSyncup *Syncup `json:"last_syncup"`
	// Restores counts since the node's process started.
	Restores int `json:"restores"`
	// Version is the node's build. It is "" for one that is not reachable, or too old to tell.
	Version string `json:"version"`
	// MaxLevel is the highest level that it offers, or 0 if it is not reachable.
	MaxLevel int `json:"max_level"`
	// DiskFree and DiskTotal are in bytes, and 0 if the node cannot tell.
	DiskFree  uint64 `json:"disk_free"`
	DiskTotal uint64 `json:"disk_total"`
	// Priority says how much it wants to be master. It is 0 too if it is not reachable.
	Priority int `json:"priority"`
	// Error says why the node is not reachable.
	Error string `json:"error,omitempty"`
}

// Syncup describes how a replica rejoined its master's log.
type Syncup struct {
	Matchpoint uint64 `json:"matchpoint"`
	RoundTrips int    `json:"round_trips"`
	// RolledBack counts the transactions that it saved as LDIF and gave up.
	RolledBack int `json:"rolled_back"`
}

// StatusOf converts the status that the gRPC method Admin.GetStatus returns.
func StatusOf(in *pb.GroupStatus) Status {
	out := Status{
		Group: in.GetGroup(), Suffix: in.GetSuffix(), SID: int(in.GetSid()), Term: in.GetTerm(), Master: in.GetMaster(),
		ContextCSN: append([]string{}, in.GetContextCsn()...), Level: int(host.Level(in)), Warnings: host.Warnings(in),
	}
	for _, m := range in.GetMembers() {
		member := MemberStatus{
			Name: m.GetName(), Address: m.GetAddress(), Role: m.GetRole(), State: m.GetState(), Reachable: m.GetReachable(),
			FirstVLSN: m.GetFirstVlsn(), LastVLSN: m.GetLastVlsn(), DurableVLSN: m.GetDurableVlsn(), AppliedVLSN: m.GetAppliedVlsn(),
			Restores: int(m.GetRestores()), Error: m.GetError(),
			Version: m.GetVersion(), MaxLevel: int(host.MaxLevel(m)), DiskFree: m.GetDiskFree(), DiskTotal: m.GetDiskTotal(),
		}
		if m.GetReachable() {
			member.Priority = host.Priority(m)
		}
		if s := m.GetLastSyncup(); s != nil {
			member.LastSyncup = &Syncup{Matchpoint: s.GetMatchpoint(), RoundTrips: int(s.GetRoundTrips()), RolledBack: int(s.GetRolledBack())}
		}
		out.Members = append(out.Members, member)
	}
	for _, link := range in.GetLinks() {
		out.Links = append(out.Links, linkStatusOf(link))
	}
	return out
}

// Status asks every node for its state, waiting up to a second for each.
func (e *Env) Status(ctx context.Context) (Status, error) {
	status, err := e.service.Status(ctx)
	return StatusOf(status), err
}

// Role is who a node takes for master.
type Role struct {
	Term uint64
	// Master is the master's name, or "" while this node hears from none.
	Master   string
	IsMaster bool
}

// Roles yields the node's role now, and again whenever it changes, until ctx ends
// or the node stops. A slow reader skips to the latest.
func (e *Env) Roles(ctx context.Context) iter.Seq[Role] {
	return func(yield func(Role) bool) {
		e.service.Roles(ctx)(func(role host.Role) bool { return yield(Role(role)) })
	}
}

// RemoveMember takes a node out of the cluster, unless that would cost the quorum.
func (e *Env) RemoveMember(ctx context.Context, name string) error {
	return e.service.ChangeMemberNamed(ctx, host.RemoveMember, name)
}

// Transfer makes the named voter master.
func (e *Env) Transfer(ctx context.Context, name string) error {
	return e.service.ChangeMemberNamed(ctx, host.MakeMaster, name)
}
