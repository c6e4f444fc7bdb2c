package sim

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/rollback"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// content stands for a store: where it is, and what the engine reads back from it.
type content struct {
	at         vlsn.Position
	membership []byte
	newest     directory.CSN
}

// disk is a member's folder. As a log it keeps the contract of vlsn.Log, whose own
// keeping of it is tested with power cuts on pebble.
type disk struct {
	checker *checker
	id      stream.MemberID
	wiped   bool
	witness bool

	// rotten is a record that cannot be read, or 0. condemned says that damage has been found.
	rotten    vlsn.VLSN
	condemned bool
	// before is the disk that a repair has replaced with this one, and mayLack what that repair stored.
	before  *disk
	mayLack bool

	base        vlsn.Position
	records     []vlsn.Record
	memberships []vlsn.Record
	vote        vlsn.Vote
	// synced and storedDurable are what a crash leaves.
	synced, durable, storedDurable vlsn.VLSN
	// generation changes when records go, which voids a sync that is under way.
	generation int

	applied, flushed content
	saved            map[vlsn.Fingerprint]bool
}

func (d *disk) Range() vlsn.Range  { return vlsn.Range{Base: d.base.VLSN, Last: d.Last().VLSN} }
func (d *disk) Synced() vlsn.VLSN  { return d.synced }
func (d *disk) Durable() vlsn.VLSN { return d.durable }
func (d *disk) Vote() vlsn.Vote    { return d.vote }

func (d *disk) Last() vlsn.Position {
	if len(d.records) == 0 {
		return d.base
	}
	return d.records[len(d.records)-1].Position
}

func (d *disk) At(v vlsn.VLSN) (vlsn.Position, error) {
	switch {
	case v == d.base.VLSN:
		return d.base, nil
	case v < d.base.VLSN || v > d.Last().VLSN:
		return vlsn.Position{}, vlsn.ErrOutOfRange
	}
	return d.records[v-d.base.VLSN-1].Position, nil
}

func (d *disk) Read(from, to vlsn.VLSN, _ int) ([]vlsn.Record, error) {
	if from <= d.base.VLSN || from > to || to > d.Last().VLSN {
		return nil, vlsn.ErrOutOfRange
	}
	if from <= d.rotten && d.rotten <= to {
		return nil, pebbledb.ErrDamaged
	}
	return slices.Clone(d.records[from-d.base.VLSN-1 : to-d.base.VLSN]), nil
}

func (d *disk) Append(records ...vlsn.Record) {
	for _, record := range records {
		d.checker.appended(d.Last(), record)
		if d.records = append(d.records, record); record.Kind == vlsn.Membership {
			d.memberships = append(d.memberships, record)
		}
	}
}

func (d *disk) SetDurable(v vlsn.VLSN) { d.durable = max(d.durable, v) }

func (d *disk) Membership() (vlsn.VLSN, []byte) {
	newest := d.memberships[len(d.memberships)-1]
	return newest.VLSN, newest.Payload
}

func (d *disk) MembershipAt(v vlsn.VLSN) (payload []byte) {
	for _, record := range d.memberships {
		if record.VLSN <= v {
			payload = record.Payload
		}
	}
	return payload
}

// SizeSince counts each record as one byte.
func (d *disk) SizeSince(v vlsn.VLSN) (int64, error) { return int64(d.Last().VLSN - v), nil }

func (d *disk) SetVote(vote vlsn.Vote) error {
	d.vote = vote
	return nil
}

func (d *disk) Save(loss rollback.Loss) error {
	for record, err := range loss.Transactions {
		if err != nil {
			return err
		}
		d.saved[record.Fingerprint] = true
	}
	return nil
}

func (d *disk) Truncate(to vlsn.VLSN) error {
	d.checker.dropping(d, to, true)
	d.cut(to)
	d.synced, d.storedDurable = to, d.durable
	return nil
}

func (d *disk) cut(to vlsn.VLSN) {
	if d.generation++; d.rotten > to {
		d.rotten = 0
	}
	d.records = d.records[:to-d.base.VLSN]
	d.memberships = slices.DeleteFunc(d.memberships, func(r vlsn.Record) bool { return r.VLSN > to })
}

func (d *disk) crash() {
	d.cut(d.synced)
	d.applied, d.durable = d.flushed, max(d.storedDurable, d.flushed.at.VLSN, d.base.VLSN)
}

func (d *disk) trim(to vlsn.VLSN) {
	if to = min(to, d.flushed.at.VLSN); to > d.base.VLSN {
		d.base, d.records = d.records[to-d.base.VLSN-1].Position, d.records[to-d.base.VLSN:]
		d.checker.rebased(d)
	}
}

// reset switches to a copy of a peer's store.
func (d *disk) reset(to content) {
	d.generation, d.rotten = d.generation+1, 0
	d.base, d.records, d.applied, d.flushed = to.at, nil, to, to
	d.memberships = []vlsn.Record{{Position: to.at, Kind: vlsn.Membership, Payload: to.membership}}
	d.synced, d.durable, d.storedDurable = to.at.VLSN, to.at.VLSN, to.at.VLSN
	d.checker.rebased(d)
}

func (d *disk) applyUpTo(v vlsn.VLSN) {
	for d.applied.at.VLSN < v {
		record := d.records[d.applied.at.VLSN-d.base.VLSN]
		d.checker.applying(d, record)
		switch d.applied.at = record.Position; record.Kind {
		case vlsn.Membership:
			d.applied.membership = record.Payload
		case vlsn.Transaction:
			d.applied.newest = csnOf(record)
		}
	}
}

// holds reports whether the log reaches a record, counting only up to a VLSN. What
// lies below the base was durable, and so is the group's one history.
func (d *disk) holds(p vlsn.Position, upTo vlsn.VLSN) bool {
	at, _ := d.At(p.VLSN)
	return p.VLSN <= upTo && (p.VLSN < d.base.VLSN || at == p)
}

// held reports whether the member has ever synced a record, on this disk or on one that it replaced.
func (d *disk) held(p vlsn.Position) bool {
	return d != nil && (d.holds(p, d.synced) || d.before.held(p))
}

// csnOf reads a transaction, which is a CSN and then, in one byte, the level that it needs.
func csnOf(transaction vlsn.Record) directory.CSN {
	csn, err := directory.ParseCSN(string(transaction.Payload[:len(transaction.Payload)-1]))
	if err != nil {
		violated("record %d holds what no client wrote: %v", transaction.VLSN, err)
	}
	return csn
}
