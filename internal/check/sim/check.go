package sim

import (
	"bytes"
	"cmp"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// checker sees everything, and holds the engine to its promises.
type checker struct {
	masters map[vlsn.Term]stream.MemberID
	votes   map[ballot]stream.MemberID
	chain   map[vlsn.Fingerprint]chainLink
	disks   map[stream.MemberID]*disk
	// committed is the group's one history, and committedIn the term that made each record durable.
	committed   []vlsn.Position
	committedIn []vlsn.Term
	newest      directory.CSN
	// members is the newest durable membership, and dropped the last record that any witness has dropped.
	members membership.Membership
	dropped vlsn.VLSN
}

type ballot struct {
	voter stream.MemberID
	term  vlsn.Term
}

type chainLink struct {
	prev   vlsn.Position
	record vlsn.Record
}

func newChecker() checker {
	return checker{
		masters: map[vlsn.Term]stream.MemberID{}, votes: map[ballot]stream.MemberID{},
		chain: map[vlsn.Fingerprint]chainLink{}, disks: map[stream.MemberID]*disk{},
	}
}

func (c *checker) isCommitted(p vlsn.Position) bool {
	return p.VLSN == 0 || (int(p.VLSN) <= len(c.committed) && c.committed[p.VLSN-1] == p)
}

func (c *checker) appended(prev vlsn.Position, record vlsn.Record) {
	known, seen := c.chain[record.Fingerprint]
	if !seen {
		c.chain[record.Fingerprint] = chainLink{prev, record}
	} else if known.prev != prev || known.record.Position != record.Position || !bytes.Equal(known.record.Payload, record.Payload) {
		violated("equal fingerprints, different histories at record %d", record.VLSN)
	}
}

func (c *checker) applying(d *disk, record vlsn.Record) {
	if !c.isCommitted(record.Position) || record.VLSN > d.synced {
		violated("record %d of term %d is applied, but is not both durable and synced", record.VLSN, record.Term)
	}
}

// dropping checks the records after a VLSN, which a rollback or a restore is about to remove.
func (c *checker) dropping(d *disk, after vlsn.VLSN, rollback bool) {
	for _, record := range d.records[after-d.base.VLSN:] {
		switch committed := c.isCommitted(record.Position); {
		case rollback && (committed || record.VLSN <= d.applied.at.VLSN):
			violated("record %d was acknowledged or applied, and is rolled back", record.VLSN)
		case !committed && record.Kind == vlsn.Transaction && !d.saved[record.Fingerprint]:
			violated("transaction %d is dropped without being saved", record.VLSN)
		}
	}
}

// rebased takes in a log that has just been trimmed or replaced.
func (c *checker) rebased(d *disk) {
	if d.witness && d.base.VLSN > c.dropped {
		c.dropped = d.base.VLSN
		c.checkDropped()
	}
}

// checkDropped makes sure that every majority has a voter with data that holds what witnesses have dropped.
func (c *checker) checkDropped() {
	if c.dropped > 0 && c.members.Majority(func(id stream.MemberID) bool {
		return c.disks[id].witness || !c.disks[id].held(c.committed[c.dropped-1])
	}) {
		violated("a witness has dropped record %d, and a majority of the disks lacks it", c.dropped)
	}
}

// sending checks a notice as it leaves a node.
func (c *checker) sending(from *disk, n stream.Notice) {
	if last := from.Last(); n.Kind == stream.HandOver && (!c.isCommitted(last) || !c.disks[n.To.ID].held(last) || c.disks[n.To.ID].witness) {
		violated("%s hands over to %s, which leaves record %d in doubt or is a witness", n.From.Name, n.To.Name, last.VLSN)
	}
	candidate := n.To.ID
	if n.Kind == stream.VoteRequest {
		candidate = n.From.ID
	} else if n.Kind != stream.VoteReply || !n.Granted {
		return
	}
	key := ballot{n.From.ID, n.Term}
	if earlier, voted := c.votes[key]; voted && earlier != candidate {
		violated("%s votes twice in term %d", n.From.Name, n.Term)
	}
	c.votes[key] = candidate
	// Going back from the newest, the first record that the voter still holds vouches for the rest.
	for i := len(c.committed) - 1; from.before != nil && i >= 0 && !from.holds(c.committed[i], from.Last().VLSN); i-- {
		if from.before.held(c.committed[i]) {
			violated("%s votes, although damage has cost it record %d, which it acknowledged", n.From.Name, i+1)
		}
	}
}

// matched checks a syncup's matchpoint against the master's log.
func (c *checker) matched(replica, master *disk, matchpoint vlsn.VLSN) {
	if at, _ := replica.At(matchpoint); !master.holds(at, master.Last().VLSN) {
		violated("the logs differ at matchpoint %d", matchpoint)
	}
}

// observe takes in what a node has just decided, before anybody acts on it.
func (c *checker) observe(n *node) {
	d := n.disk
	if progress, master := n.core.Progress(); master {
		if other, taken := c.masters[progress.Term]; !taken {
			c.masters[progress.Term] = d.id
			c.elected(n, progress.Term)
		} else if other != d.id {
			violated("two masters in term %d", progress.Term)
		}
		if int(d.durable) > len(c.committed) {
			members, _ := n.core.Members()
			c.commit(d, progress.Term, n.voters, members)
		}
		n.voters, _ = n.core.Members()
	}
	if at, _ := d.At(d.durable); !c.isCommitted(at) {
		violated("%s takes record %d of term %d for durable, and no master did", n.name, at.VLSN, at.Term)
	}
}

func (c *checker) elected(n *node, term vlsn.Term) {
	for i := len(c.committed) - 1; i >= 0; i-- {
		if c.committedIn[i] < term {
			if !n.disk.holds(c.committed[i], n.disk.Last().VLSN) {
				violated("an acknowledged write is lost: %s, master of term %d, lacks record %d", n.name, term, i+1)
			}
			return
		}
	}
}

// commit extends the history. The step may have changed the membership after it counted.
func (c *checker) commit(d *disk, term vlsn.Term, before, after membership.Membership) {
	for v := vlsn.VLSN(len(c.committed)) + 1; v <= d.durable; v++ {
		record := d.records[v-d.base.VLSN-1]
		if !c.isCommitted(c.chain[record.Fingerprint].prev) {
			violated("an acknowledged write is lost: durable record %d continues another history", v)
		}
		c.committed, c.committedIn = append(c.committed, record.Position), append(c.committedIn, term)
		switch record.Kind {
		case vlsn.Transaction:
			if csnOf(record).Compare(c.newest) <= 0 {
				violated("the CSN of record %d, %v, is not above %v", v, csnOf(record), c.newest)
			}
			c.newest = csnOf(record)
		case vlsn.Membership:
			c.members, _ = membership.Decode(record.Payload)
			if c.checkDropped(); c.members.Majority(func(id stream.MemberID) bool { return c.disks[id].witness }) {
				violated("record %d makes the witnesses a majority", v)
			}
		}
	}
	synced := func(id stream.MemberID) bool {
		return c.disks[id].held(c.committed[d.durable-1])
	}
	if !before.Majority(synced) && !after.Majority(synced) {
		violated("record %d is acknowledged, but is not on a majority of the disks", d.durable)
	}
}

// afterStep looks ahead: no node that lacks an acknowledged write may be able to win
// an election, whoever crashes first. This finds a loss without waiting for the bad luck.
func (c *checker) afterStep(nodes []*node) {
	if len(c.committed) == 0 {
		return
	}
	newest := c.committed[len(c.committed)-1]
	for _, n := range nodes {
		if n.core == nil || n.disk.holds(newest, n.disk.Last().VLSN) {
			continue
		}
		last := n.disk.Last()
		members, _ := n.core.Members()
		if self, listed := members.ByID(n.disk.id); listed && !n.disk.mayLack && self.Role != membership.Secondary && members.Majority(func(id stream.MemberID) bool {
			voter := c.disks[id]
			if voter == nil || voter.wiped || voter.mayLack {
				return false
			}
			synced, _ := voter.At(voter.synced)
			return cmp.Or(cmp.Compare(last.Term, synced.Term), cmp.Compare(last.VLSN, synced.VLSN)) >= 0
		}) {
			violated("an acknowledged write can be lost: %s lacks record %d, and could be elected", n.name, newest.VLSN)
		}
	}
}
