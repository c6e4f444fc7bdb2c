package main

import (
	"github.com/repnode/repnode/bench/internal/report"
)

const (
	readsUnit   = "per CPU second"
	readsCaveat = "One server each, read by an ordinary user under the default rules. slapd has its memberof overlay, sortvals on member, and indexes to match."
	guardsNote  = " Ours has references, uniqueness and a password policy set; the peer has none of them."
	intakeNote  = "Ours loads a running server, a synced transaction for each entry; slapadd fills a stopped one, with fewer checks and no sync."
)

// readRows compares every daily read at one site. Its rows' names end with a suffix.
func readRows(at site, suffix, condition string, measure func(read, loader, site) side) (rows []row) {
	for _, r := range dailyReads {
		rows = append(rows, row{
			Row: report.Row{Name: r.name + suffix, Work: r.work + ", " + comma(at.people) + " people" + condition, Peer: "slapd", Unit: readsUnit,
				Target: atLeast(r.target), Caveat: readsCaveat},
			ours: measure(r, repnodeSite, at), theirs: measure(r, slapdSite, at), fixture: at.fixture(),
		})
	}
	return rows
}

func (at site) fixture() string {
	if at.guarded {
		return "guarded site of " + comma(at.people)
	}
	return "site of " + comma(at.people)
}

func intakeRow(o options, guarded bool) row {
	at := site{people: o.scaled(200_000), guarded: guarded}
	return row{
		Row: report.Row{Name: "intake", Work: "repnode apply of " + comma(at.people) + " people into a new cluster of one", Peer: "slapadd -q", Unit: "entries/s",
			Target: atLeast(1), Caveat: intakeNote},
		ours: repnodeIntake(at), theirs: slapdIntake(at.people),
	}
}

// daily is a site with the indexes for all daily reads.
func daily(o options, people int) site { return site{people: o.scaled(people), substrings: true} }

func dailyRows(o options) []row { return readRows(daily(o, 50_000), "", "", read.steady) }

// withoutTargets is for rows that show what becomes of a figure under other conditions.
func withoutTargets(rows []row) []row {
	for i := range rows {
		rows[i].Target = report.Target{}
	}
	return rows
}

func restartedRows(o options) []row {
	return withoutTargets(readRows(daily(o, 50_000), "-restarted", ", first after a restart", read.afterRestart))
}

func guardedRows(o options) []row {
	at := daily(o, 50_000)
	at.guarded = true
	rows := append(readRows(at, "", "", read.steady), intakeRow(o, true), grpcAddRow(true), searchRow(o, true))
	for i := range rows {
		r := &rows[i]
		r.Name, r.Work, r.Caveat = r.Name+"-guarded", r.Work+", with safeguards", r.Caveat+guardsNote
	}
	return rows
}

func memoryRow(at site, name string, mebibytes float64) row {
	return row{
		Row: report.Row{Name: name, Work: "peak resident memory, " + comma(at.people) + " people", Unit: "MiB", Target: atMost(mebibytes),
			Caveat: "The kernel's high-water mark, over the load, a paged search of everything, and the rows above."},
		ours: siteMemory(at), fixture: at.fixture(), once: true,
	}
}

func millionRows(o options) []row {
	at := daily(o, 1_000_000)
	return append(withoutTargets(readRows(at, "-million", "", read.steady)), memoryRow(at, "memory-million", 512))
}

func hugeRows(o options) []row {
	at := site{people: o.scaled(10_000_000)}
	alone := func(name, work, unit string, measure side) row {
		return row{Row: report.Row{Name: name, Work: work + ", " + comma(at.people) + " people", Unit: unit}, ours: measure, fixture: at.fixture()}
	}
	load, login := alone("load-huge", "repnode apply", "s", siteLoad(at)), dailyReads[1]
	load.once, load.Caveat = true, "With the default indexes, and a group of about 100 for every 50 people."
	return []row{
		load,
		alone("restart-huge", "a stop and a start, until it is master", "ms", siteRestart(at)),
		alone("login-huge", login.work, readsUnit, login.steady(repnodeSite, at)),
		memoryRow(at, "memory-huge", 1024),
	}
}
