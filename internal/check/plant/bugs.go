package main

// bug is a few edits that break a promise, and the tests that should notice.
type bug struct {
	name  string
	edits []edit
	// pkg and test select the check.
	pkg, test string
}

type edit struct{ file, right, wrong string }

const simulator = "./internal/check/sim"

var bugs = []bug{
	{"acknowledging before the sync", []edit{
		{"replica/replica.go", "stream.Ack{Synced: r.log.Synced(),", "stream.Ack{Synced: r.log.Last().VLSN,"},
	}, simulator, "TestSeeds"},
	{"not storing the vote", []edit{
		{"internal/cluster/election/rounds.go", "e.vote.For, e.effects.StoreVote = n.From.ID, true", "e.vote.For = n.From.ID"},
		{"internal/cluster/core/notice.go", "c.Log.SetVote(c.election.Vote())", "c.Log.SetVote(vlsn.Vote{Term: c.Term()})"},
	}, simulator, "TestSeeds"},
	{"ranking candidates by VLSN alone", []edit{
		{"internal/cluster/election/rounds.go", "cmp.Compare(n.LastTerm, e.facts.Last.Term), ", ""},
	}, simulator, "TestSeeds"},
	{"counting an old term's record as durable", []edit{
		{"feeder/tally.go", "if acks[middle].Synced >= t.termStart {", "if true {"},
	}, simulator, "TestSeeds"},
	{"matching by VLSN alone", []edit{
		{"syncup/search.go", "if ours == theirs {", "if ours.VLSN == theirs.VLSN {"},
	}, simulator, "TestSeeds"},
	{"applying a record that is not durable", []edit{
		{"internal/cluster/core/core.go", "return min(c.Log.Durable(), c.Log.Synced())", "return c.Log.Synced()"},
	}, simulator, "TestSeeds"},
	{"letting a wiped node vote at once", []edit{
		{"internal/cluster/membership/change.go", "return m.Remove(namesake.ID, alive)", "return m, false, nil"},
		{"internal/cluster/core/core.go", "	c.observe(c.Log.Last().Term)\n", `	if namesake, _ := c.members.ByName(c.Self.Name); namesake.Known() {
		c.Self.ID = namesake.ID
		c.election = election.New(c.Self.ID, c.Log.Vote(), c.Timeout, c.Rand)
	}
`},
	}, simulator, "TestSeeds"},
	{"voting while damage may have cost acknowledged records", []edit{
		{"internal/cluster/election/rounds.go", " && e.rank(n) >= 0 && !e.facts.MayLackRecords", " && e.rank(n) >= 0"},
	}, simulator, "TestSeeds"},
	{"feeding a node that is below the level", []edit{
		{"internal/cluster/core/feed.go", "c.members.CheckOffer(hello.From.Name, hello.Offer)", "c.members.CheckOffer(hello.From.Name, c.Offer)"},
	}, simulator, "TestSeeds"},
	{"letting a witness drop what is merely durable", []edit{
		{"internal/cluster/core/witness.go", "voters[slices.Index(voters, witness.ID)] = stream.MemberID{}", "_ = witness"},
	}, simulator, "TestSeeds"},
	{"handing over to a voter of the same priority", []edit{
		{"internal/cluster/core/priority.go", "f.priority() > own", "f.priority() >= own"},
	}, simulator, "TestSeeds"},
	{"letting a removed value beat a later add of it", []edit{
		{"internal/model/marks/marks.go", "	case v.At != other.At:", "	case v.At != other.At && v.Removed == other.Removed:"},
	}, "./internal/store", "TestThreeMergingWritersAgreeWithTheModel"},
	{"letting a replace spare what is older", []edit{
		{"internal/model/marks/marks.go", "base, both.Cleared = cleared, cleared", "both.Cleared = cleared"},
	}, "./internal/store", "TestThreeMergingWritersAgreeWithTheModel"},
	{"truncating before the lost changes are synced", []edit{
		{"vlsn/pebbledb/disk.go", "err = file.Sync()", `if fs.PathBase(fs.PathDir(name)) != "lost" { err = file.Sync() }`},
	}, "./internal/cluster/node", "TestPowerCutsDuringARollback"},
}
