package store

import (
	"sync"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn"
)

// ReceiptWindow is how many of the latest transactions Planner.Receipt knows by their request ID.
const ReceiptWindow = 250_000

// receipts remembers the latest request IDs. Only the store's writer changes it.
type receipts struct {
	window int
	// order holds the receipts in the window, oldest first.
	order []layout.Receipt
	// batches holds the VLSNs of the stored keys, oldest first.
	batches []vlsn.VLSN

	mu   sync.RWMutex
	byID map[[16]byte]vlsn.VLSN
}

func loadReceipts(db kv.Reader, window int) (*receipts, error) {
	r := &receipts{window: window}
	for pair, err := range kv.Walk(db, layout.Receipts.Span()) {
		if err != nil {
			return nil, err
		}
		batch, err := layout.DecodeReceipts(pair.Value)
		if err != nil {
			return nil, err
		}
		if len(batch) > 0 {
			r.order, r.batches = append(r.order, batch...), append(r.batches, batch[len(batch)-1].VLSN)
		}
	}
	r.order = r.order[max(0, len(r.order)-window):]
	r.byID = make(map[[16]byte]vlsn.VLSN, len(r.order))
	for _, receipt := range r.order {
		r.byID[receipt.ID] = receipt.VLSN
	}
	return r, nil
}

func (r *receipts) find(id [16]byte) (vlsn.VLSN, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	at, found := r.byID[id]
	return at, found
}

// write stores fresh under one key, and deletes the keys that have left the
// window. It changes nothing in memory, and returns their number for add.
func (r *receipts) write(b *kv.Batch, fresh []layout.Receipt) (expired int) {
	if len(fresh) == 0 {
		return 0
	}
	b.Set(layout.ReceiptsKey(fresh[len(fresh)-1].VLSN), layout.EncodeReceipts(fresh))
	for expired < len(r.batches) && r.batches[expired] < r.order[0].VLSN {
		b.Delete(layout.ReceiptsKey(r.batches[expired]))
		expired++
	}
	return expired
}

// add takes in what write has stored.
func (r *receipts) add(fresh []layout.Receipt, expired int) {
	if len(fresh) == 0 {
		return
	}
	r.batches = append(r.batches[expired:], fresh[len(fresh)-1].VLSN)
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, receipt := range fresh {
		if len(r.order) == r.window {
			if oldest := r.order[0]; r.byID[oldest.ID] == oldest.VLSN {
				delete(r.byID, oldest.ID)
			}
			r.order = r.order[1:]
		}
		r.order = append(r.order, receipt)
		r.byID[receipt.ID] = receipt.VLSN
	}
}
