package main

import (
	"context"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/repnode/repnode/bench/internal/report"
)

// side measures one system once.
type side func(context.Context, trial) (report.Sample, error)

// row is a comparison, with the way to measure each of its sides.
type row struct {
	report.Row
	ours, theirs side
	// both takes the place of those two.
	both bothSides
	// fixture is shared by neighbouring rows that keep the same loaded groups.
	fixture string
	// once is for what a fixture can show only one time.
	once bool
}

// farApart is the round trip between two members in the rows with a delay.
const farApart = 20 * time.Millisecond

const (
	raftCaveat  = "Ours uses mutual TLS, remembers request IDs and takes snapshots; the peer does none of these. The writers are in the master's process, so its CPU includes theirs."
	etcdCaveat  = "Ours uses mutual TLS, validates, and keeps indexes; etcd uses plain TCP and stores one opaque value."
	slapdCaveat = "Ours answers once a majority has synced, and replicates over mutual TLS; slapd answers after its own sync, and its consumers follow later, over plain TCP."
	searchNote  = "One server of the three answers, to its administrator, with all user attributes of a random entry."
)

func atLeast(bound float64) report.Target { return report.Target{AtLeast: bound} }
func atMost(bound float64) report.Target  { return report.Target{AtMost: bound} }
func comma(n int) string                  { return humanize.Comma(int64(n)) }

func allRows(o options) (rows []row) {
	add := func(section report.Section, more []row) {
		for _, r := range more {
			r.Section = section
			rows = append(rows, r)
		}
	}
	add(report.Peers, peerRows(o))
	add(report.Reads, dailyRows(o))
	add(report.Restarted, restartedRows(o))
	add(report.Guarded, guardedRows(o))
	add(report.Million, millionRows(o))
	add(report.History, historyRows(o))
	add(report.Growth, growthRows(o))
	add(report.Growth, linkRows(o))
	add(report.Extras, extraRows(o))
	add(report.Huge, hugeRows(o))
	return rows
}

const slapd = "slapd with two consumers"

func grpcAddRow(guarded bool) row {
	return row{
		Row:  report.Row{Name: "grpc-add", Work: "directory adds over gRPC, 64 writers", Peer: "etcd", Unit: "writes/s", Target: report.Target{AtLeast: 1.3, Tail: true}, Caveat: etcdCaveat},
		ours: guardedGRPCAdds(64, 0, guarded), theirs: etcdPuts(64),
	}
}

func searchRow(o options, guarded bool) row {
	entries, ours := o.scaled(100_000), keptRepnode
	if guarded {
		ours = guardedRepnode
	}
	return row{
		Row: report.Row{Name: "ldap-search", Work: "LDAP equality search, 16 connections, " + comma(entries) + " entries", Peer: slapd, Unit: "searches/s",
			Target: report.Target{AtLeast: 1.5, Tail: true}, Caveat: searchNote},
		ours: ldapSearches(ours, entries, 16), theirs: ldapSearches(keptSlapd, entries, 16),
	}
}

func peerRows(o options) []row {
	some, many := o.scaled(20_000), o.scaled(100_000)
	const raft = "hashicorp/raft on bbolt"
	return []row{{
		Row:  report.Row{Name: "engine-64", Work: "engine alone, 64 writers", Peer: raft, Unit: "writes/s", Target: atLeast(3), Caveat: raftCaveat},
		ours: embeddedWrites(roleEngine, 64), theirs: embeddedWrites(roleRaft, 64),
	}, {
		Row:  report.Row{Name: "engine-1", Work: "engine alone, one writer's median latency", Peer: raft, Unit: "ms", Target: atMost(0.5), Caveat: raftCaveat},
		ours: latencyOf(embeddedWrites(roleEngine, 1)), theirs: latencyOf(embeddedWrites(roleRaft, 1)),
	}, {
		Row:  report.Row{Name: "dragonboat-64", Work: "engine alone, 64 writers", Peer: "dragonboat", Unit: "writes/s", Target: atLeast(1.5), Caveat: raftCaveat},
		ours: embeddedWrites(roleEngine, 64), theirs: embeddedWrites(roleDragonboat, 64),
	}, {
		Row:  report.Row{Name: "dragonboat-1", Work: "engine alone, one writer's median latency", Peer: "dragonboat", Unit: "ms", Target: atMost(0.5), Caveat: raftCaveat},
		ours: latencyOf(embeddedWrites(roleEngine, 1)), theirs: latencyOf(embeddedWrites(roleDragonboat, 1)),
	}, grpcAddRow(false), {
		Row:  report.Row{Name: "ldap-add-64", Work: "LDAP adds, 64 connections", Peer: slapd, Unit: "adds/s", Target: atLeast(6), Caveat: slapdCaveat},
		ours: ldapAdds(emptyRepnode, 64), theirs: ldapAdds(emptySlapd, 64),
	}, {
		Row:  report.Row{Name: "ldap-add-1", Work: "LDAP adds, one connection", Peer: slapd, Unit: "adds/s", Target: atLeast(1.5), Caveat: slapdCaveat},
		ours: ldapAdds(emptyRepnode, 1), theirs: ldapAdds(emptySlapd, 1),
	}, searchRow(o, false), intakeRow(o, false), {
		Row: report.Row{Name: "failover", Work: "master killed, until the next write succeeds", Peer: "etcd", Unit: "ms", Target: atMost(0.3),
			Caveat: "Both have an election timeout of 1 s. SIGKILL breaks the connections, which ours acts on; a silent failure costs both the timeout."},
		ours: repnodeFailover, theirs: etcdFailover,
	}, {
		Row: report.Row{Name: "new-member", Work: "a new member of a directory of " + comma(some) + " entries", Peer: "a new slapd consumer", Unit: "entries/s", Target: atLeast(20),
			Caveat: "An empty third server joins two, and is timed from the start of its process until it serves everything. CPU is the newcomer's."},
		ours: repnodeNewMember(some), theirs: slapdNewConsumer(some),
	}, {
		Row: report.Row{Name: "catch-up", Work: "catching up on " + comma(many) + " records", Peer: "our own adds over gRPC, 64 writers", Unit: "records/s", Target: atLeast(2),
			Caveat: "The time includes the start of the replica's process. CPU of the catching up is that replica's."},
		ours: catchUp(many), theirs: grpcAdds(64, 0),
	}, {
		Row: report.Row{Name: "big-group", Work: "adding a member to a group of " + comma(many), Peer: "our own group of 10", Unit: "ms", Target: atMost(3),
			Caveat: "Each member is removed again, untimed, so that the group keeps its size. CPU covers both."},
		ours: latencyOf(memberAdds(many)), theirs: latencyOf(memberAdds(10)),
	}, {
		Row: report.Row{Name: "login-policy", Work: "logins under a password policy, 16 connections, " + comma(some) + " accounts", Peer: "our own without one", Unit: "logins/s", Target: atLeast(0.9),
			Caveat: "Random people bind on open connections to one server. Their hashes are {SSHA}, so that a slow hash hides nothing of the policy's cost."},
		ours: logins(some, 16, true), theirs: logins(some, 16, false),
	}}
}

func growthRows(o options) []row {
	small, large := o.scaled(100_000), o.scaled(1_000_000)
	grown := func(name, work, unit string, bound float64, measure func(entries int) side) row {
		return row{
			Row:  report.Row{Name: name, Work: work + ", " + comma(large) + " entries", Peer: comma(small) + " entries", Unit: unit, Target: atMost(bound)},
			ours: measure(large), theirs: measure(small), fixture: "growth",
		}
	}
	load := grown("load", "repnode apply", "s", 13, keptLoad)
	load.once, load.Caveat = true, "Measured once, until all three members have applied everything. The rows below use these two groups."
	return []row{
		load,
		grown("export", "repnode export", "s", 13, export),
		grown("restore", "repnode restore from a member", "s", 13, restore),
		grown("search", "median latency of an indexed LDAP search", "ms", 2, func(entries int) side { return latencyOf(ldapSearches(keptRepnode, entries, 1)) }),
		grown("restart", "a replica's start, until a linearizable read", "ms", 2, restart),
		{
			Row: report.Row{Name: "memory", Work: "peak resident memory of any node, " + comma(large) + " entries", Unit: "MiB", Target: atMost(512),
				Caveat: "The kernel's high-water mark, over the rows above and then a paged LDAP search of everything on each node."},
			ours: peakMemory(small, large), fixture: "growth", once: true,
		},
		{Row: report.Row{Name: "idle-cpu", Work: "CPU of the busiest node of an empty, idle group", Unit: "% of a core", Target: atMost(1)}, ours: idleCPU, fixture: "idle"},
		{Row: report.Row{Name: "idle-memory", Work: "resident memory of the largest node of that group", Unit: "MiB", Target: atMost(64)}, ours: idleMemory, fixture: "idle", once: true},
	}
}

func extraRows(o options) []row {
	many := o.scaled(100_000)
	const near, farCaveat = "no delay", "A proxy in the load generator delays each direction between members by half the round trip. The client is next to the master."
	far := farApart.String() + " round trip between nodes"
	return []row{{
		Row: report.Row{Name: "bulk-load", Work: "repnode apply of " + comma(many) + " entries", Peer: "slapadd -q", Unit: "entries/s",
			Caveat: "Ours loads three running members, a transaction for each entry; slapadd fills one stopped server, with fewer checks and no sync for each entry."},
		ours: repnodeBulkLoad(many), theirs: slapdBulkLoad(many),
	}, {
		Row: report.Row{Name: "in-process", Work: "Env.Apply with members on an in-process Network, 64 writers", Peer: "the same over gRPC", Unit: "writes/s",
			Caveat: "On both sides the three members and the writers share one process, so only the path between members differs."},
		ours: embeddedWrites(roleInProcess, 64), theirs: embeddedWrites(roleLoopback, 64),
	}, {
		Row:  report.Row{Name: "far-64", Work: "adds over gRPC, 64 writers, " + far, Peer: near, Unit: "writes/s", Caveat: farCaveat},
		ours: grpcAdds(64, farApart), theirs: grpcAdds(64, 0),
	}, {
		Row:  report.Row{Name: "far-1", Work: "one writer's median latency, " + far, Peer: near, Unit: "ms", Caveat: farCaveat},
		ours: latencyOf(grpcAdds(1, farApart)), theirs: latencyOf(grpcAdds(1, 0)),
	}}
}
