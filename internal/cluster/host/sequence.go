package host

import (
	"fmt"

	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/vlsn"
)

// ErrForgotten refuses a request that may have been applied before the oldest receipt. Another attempt would not help.
var ErrForgotten = fmt.Errorf("%w (so much has been written since the first attempt that the cluster no longer remembers it)", ErrUnknownOutcome)

// Sequence knows which requests a master has ordered, applied or not, so that it orders none twice.
// Its caller must let one request at a time through Find and Accept.
type Sequence struct {
	host       *Host
	mastership *node.Mastership
	// pending has the receipts that the store may still lack, and order lists them, oldest first.
	pending map[receipts.ID]vlsn.VLSN
	order   []receipts.Receipt
	last    vlsn.VLSN
}

// NewSequence starts the sequence of a mastership that has applied all earlier terms.
func (h *Host) NewSequence(mastership *node.Mastership) *Sequence {
	return &Sequence{host: h, mastership: mastership, pending: map[receipts.ID]vlsn.VLSN{}}
}

// Serves reports whether q, which may be nil, is the sequence of a mastership.
func (q *Sequence) Serves(mastership *node.Mastership) bool {
	return q != nil && q.mastership == mastership
}

// Ended reports whether the mastership has. The store then takes records that the sequence knows nothing of.
func (q *Sequence) Ended() bool { return q.mastership.Over() }

// Last returns the newest record that was accepted, or 0.
func (q *Sequence) Last() vlsn.VLSN { return q.last }

// Find returns the place of a request that an earlier attempt has ordered, or else the zero Position.
// inDoubtSince comes from DoubtSince.
func (q *Sequence) Find(id receipts.ID, inDoubtSince *vlsn.VLSN) (at vlsn.Position, err error) {
	store := q.host.node.Store()
	v, found := q.pending[id]
	if found {
		return vlsn.Position{VLSN: v, Term: q.mastership.Term()}, nil
	}
	if at.VLSN, found = store.Receipt(id); !found {
		if since := inDoubtSince; since != nil && *since > 0 && max(q.last, q.host.node.Applied()) > *since+q.host.Window {
			err = ErrForgotten
		}
		return vlsn.Position{}, err
	}
	if q.Ended() {
		return vlsn.Position{}, node.ErrNotMaster
	}
	at.Term, err = store.TermAt(at.VLSN)
	return at, err
}

// Accept notes that a request is now in the log. Its ID may be zero.
func (q *Sequence) Accept(id receipts.ID, at vlsn.VLSN) {
	applied := q.host.node.Applied()
	for len(q.order) > 0 && q.order[0].VLSN <= applied {
		delete(q.pending, q.order[0].ID)
		q.order = q.order[1:]
	}
	if q.last = at; id != (receipts.ID{}) {
		q.pending[id], q.order = at, append(q.order, receipts.Receipt{ID: id, VLSN: at})
	}
}
